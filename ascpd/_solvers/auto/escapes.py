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
from ascpd._solvers.auto.clues import Clues
from ascpd._solvers.auto.descent import Maturity
from ascpd._solvers.auto.workspace import Level
from ascpd._solvers.base import Factors, Problem
from ascpd.constraints._gauge import suited

ShortFit = Callable[[np.random.Generator, Problem], Factors]


class Proposal(NamedTuple):
    """A start, which must beat the best by `margin` of its objective within `trial` sweeps."""

    factors: Factors
    maturity: Maturity
    independent: bool = False  # of the best, so that meeting it again confirms it
    margin: float = 0
    trial: float = math.inf


class Escape(ABC):
    """It has no state."""

    patience = 1  # failures, before it is left alone until something else succeeds

    @abstractmethod
    def is_worth_trying(self, clues: Clues, budget: float) -> bool:
        """With evidence, a try needs no budget."""

    @abstractmethod
    def propose(self, clues: Clues, turn: int, rng: np.random.Generator) -> Proposal:
        """`turn` counts this escape's earlier proposals."""

    def rescue_cost(self, clues: Clues) -> float:
        """Of a try in the middle of a descent that crawls; infinite if it is of no use there."""
        return math.inf


class Swap(Escape):
    """Trade the weakest component for one in the residual."""

    def is_worth_trying(self, clues: Clues, budget: float) -> bool:
        return clues.calls_for_a_swap

    def propose(self, clues: Clues, turn: int, rng: np.random.Generator) -> Proposal:
        assert clues.missed is not None
        factors = suited(clues.problem.plan, clues.vacancy.filled(clues.missed.columns))
        return Proposal(
            factors, Maturity.FITTED if clues.origin.kind == "given" else Maturity.ROUGH
        )


@dataclass
class Whiten(Escape):
    """Start from a short `fit` of the whitened tensor."""

    fit: ShortFit

    def is_worth_trying(self, clues: Clues, budget: float) -> bool:
        cost = self.rescue_cost(clues)
        if cost <= max(budget, clues.descent_cost / 2):
            return True
        return math.isfinite(cost) and clues.calls_for_a_swap  # which has then failed

    def rescue_cost(self, clues: Clues) -> float:
        cost = whitening.cost(clues.problem, clues.space.swept(_small_level(clues)).shape)
        return cost + WINDOW * clues.descent.sweep_cost

    def propose(self, clues: Clues, turn: int, rng: np.random.Generator) -> Proposal:
        rounds = tuning.WHITENING_ROUNDS[turn % len(tuning.WHITENING_ROUNDS)]
        factors = whitening.start(clues.problem, _truncation(clues), rounds, partial(self.fit, rng))
        # It leads every start to much the same place, and later ones should look elsewhere.
        margin = tuning.FAR_BETTER if clues.origin.number > 0 else 0
        # Where this start is right, it is right at once. Elsewhere it is just one more start.
        trial = max(WINDOW, tuning.BUDGET / 4 // clues.descent.sweep_cost)
        return Proposal(factors, Maturity.FITTED, True, margin, trial)


@dataclass
class Sketch(Escape):
    """With few entries observed, a random start learns them by heart. Start from a short `fit` of
    the data's leading directions instead."""

    fit: ShortFit

    def is_worth_trying(self, clues: Clues, budget: float) -> bool:
        return self.rescue_cost(clues) <= max(budget, clues.descent_cost)

    def rescue_cost(self, clues: Clues) -> float:
        return clues.problem.data.sketch_cost(clues.problem.rank)

    def propose(self, clues: Clues, turn: int, rng: np.random.Generator) -> Proposal:
        rank = clues.problem.rank
        small = whitening.truncated(*clues.problem.data.sketch(rank, rng), rank)
        factors = whitening.start(clues.problem, small, 0, partial(self.fit, rng))
        return Proposal(factors, Maturity.ROUGH, independent=True)


class Redraw(Escape):
    """By turns, draw the weakest component anew, and all of them."""

    patience = tuning.PATIENCE

    def is_worth_trying(self, clues: Clues, budget: float) -> bool:
        return clues.descent_cost < budget

    def propose(self, clues: Clues, turn: int, rng: np.random.Generator) -> Proposal:
        factors = starts.random_start(clues.problem, rng)
        if turn % 2 == 1:
            return Proposal(factors, Maturity.RANDOM, independent=True)
        columns = [factor[:, 0] for factor in factors]
        columns[int(np.argmax(clues.problem.plan.scale_free))] *= tuning.NEW_COMPONENT
        return Proposal(clues.vacancy.filled(columns), Maturity.ROUGH)


def _small_level(clues: Clues) -> Level:
    """What the descent sweeps, or the core that it has left if the data is too large."""
    level = clues.descent.level
    too_large = clues.problem.data.size > tuning.LARGEST_WHITENED
    return Level(level.recipe, level.on_core or too_large)


def _truncation(clues: Clues) -> whitening.Truncation:
    """It is kept for later tries and starts, unless the model has filled holes in it."""
    problem, level, kept = clues.problem, _small_level(clues), clues.space.truncations
    if level not in kept or problem.coverage < 1:
        small = clues.space.swept(level).small_form(clues.descent.model.factors)
        kept.clear()
        kept[level] = whitening.truncated(*small, problem.rank)
    return kept[level]
