"""What all solvers share."""

import math
import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ascpd import _native
from ascpd._data import Data
from ascpd._methods import Method
from ascpd._model.record import Record
from ascpd._model.similarity import unit_columns
from ascpd.constraints._plan import ConstraintPlan
from ascpd.losses import Loss, Squared

Factors = list[np.ndarray]

# Down to this error, evaluating a float32 model in float32 changes the error by under 1e-6 of it.
_FLOAT32_IS_ENOUGH = 2e-3
# That takes many entries, over which the rounding errors average out.
_FLOAT32_ENTRIES = 10**5


class Measurement(NamedTuple):
    """Of a model, from a pass of its own. It is `estimated` only where no pass is possible."""

    loss: float
    squared_error: float
    estimated: bool = False


@dataclass(frozen=True)
class Problem:
    """What all the starts of a fit work on. This one is of plain least squares."""

    data: Data
    rank: int
    plan: ConstraintPlan
    method: Method
    tol: float
    target_error: float | None = None
    init: str | tuple[np.ndarray, Factors] = "random"
    seed: int = 0
    unobserved: dict[int, np.ndarray] = field(default_factory=dict)  # the empty slices, by mode
    shrinkage: float = 0
    may_shrink_more: bool = False

    @property
    def coverage(self) -> float:
        """The share of the entries that are observed."""
        return self.data.observed / self.data.size

    @property
    def loss(self) -> Loss:
        return Squared()

    @property
    def curvature(self) -> float:
        """The second derivative of a typical entry's loss."""
        return 1.0

    @property
    def loss_energy(self) -> float:
        """‖X‖² in the units of twice the loss."""
        return self.data.energy

    @property
    def mean_square(self) -> float:
        """Of the entries that a model should have."""
        return self.data.energy / self.data.observed

    def leveled(self, factors: Factors) -> Factors:
        """A start, given in place any constant that the loss calls for."""
        return factors

    def caveats(self, result: Record) -> list[str]:
        """What the loss gives the user to know of that model."""
        return []

    def measure(self, factors: Factors, estimate: float | None) -> Measurement:
        """An `estimate` of the squared error tells what precision it takes."""
        squared_error = self.data.squared_error(factors, self.is_single_enough(factors, estimate))
        return Measurement(squared_error / 2, squared_error)

    def is_single_enough(self, factors: Factors, estimate: float | None) -> bool:
        """Whether a model with about that squared error may be measured in float32."""
        data = self.data
        if not data.single or estimate is None or data.observed < _FLOAT32_ENTRIES:
            return False
        # Rounding errors grow with the components, which may cancel one another.
        sizes = math.prod(np.linalg.norm(f.astype(np.float64), axis=0) for f in factors)
        largest = max(float(np.linalg.norm(sizes)), math.sqrt(data.energy))
        return math.sqrt(estimate) > _FLOAT32_IS_ENOUGH * largest

    def in_user_units(self, objective: float) -> float:
        """Beyond the range of float64, it is the largest number there."""
        if (scale := self.data.scale) != 1:
            for _ in range(self.loss._degree):
                objective /= scale
        return min(objective, sys.float_info.max)

    def bulk_price(self, shrinkage: float) -> float:
        """The error that a unit of a component's size is worth. At a shrinkage of 1, a component
        that fits only noise about breaks even."""
        rows = sum(self.data.shape[mode] for mode in self.plan.free)
        return shrinkage * math.sqrt(self.curvature * rows / self.data.size)

    def presence(self, factors: Factors) -> np.ndarray:
        """How much of each component is observed, beside the tensor as a whole; 1 if it is zero."""
        sizes, units = unit_columns(factors)
        return np.where(sizes > 0, self.data.observed_shares(units) / self.coverage, 1)

    @property
    def negligible_error(self) -> float:
        """Twice the loss below which no gain could matter beside `tol`."""
        if self.tol == 0 or self.plan.has_penalty:
            return -math.inf
        return max(self.tol * 1e-3, 1e-15) ** 2 * (self.loss_energy or 1)

    def model(self, factors: Factors, order: list[int] | None = None) -> _native.Model:
        """The nearest feasible model. Its free modes are updated in `order`."""
        plan = self.plan
        modes = [mode for mode in order or plan.free if mode in plan.free]
        model = _native.Model(self.data.team, factors, plan.specs, plan.scales, modes)
        model.project()
        return model


class Report(NamedTuple):
    """The outcome of an iteration. `settled` says that progress has fallen below `tol`."""

    squared_error: float
    estimated: bool
    settled: bool = False
    objective: float = math.nan

    @classmethod
    def of(
        cls, misfit: _native.Misfit, exact_source: bool, objective: float = math.nan
    ) -> "Report":
        """An error counts as an estimate if rounding could reach its eighth digit."""
        estimated = not exact_source or misfit.noise > 2e-8 * misfit.loss
        return cls(misfit.squared_error, estimated, objective=objective)


class Diverged(FloatingPointError, ValueError):
    """A method's error grew without bound."""


class Solver(ABC):
    """One start of one method."""

    is_supported = False  # whether every component has been seen to be well observed

    @property
    def shrinkage(self) -> float:
        """The strength in use."""
        return 0.0

    @property
    @abstractmethod
    def model(self) -> _native.Model:
        """The best so far. It is feasible, even after an interrupted iteration."""

    @abstractmethod
    def iterate(self, iteration: int, most: int = 1) -> list[Report]:
        """Run the iteration of that number, from 1, and perhaps more, up to `most` in all. How
        many are run at once never changes what they do."""

    def retire(self) -> None:  # noqa: B027
        """Free all but the model, once no iteration will follow."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """All that the next iteration depends on, beside the model's factors."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`. The model's factors have been set to those saved with it."""
