"""What a settled descent shows of a better minimum. Each part is worked out when first needed."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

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
        problem, data = self.problem, self.problem.data
        factors, order, level = self.descent.model.factors, data.sweep_order, self.descent.level
        if None in problem.plan.effective:
            return None
        residual = self.space.swept(level).residual(factors, self.space.source(level))
        rng = generator(self.origin.seed, 6, self.descent.age)
        # A component that the constraints have wiped out shows that a good one is hard to find.
        rounds = math.ceil(tuning.TRIALS_FOR_A_ZERO / problem.rank) if self.weakest.cost == 0 else 1
        draws = ([rng.standard_normal(factor.shape) for factor in factors] for _ in range(rounds))
        settings = order, problem.plan.nonnegative, tuning.POWER_ITERATIONS
        found = (residual.iterate(trials, *settings) for trials in draws)
        trials, sizes = max(found, key=lambda each: max(each[1]))
        best = sizes.index(max(sizes))
        columns = [
            trial[:, best] * (sizes[best] / problem.coverage) ** (1 / len(order))
            for trial in trials
        ]
        return Component(columns, float(sizes[best] ** 2 / problem.coverage))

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
    own = np.array([factor.T @ factor for factor in factors])
    norms = np.sqrt(own.diagonal(axis1=1, axis2=2))
    sizes = norms.prod(axis=0)
    if not sizes.all():
        return Weakest(factors, int(sizes.argmin()), 0.0)
    cosines = list(own / norms[:, :, None] / norms[:, None, :])
    grams = [math.prod(cosines[:mode] + cosines[mode + 1 :]) for mode in range(len(factors))]
    inverses = np.linalg.inv(np.array(grams) + 1e-10 * np.eye(len(sizes)))
    costs = sizes**2 / inverses.diagonal(axis1=1, axis2=2)
    mode, index = divmod(int(costs.argmin()), len(sizes))
    shares = -inverses[mode, index] / inverses[mode, index, index] * sizes[index] / sizes
    merged = list(factors)
    merged[mode] = factors[mode] + factors[mode][:, index, None] * (
        shares * norms[mode] / norms[mode, index]
    )
    return Weakest(merged, index, float(costs[mode, index]))
