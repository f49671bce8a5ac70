"""The published methods' settings, as ``method=`` takes them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from ascpd._model.mode_names import one_of
from ascpd._util.checks import flag, number, whole_number


@dataclass(frozen=True)
class Auto:
    """The default, which has no settings."""


@dataclass(frozen=True)
class Sampled:
    """A method that takes each step on a batch of fibers."""

    batch_size: int | Sequence[int] = 500

    def __post_init__(self) -> None:
        given: Any = self.batch_size
        if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim == 1):
            self._set("batch_size", tuple(whole_number(size, "batch_size", 1) for size in given))
        else:
            self._set("batch_size", whole_number(given, "batch_size", 1))

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _set_positive_or_none(self, name: str) -> None:
        if getattr(self, name) is not None:
            self._set(name, number(getattr(self, name), name, above=True))


@dataclass(frozen=True)
class ASCPD(Sampled):
    """Accelerated stochastic CPD (Siaminou and Liavas, EUSIPCO 2021).

    Parameters
    ----------
    batch_size
        The number of fibers that each step samples (B). Give one number, or one for each mode. It
        is capped at the number of fibers.
    condition
        The bound (C) on the condition number of each step's problem, which a proximal term
        enforces. The paper takes 10 for noisy data, and 100 to 1000 for clean data.
    momentum
        False gives the paper's "BrasCPD with locally optimal step-size".
    average
        True returns the mean of the late iterates, whenever it fits better than the last one, and
        grows the batch when sampling noise is what holds the error up. `batch_size` is then the
        first size. Without it, the error stalls at a level that the batch size sets.
    sampling
        "uniform" draws fibers as the paper does. "leverage" favours those on which the model rests,
        and weights them to make up for it. Use it on sparse tensors, whose fibers are mostly empty.
    """

    condition: float = 1000.0
    momentum: bool = True
    # An older pickle lacks these, and finds the defaults in the class.
    average: bool = field(default=False, kw_only=True)
    sampling: Literal["uniform", "leverage"] = field(default="uniform", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("condition", number(self.condition, "condition", 1))
        self._set("momentum", flag(self.momentum, "momentum"))
        self._set("average", flag(self.average, "average"))
        self._set("sampling", str(one_of(self.sampling, "sampling", ("uniform", "leverage"))))


@dataclass(frozen=True)
class BrasCPD(Sampled):
    """Block-randomized stochastic proximal gradient (Fu et al., IEEE TSP 2020).

    Parameters
    ----------
    batch_size
        The number of fibers that each step samples (B). Give one number, or one for each mode.
    alpha, beta
        Step k has the size ``alpha / k**beta``. By default each mode's `alpha` follows the
        scale of the starting factors, since no one number suits all units.
    """

    alpha: float | None = None
    beta: float = 1e-6

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set_positive_or_none("alpha")
        self._set("beta", number(self.beta, "beta"))


@dataclass(frozen=True)
class AdaCPD(Sampled):
    """BrasCPD with Adagrad's step for each entry (Fu et al., IEEE TSP 2020).

    Parameters
    ----------
    batch_size
        The number of fibers that each step samples (B). Give one number, or one for each mode.
    eta, b, epsilon
        An entry's step is ``eta / (b + S)**(0.5 + epsilon)``, where S sums its squared gradients.
        By default `b` and each mode's `eta` follow the scale of the starting factors: for entries
        uniform on [0, 1], `eta` is about 1.
    """

    eta: float | None = None
    b: float | None = None
    epsilon: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set_positive_or_none("eta")
        self._set_positive_or_none("b")
        self._set("epsilon", number(self.epsilon, "epsilon"))


@dataclass(frozen=True)
class NALS:
    """Nesterov-based alternating least squares (Liavas et al., IEEE TSP 2017)."""


Method = Auto | Sampled | NALS
_BY_NAME: dict[str, type[Method]] = {
    "auto": Auto,
    "ascpd": ASCPD,
    "brascpd": BrasCPD,
    "adacpd": AdaCPD,
    "nals": NALS,
}
# As in the checkpoints from before these choices.
_UNRECORDED = (("average", False), ("sampling", "uniform"))


def resolve_method(given: object, modes: int) -> Method:
    """Resolve ``method=``."""
    if isinstance(given, str) and given.lower() in _BY_NAME:
        return _BY_NAME[given.lower()]()
    if not isinstance(given, ASCPD | BrasCPD | AdaCPD | NALS):
        raise (ValueError if isinstance(given, str) else TypeError)(
            f"method must be one of {', '.join(map(repr, _BY_NAME))}, or an object such as "
            f"ascpd.ASCPD(batch_size=500), got {given!r}"
        )
    sizes = getattr(given, "batch_size", None)
    if isinstance(sizes, tuple) and len(sizes) != modes:
        raise ValueError(
            f"batch_size must be one number, or one for each of the {modes} modes, got {sizes}"
        )
    return given


def describe_method(method: Method) -> dict[str, Any]:
    """The entries that the method adds to a result's settings."""
    name = next(name for name, kind in _BY_NAME.items() if isinstance(method, kind))
    settings = {
        key: list(value) if isinstance(value, tuple) else value
        for key, value in asdict(method).items()
        if (key, value) not in _UNRECORDED
    }
    return {"method": name, "method_settings": settings}
