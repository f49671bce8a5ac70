"""What all solvers share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ascpd import _native
from ascpd._data import Data
from ascpd._methods import Method
from ascpd.constraints._plan import ConstraintPlan


@dataclass
class Problem:
    """What a start works on. The starts of a fit share all but the two flags."""

    data: Data
    rank: int
    plan: ConstraintPlan
    method: Method
    tol: float
    target_error: float | None
    given_start: bool
    seed: int
    # Costly things derived from the data, such as copies, made once for all starts.
    cache: dict[str, Any] = field(default_factory=dict)
    later_start: bool = False

    @property
    def free_modes(self) -> list[int]:
        return [mode for mode, item in enumerate(self.plan.effective) if item is not None]

    def is_exact(self, squared_error: float) -> bool:
        """Whether the error is so small that no gain could matter beside `tol`."""
        limit = max(self.tol * 1e-3, 1e-15)
        return (
            self.tol > 0
            and not self.plan.has_penalty
            and self.data.relative(squared_error) <= limit
        )


class Report(NamedTuple):
    """The outcome of an iteration. `settled` says that progress has fallen below `tol`."""

    squared_error: float
    estimated: bool
    settled: bool


class Diverged(FloatingPointError, ValueError):
    """A method's error grew without bound."""


def generator(seed: int, *purpose: int) -> np.random.Generator:
    """A stream of its own for each purpose, and never the one of ``default_rng(seed)``, from
    which the data may have been made."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0xC9D, *purpose)))


def scale_roles(plan: ConstraintPlan) -> list[_native.Scale]:
    """How each mode's columns may be rescaled."""
    roles = []
    for free, spec, constraint in zip(plan.scale_free, plan.specs, plan.effective, strict=True):
        if free:
            roles.append(_native.Scale.FREE)
        elif spec.parameters.get("unit_ball"):
            roles.append(_native.Scale.BOUNDED)
        elif constraint is not None and constraint._is_penalty() and spec.prox is None:
            roles.append(_native.Scale.PENALIZED)
        else:
            roles.append(_native.Scale.PINNED)
    return roles


class Solver(ABC):
    """One start of one method. `state` holds all that the next iteration depends on."""

    method: _native.Method

    def __init__(
        self, problem: Problem, factors: list[np.ndarray], seed: int, order: list[int] | None = None
    ) -> None:
        self.problem, self.seed = problem, seed
        plan, free = problem.plan, problem.free_modes
        modes = [mode for mode in order or free if mode in free]
        self.model = _native.Model(problem.data.team, factors, plan.specs, scale_roles(plan), modes)
        self.model.project()
        self.notes: dict[str, Any] = {}  # the Python side's state, fit for JSON

    @abstractmethod
    def iterate(self, iteration: int) -> Report:
        """Run the iteration of that number, from 1."""

    @property
    def state(self) -> dict[str, Any]:
        return {"factors": self.model.factors, "notes": self.notes, **self.method.state}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        self.model.factors, self.method.state = state["factors"], state
        self.notes.update(state["notes"])


def has_stalled(objectives: list[float], tol: float, window: int, noise: float = 0) -> bool:
    """Whether the error fell by less than `tol` of itself an iteration, over the last `window`."""
    if len(objectives) <= window:
        return False
    gain = objectives[-1 - window] - objectives[-1]
    return gain <= max(2 * tol * window * abs(objectives[-1]), noise)
