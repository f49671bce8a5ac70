"""What all solvers share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ascpd import _native
from ascpd._data import Data
from ascpd._methods import Method
from ascpd._model.similarity import unit_columns
from ascpd.constraints._plan import ConstraintPlan

Factors = list[np.ndarray]


@dataclass(frozen=True)
class Problem:
    """What all the starts of a fit work on."""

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

    def bulk_price(self, shrinkage: float) -> float:
        """The error that a unit of a component's size is worth. At a shrinkage of 1, a component
        that fits only noise about breaks even."""
        rows = sum(self.data.shape[mode] for mode in self.plan.free)
        return shrinkage * math.sqrt(rows / self.data.size)

    def presence(self, factors: Factors) -> np.ndarray:
        """How much of each component is observed, beside the tensor as a whole; 1 if it is zero."""
        sizes, units = unit_columns(factors)
        return np.where(sizes > 0, self.data.observed_shares(units) / self.coverage, 1)

    @property
    def negligible_error(self) -> float:
        """The squared error below which no gain could matter beside `tol`."""
        if self.tol == 0 or self.plan.has_penalty:
            return -math.inf
        return max(self.tol * 1e-3, 1e-15) ** 2 * (self.data.energy or 1)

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

    @classmethod
    def of(cls, misfit: _native.Misfit, exact_source: bool) -> "Report":
        """An error counts as an estimate if rounding could reach its eighth digit."""
        error = misfit.squared_error
        return cls(error, not exact_source or misfit.noise > 1e-8 * error)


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
