"""The ways out of a poor minimum. Each says whether it is worth a try, and proposes a start."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ascpd._native import WINDOW
from ascpd._solvers import starts
from ascpd._solvers.auto import tuning, whitening
from ascpd._solvers.auto.descent import StartKind
from ascpd._solvers.auto.evidence import Evidence
from ascpd._solvers.auto.workspace import Level
from ascpd._solvers.base import Factors, Problem
from ascpd._util.jobs import Task
from ascpd.constraints._gauge import suited

ShortFit = Callable[[np.random.Generator, Problem], Task[Factors]]


class Proposal(NamedTuple):
    """A start, which must beat the best by `margin` of its objective within `trial` sweeps."""

    factors: Factors
    kind: StartKind
    independent: bool = False  # of the best, so that meeting it again confirms it
    margin: float = 0
    trial: float = math.inf


class Escape(ABC):
    """It has no state."""

    patience = 1  # failures, before it is left alone until something else succeeds

    @abstractmethod
    def is_worth_trying(self, evidence: Evidence, budget: float) -> bool:
        """With evidence, a try needs no budget."""

    @abstractmethod
    def propose(self, evidence: Evidence, turn: int, rng: np.random.Generator) -> Task[Proposal]:
        """`turn` counts this escape's earlier proposals."""

    def rescue_cost(self, evidence: Evidence) -> float:
        """Of a try in the middle of a descent that crawls; infinite if it is of no use there."""
        return math.inf


class Swap(Escape):
    """Trade the weakest components for some in the residual."""

    def is_worth_trying(self, evidence: Evidence, budget: float) -> bool:
        return evidence.calls_for_a_swap

    def rescue_cost(self, evidence: Evidence) -> float:
        """Early on, one that is called for goes on as the descent would have, at no cost."""
        is_early = evidence.descent.age < tuning.CRAWL_SWEEPS
        return 0 if is_early and evidence.calls_for_a_swap else math.inf

    def propose(self, evidence: Evidence, turn: int, rng: np.random.Generator) -> Task[Proposal]:
        yield from ()
        factors = suited(evidence.problem.plan, evidence.swapped)
        return Proposal(
            factors, StartKind.FITTED if evidence.origin.kind == "given" else StartKind.ROUGH
        )


@dataclass
class Whiten(Escape):
    """Start from a short `fit` of the whitened tensor."""

    fit: ShortFit

    def is_worth_trying(self, evidence: Evidence, budget: float) -> bool:
        cost = self.rescue_cost(evidence)
        if cost <= max(budget, evidence.descent_cost / tuning.CRAWL_COST):
            return True
        return math.isfinite(cost) and evidence.calls_for_a_swap  # which has then failed

    def rescue_cost(self, evidence: Evidence) -> float:
        cost = whitening.cost(evidence.problem, evidence.space.swept(_small_level(evidence)).shape)
        return cost + WINDOW * evidence.descent.sweep_cost

    def propose(self, evidence: Evidence, turn: int, rng: np.random.Generator) -> Task[Proposal]:
        factors = yield from whitening.start(
            evidence.problem, _truncation(evidence), tuning.WHITENING_ROUNDS, partial(self.fit, rng)
        )
        # It leads every start to much the same place, and later ones should look elsewhere.
        margin = tuning.FAR_BETTER if evidence.origin.number > 0 else 0
        # Where this start is right, it is right at once. Elsewhere it is just one more start.
        trial = max(WINDOW, tuning.BUDGET / 4 // evidence.descent.sweep_cost)
        return Proposal(factors, StartKind.FITTED, True, margin, trial)


@dataclass
class Sketch(Escape):
    """With few entries observed, a random start learns them by heart. Start from a short `fit` of
    the data's leading directions instead."""

    fit: ShortFit

    def is_worth_trying(self, evidence: Evidence, budget: float) -> bool:
        return self.rescue_cost(evidence) <= max(budget, evidence.descent_cost)

    def rescue_cost(self, evidence: Evidence) -> float:
        return evidence.problem.data.sketch_cost(evidence.problem.rank)

    def propose(self, evidence: Evidence, turn: int, rng: np.random.Generator) -> Task[Proposal]:
        rank = evidence.problem.rank
        small = whitening.truncated(*evidence.problem.data.sketch(rank, rng), rank)
        factors = yield from whitening.start(evidence.problem, small, 0, partial(self.fit, rng))
        return Proposal(factors, StartKind.ROUGH, independent=True)


class Redraw(Escape):
    """By turns, draw the weakest component anew, and all of them."""

    patience = tuning.PATIENCE

    def is_worth_trying(self, evidence: Evidence, budget: float) -> bool:
        return evidence.descent_cost < budget

    def propose(self, evidence: Evidence, turn: int, rng: np.random.Generator) -> Task[Proposal]:
        yield from ()
        factors = starts.random_start(evidence.problem, rng)
        if turn % 2 == 1:
            return Proposal(factors, StartKind.RANDOM, independent=True)
        columns = [factor[:, 0] for factor in factors]
        columns[int(np.argmax(evidence.problem.plan.scale_free))] *= tuning.NEW_COMPONENT
        return Proposal(evidence.weakest.replaced(columns), StartKind.ROUGH)


class Swaps(Swap):
    """The same for as long as each gains, however little: ties can merge many components."""

    patience = tuning.MOST_SWAPS

    def is_worth_trying(self, evidence: Evidence, budget: float) -> bool:
        return not evidence.has_had_a_swap and evidence.calls_for_a_swap

    def propose(self, evidence: Evidence, turn: int, rng: np.random.Generator) -> Task[Proposal]:
        evidence.has_had_a_swap = True
        return super().propose(evidence, turn, rng)


class Restart(Redraw):
    """The same, also for a descent that crawls, where no cheaper start could rescue it."""

    def rescue_cost(self, evidence: Evidence) -> float:
        return tuning.LEAST_TRY_SWEEPS * evidence.descent.sweep_cost


def _small_level(evidence: Evidence) -> Level:
    """What the descent sweeps, or the core that it has left if the data is too large."""
    level = evidence.descent.level
    too_large = evidence.problem.data.size > tuning.LARGEST_WHITENED
    return Level(level.recipe, level.on_core or too_large)


def _truncation(evidence: Evidence) -> whitening.Truncation:
    """It is kept for later tries and starts, unless the model has filled holes in it."""
    problem, level, kept = evidence.problem, _small_level(evidence), evidence.space.truncations
    if level not in kept or problem.coverage < 1:
        small = evidence.space.swept(level).small_form(evidence.descent.model.factors)
        kept.clear()
        kept[level] = whitening.truncated(*small, problem.rank)
    return kept[level]
