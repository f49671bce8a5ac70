"""What a settled descent shows of a better minimum. Each part is worked out when first needed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from ascpd import _native
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.descent import Descent
from ascpd._solvers.auto.workspace import Workspace
from ascpd._solvers.base import Factors, Problem
from ascpd._solvers.starts import Origin
from ascpd._util.random import generator


class Weakest(NamedTuple):
    """A model whose `component` has been handed over to the others, at a `cost` in error."""

    factors: Factors
    component: int
    cost: float

    def replaced(self, columns: Factors) -> Factors:
        """The model with `columns` as that component."""
        factors = [factor.copy() for factor in self.factors]
        for factor, column in zip(factors, columns, strict=True):
            factor[:, self.component] = column
        return factors


class Component(NamedTuple):
    """One column a mode, and the `gain` in squared error that they would bring."""

    columns: list[np.ndarray]
    gain: float


@dataclass
class Evidence:
    """The commonest poor minimum has two components on one job, and another job undone."""

    problem: Problem
    space: Workspace
    descent: Descent
    descent_cost: float  # of one from a random start
    origin: Origin
    has_had_a_swap: bool = False

    @cached_property
    def weakest(self) -> Weakest:
        weakest = weakest_of(self.descent.model.factors)
        return weakest._replace(cost=weakest.cost * self.problem.coverage)

    @cached_property
    def missed(self) -> Component | None:
        """A good rank-1 fit of the residual, unless a mode is fixed."""
        return next(self._missed_in_turn(), None)

    @property
    def swapped(self) -> Factors:
        """The model with that in place of the weakest, and so on while the gain is clear."""
        traded: dict[int, Factors] = {}
        handover = _native.Handover(self.descent.model.factors)
        for missed in islice(self._missed_in_turn(), handover.left):
            component, cost = handover.next()
            if traded and missed.gain <= tuning.CLEAR_GAIN * cost * self.problem.coverage:
                break
            traded[component], factors = missed.columns, handover.factors
        for component, columns in traded.items():
            for factor, column in zip(factors, columns, strict=True):
                factor[:, component] = column
        return factors

    def _missed_in_turn(self) -> Iterator[Component]:
        """The largest first. Trials that have found the same one count once."""
        trials, sizes, coverage = self._trials[0], np.array(self._trials[1]), self.problem.coverage
        while sizes.size and sizes[best := sizes.argmax()] >= 0:
            unit = (sizes[best] / coverage) ** (1 / len(trials))
            yield Component(
                [trial[:, best] * unit for trial in trials], sizes[best] ** 2 / coverage
            )
            sizes[np.abs(math.prod(trial[:, best] @ trial for trial in trials)) > tuning.ALIKE] = -1
            sizes[best] = -1

    @cached_property
    def _trials(self) -> tuple[Factors, list[float]]:
        """Unit columns from power iterations on the residual, and how much of it each holds."""
        problem, data = self.problem, self.problem.data
        factors, order, level = self.descent.model.factors, data.sweep_order, self.descent.level
        if None in problem.plan.effective:
            return [], []
        residual = self.space.swept(level).residual(factors, self.space.source(level))
        rng = generator(self.origin.seed, 6, self.descent.age)
        # A component that the constraints have wiped out shows that a good one is hard to find.
        rounds = math.ceil(tuning.TRIALS_FOR_A_ZERO / problem.rank) if self.weakest.cost == 0 else 1
        draws = ([rng.standard_normal(factor.shape) for factor in factors] for _ in range(rounds))
        settings = order, problem.plan.nonnegative, tuning.POWER_ITERATIONS
        found = (residual.iterate(trials, *settings) for trials in draws)
        return max(found, key=lambda each: max(each[1]))

    @property
    def calls_for_a_swap(self) -> bool:
        """Whether the residual holds a component that is clearly worth more than the weakest."""
        cost = tuning.CLEAR_GAIN * self.weakest.cost
        return (
            cost < self.descent.squared_error
            and self.missed is not None
            and self.missed.gain > cost
        )


def weakest_of(factors: Factors) -> Weakest:
    """Free the component that the others make up for best by refitting one of their factors."""
    handover = _native.Handover(factors)
    component, cost = handover.next()
    return Weakest(handover.factors, component, cost)
