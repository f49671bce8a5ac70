"""What all solvers share."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ascpd import _native
from ascpd._data import Data
from ascpd._data.data import Swept
from ascpd._methods import Method
from ascpd._model.doubts import Doubt
from ascpd._model.record import Record
from ascpd._model.similarity import unit_columns
from ascpd._util.jobs import Task
from ascpd.constraints._plan import ConstraintPlan
from ascpd.losses import Loss, Squared

Factors = list[np.ndarray]
# An iteration's squared error, whether that is only an estimate, and its objective.
Report = tuple[float, bool, float]

# Down to this error, evaluating a float32 model in float32 changes the error by under 1e-6 of it.
_FLOAT32_IS_ENOUGH = 2e-3
# That takes many entries, over which the rounding errors average out.
_FLOAT32_ENTRIES = 10**5
_LONGEST_STRIDE = 16
_EVEN_SHARE = 0.1  # of the slices' weights in the shrinkage; the rest goes by their entries


class Effort(Enum):
    """What a fit is for decides how much work it gets."""

    ROUGH = "it only serves to judge another model, and so is never measured"
    USUAL = "each start leaves a minimum that is clearly poor, and the best searches further"
    THOROUGH = "each start searches to the end, since how well they agree is a result"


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
    learns_prior: bool = False
    effort: Effort = Effort.USUAL
    given_prior: tuple[np.ndarray, np.ndarray] | None = None  # for the rows of the one free mode
    tempering: float = 1  # how many entries a learned prior counts as one

    @property
    def is_rough(self) -> bool:
        return self.effort is Effort.ROUGH

    @property
    def is_plain(self) -> bool:
        return self.swept is self.data

    @property
    def swept(self) -> Swept:
        """The data as the loss sees it."""
        return self.data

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

    @property
    def clipped_loss(self) -> float:
        """A constant that the objectives of descents and measurements leave out."""
        return 0.0

    def loss_for(self, factors: Factors) -> Loss:
        """With whatever it fits beside that model."""
        return self.loss

    def leveled(self, factors: Factors) -> Factors:
        """A start, given in place any constant that the loss calls for."""
        return factors

    def caveats(self, result: Record) -> list[Doubt]:
        """What the loss gives the user to know of that model."""
        return []

    def measure(self, factors: Factors, estimate: float | None) -> Measurement:
        """An `estimate` of the squared error tells what precision it takes."""
        single = self.is_single_enough(factors, estimate)
        squared_error = self.data.squared_error(factors, single)
        if single and not self.is_single_enough(factors, squared_error):  # the estimate was noise
            squared_error = self.data.squared_error(factors, False)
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

    @cached_property
    def restraints(self) -> tuple[_native.Shrinkage, _native.Prior]:
        """What keeps a model sane in the holes. Each descent takes a copy."""
        data, free = self.data, self.plan.free
        # At a shrinkage of 1, a component that fits only noise about breaks even.
        price = self.shrinkage * math.sqrt(self.curvature * sum(data.shape[m] for m in free))
        counts = data.slice_counts() if self.learns_prior else []
        slices = counts or [np.ones(length) for length in data.shape if price]
        # Weighed evenly, thin slices are filled too low, and by their entries alone, too freely.
        weights = [(1 - _EVEN_SHARE) * own / own.sum() + _EVEN_SHARE / len(own) for own in slices]
        counts = [own if mode in free else own[:0] for mode, own in enumerate(counts)]
        # Where most is missing, an empty slice is an ordinary one, and gets a typical row.
        empty = self.unobserved if data.mostly_observed else {}
        shrinkage = _native.Shrinkage(price, data.observed * self.curvature, weights, empty)
        if self.given_prior is None:
            facts = data.observed, self.curvature, self.tempering, not data.mostly_observed
            return shrinkage, _native.Prior(counts, *facts)
        (mode,), (mean, precision) = free, self.given_prior
        given = [mean[None], precision * data.scale**2]
        return shrinkage, _native.Prior(len(data.shape), mode, data.shape[mode], given)

    def presence(self, factors: Factors) -> np.ndarray:
        """How much of each component is observed, beside the tensor as a whole; 1 if it is zero."""
        sizes, units = unit_columns(factors)
        return np.where(sizes > 0, self.data.observed_shares(units) / self.coverage, 1)

    @cached_property
    def negligible_error(self) -> float:
        """Twice the loss below which no gain could matter beside `tol`."""
        if self.tol == 0 or self.plan.has_penalty:
            return -math.inf
        return max(self.tol * 1e-3, 1e-15) ** 2 * (self.loss_energy or 1)

    def model(self, factors: Factors, order: list[int] | None = None) -> _native.Model:
        """The nearest feasible model. Its free modes are updated in `order`."""
        plan = self.plan
        modes = [mode for mode in order or plan.free if mode in plan.free]
        model = _native.Model(factors, plan.specs, plan.scales, modes)
        model.project()
        return model


class Ended(Exception):
    """A log has heard enough. Its argument is the reason."""


class Log(Protocol):
    """What a solver reports to. How many iterations run at once never changes what they do."""

    @property
    def done(self) -> int:
        """The iterations so far."""

    @property
    def room(self) -> int:
        """The most that may run before they are reported."""

    def add(self, reports: list[Report], settled: bool = False) -> None:
        """`settled` says that progress has fallen below `tol`. Raises `Ended` to stop it."""


class Countdown:
    """The log of a fit that serves another. It ends that after some iterations, or at a squared
    error of `target`. After `stride` of them, and then less and less often, `show` sees it."""

    def __init__(
        self,
        iterations: int,
        target: float = 0,
        stride: int = sys.maxsize,
        show: Callable[[Any], None] | None = None,
    ) -> None:
        self.done, self._most, self._target = 0, iterations, target
        self._stride, self._next, self._show = stride, stride, show
        self._subject: Callable[[], Any] | None = None
        self.is_over = self.is_cut_short = False

    def follow(self, subject: Callable[[], Any] | None) -> None:
        self._subject = subject

    @property
    def room(self) -> int:
        return max(min(self._most, self._next) - self.done, 1)

    def add(self, reports: list[Report], settled: bool = False) -> None:
        self.done += len(reports)
        self.is_cut_short = self.done >= self._most or reports[-1][0] < self._target
        self.is_over = self.is_cut_short or settled
        if self.is_over:
            raise Ended("max_iter")
        if self.done >= self._next and self._show and self._subject:
            self._next += max(self._stride, min(self.done, _LONGEST_STRIDE))
            self._show(self._subject())


class Diverged(FloatingPointError, ValueError):
    """A method's error grew without bound."""


class Solver(ABC):
    """One start of one method."""

    @property
    def score(self) -> _native.Score | None:
        """Of the model, if more than its objective counts."""
        return None

    @property
    def is_provisional(self) -> bool:
        """Whether the model still lacks some of its structure, and so cannot meet a target."""
        return False

    @property
    @abstractmethod
    def model(self) -> _native.Model:
        """The best so far. It is feasible, even after an interrupted iteration."""

    @abstractmethod
    def approach(self, log: Log) -> Task[None]:
        """Iterate until it can be compared with other starts, unless the log ends it first."""

    def conclude(self, has_raced: bool) -> Task[None]:
        """Go on until the log ends it."""
        raise NotImplementedError

    def retire(self) -> None:  # noqa: B027
        """Free all but the model, once no iteration will follow."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """What a resumed fit needs beside the model's factors."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`. The model's factors have been set to those saved with it."""
