"""Fits counts with spare components, and merges them back."""

from dataclasses import replace

import numpy as np

from ascpd._solvers import starts
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.clues import Clues
from ascpd._solvers.auto.descent import Descent, Maturity
from ascpd._solvers.auto.escapes import Escape, Proposal
from ascpd._solvers.auto.merging import merged
from ascpd._solvers.auto.workspace import Level, Workspace
from ascpd._solvers.base import Factors, Problem
from ascpd.constraints._gauge import suited
from ascpd.constraints._plan import plan_constraints


def widened(
    problem: Problem, factors: Factors, size: float, level: Level, rng: np.random.Generator
) -> Descent:
    """From `factors` and as many random components, of that `size` beside a start's."""
    rank = 2 * problem.rank
    plan = plan_constraints("nonnegative", problem.data.shape, rank)
    wide = replace(problem, rank=rank, plan=plan, target_error=None)
    drawn = starts.random_start(wide, rng)
    for own, both in zip(factors, drawn, strict=True):
        both *= size ** (1 / len(factors))
        both[:, : problem.rank] = own
    return Descent(wide, Workspace(problem.data, rank, problem.seed), drawn, level, Maturity.FITTED)


def narrowed(problem: Problem, wide: Descent) -> Factors:
    """Its model at the problem's rank."""
    return suited(problem.plan, merged(wide.model.factors, problem.rank))


class Widen(Escape):
    """New components take what the model has missed, and then the least missed pairs merge."""

    def is_worth_trying(self, clues: Clues, budget: float) -> bool:
        return clues.descent_cost < budget + tuning.WIDENING_BUDGET

    def propose(self, clues: Clues, turn: int, rng: np.random.Generator) -> Proposal:
        factors = clues.descent.model.factors
        wide = widened(clues.problem, factors, tuning.SPARE_COMPONENT, Level(), rng)
        wide.run(tuning.WIDE_SWEEPS, wide.rough_tol)
        return Proposal(narrowed(clues.problem, wide), Maturity.FITTED)
