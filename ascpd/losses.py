"""What a fit minimizes. Each loss is half a deviance, so that a perfect fit has 0.

Pass one as ``decompose(..., loss=)``, by its name or as an object.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from ascpd._util.checks import number

__all__ = ["Bernoulli", "Huber", "Loss", "Poisson", "Squared"]

# Of the curvature at the base rate, that steps allow for an entry there. Surer ones get less.
_CAUTION = 0.3

# No outcome is taken to be less likely than this share of its overall rate, or one surprise in
# data that a model has not seen would outweigh all the rest.
_LEAST_CHANCE = 0.01


@dataclass(frozen=True)
class Loss:
    """The base of the losses, which can't be extended from Python."""

    # Its formulas are in the file of this name in src_cpp/losses/.
    _name: ClassVar[str]
    # The range of the data, and what to say of an entry outside it.
    _bounds: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    _needs: ClassVar[str] = ""
    # It grows as this power of the data's units, or has none.
    _degree: ClassVar[int] = 2
    # Whether the model is a rate: its factors are nonnegative, and the loss of a 0 is the rate.
    _of_counts: ClassVar[bool] = False
    # Whether its sum over the zeros of a sparse tensor has a closed form.
    _sums_zeros: ClassVar[bool] = False
    # Whether a given entry's curvature stays near its greatest in a typical fit.
    _is_nearly_quadratic: ClassVar[bool] = True
    _is_linked: ClassVar[bool] = False  # whether `_mean` changes anything

    def _mean(self, model: np.ndarray) -> np.ndarray:
        """The expected values of the data, in place of the model's own."""
        return model

    @property
    def _offset(self) -> float:
        """What is added to the components before `_mean` applies."""
        return 0.0

    def _level(self, mean: float) -> float:
        """A constant that the model will need for data of that mean."""
        return 0.0

    def _curvature(self, mean: float, mean_square: float) -> float:
        """A typical entry's second derivative."""
        return 1.0

    def _of_prediction(self, data: np.ndarray, model: np.ndarray, mean: float) -> np.ndarray:
        """Each entry's loss, finite even where the model rules it out. `mean` is the data's."""
        return (data - model) ** 2 / 2

    def _uninformed(self, mean: float) -> float:
        """The value of a model that knows nothing, to compare others with."""
        return self._level(mean) - self._offset

    def _parameter(self, mean: float) -> float:
        """What its formulas take beside the entries, unless that is a threshold."""
        return 0.0

    def _describe(self) -> dict[str, Any]:
        return {"name": self._name, **asdict(self)}


@dataclass(frozen=True)
class Squared(Loss):
    """Least squares, ½ (x − m)², for noise of about the same size everywhere."""

    _name = "squared"
    _sums_zeros = True


@dataclass(frozen=True)
class Poisson(Loss):
    """x log(x / m) − x + m, for counts. The model m is their rate, and is nonnegative."""

    _name = "poisson"
    _bounds = (0, math.inf)
    _needs = "counts, which are at least 0"
    _degree = 1
    _of_counts = True
    _sums_zeros = True

    def _curvature(self, mean: float, mean_square: float) -> float:
        return mean / mean_square if mean_square > 0 else 1.0

    def _of_prediction(self, data: np.ndarray, model: np.ndarray, mean: float) -> np.ndarray:
        return _divergence(data, model, mean)

    def _uninformed(self, mean: float) -> float:
        return mean


@dataclass(frozen=True)
class Bernoulli(Loss):
    """For yes-or-no data, as 1 and 0, and for shares between them. The model is the log-odds.

    With a `base_rate`, the components add to the log-odds of that probability. Nonnegative ones
    could not lower the odds, so by default a fit of those finds the base rate that suits it.
    """

    base_rate: float | None = None

    _name = "bernoulli"
    _bounds = (0, 1)
    _needs = "entries between 0 and 1"
    _degree = 0
    _is_nearly_quadratic = False
    _is_linked = True

    def __post_init__(self) -> None:
        if self.base_rate is not None:
            rate = number(self.base_rate, "Bernoulli's base_rate", above=True)
            if rate >= 1:
                raise ValueError(f"Bernoulli's base_rate must be below 1, got {self.base_rate!r}")
            object.__setattr__(self, "base_rate", rate)

    @property
    def _offset(self) -> float:
        return math.log(self.base_rate / (1 - self.base_rate)) if self.base_rate else 0.0

    def _describe(self) -> dict[str, Any]:
        return super()._describe() if self.base_rate else {"name": self._name}

    def _mean(self, model: np.ndarray) -> np.ndarray:
        from scipy.special import expit

        if self.base_rate:
            model += self._offset
        return expit(model, out=model) if np.ndim(model) else expit(model)

    def _level(self, mean: float) -> float:
        mean = min(max(mean, 1e-12), 1 - 1e-12)
        return math.log(mean / (1 - mean))

    def _curvature(self, mean: float, mean_square: float) -> float:
        return max(mean * (1 - mean), 1e-12)

    def _parameter(self, mean: float) -> float:
        return _CAUTION * self._curvature(mean, mean) * (1 + self._level(mean) ** 2)

    def _of_prediction(self, data: np.ndarray, model: np.ndarray, mean: float) -> np.ndarray:
        from scipy.special import expit

        yes, no = expit(model + self._offset), expit(-model - self._offset)
        return _divergence(data, yes, mean) + _divergence(1 - data, no, 1 - mean)


@dataclass(frozen=True)
class Huber(Loss):
    """Least squares for residuals up to `threshold`, and their size beyond it, for outliers.

    By default the threshold is 1.345 times the residuals' standard deviation, as their median
    size estimates it. That keeps 95% of the efficiency of least squares under Gaussian noise.
    """

    threshold: float | None = None

    _name = "huber"

    def __post_init__(self) -> None:
        if self.threshold is not None:
            threshold = number(self.threshold, "Huber's threshold", above=True)
            object.__setattr__(self, "threshold", threshold)

    def _of_prediction(self, data: np.ndarray, model: np.ndarray, mean: float) -> np.ndarray:
        size = np.abs(data - model)
        inner = np.minimum(size, self.threshold or math.inf)
        return inner * (size - inner / 2)


def _divergence(data: np.ndarray, rate: np.ndarray, mean: float) -> np.ndarray:
    from scipy.special import kl_div

    return kl_div(data, np.maximum(rate, _LEAST_CHANCE * np.minimum(data, mean)))


_BY_NAME: dict[str, type[Loss]] = {
    kind._name: kind for kind in (Squared, Poisson, Bernoulli, Huber)
}


def _resolve(given: object) -> Loss:
    """The object that ``loss=`` stands for."""
    if isinstance(given, Loss) and type(given) in _BY_NAME.values():
        return given
    if isinstance(given, str) and given in _BY_NAME:
        return _BY_NAME[given]()
    raise (ValueError if isinstance(given, str) else TypeError)(
        f"loss must be one of {', '.join(map(repr, _BY_NAME))}, or an object from ascpd.losses "
        f"such as Huber(0.1), got {given!r}"
    )


def _spelled(loss: Loss, style: str = "") -> str:
    """As ``--loss`` takes it, with any number in that format."""
    numbers = [format(value, style) for value in asdict(loss).values() if value is not None]
    return ":".join([loss._name, *numbers])


def _from_description(description: Mapping[str, Any] | None) -> Loss:
    """The loss that `_describe` described. A model without a description is of least squares."""
    arguments = dict(description or {"name": "squared"})
    return type(_resolve(arguments.pop("name", None)))(**arguments)
