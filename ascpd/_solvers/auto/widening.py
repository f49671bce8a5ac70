"""Fits counts with spare components, and merges them back."""

from dataclasses import replace

import numpy as np

from ascpd._solvers import starts
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.descent import Descent, StartKind
from ascpd._solvers.auto.escapes import Escape, Proposal
from ascpd._solvers.auto.evidence import Evidence
from ascpd._solvers.auto.merging import merged
from ascpd._solvers.auto.workspace import Level, Workspace
from ascpd._solvers.base import Factors, Problem
from ascpd._solvers.loss_problem import LossProblem
from ascpd._util.jobs import Task
from ascpd.constraints._gauge import suited
from ascpd.constraints._plan import plan_constraints


def widened(
    problem: Problem, factors: Factors, size: float, level: Level, rng: np.random.Generator
) -> Descent:
    """From `factors` and as many random components, of that `size` beside a start's."""
    rank = 2 * problem.rank
    plan = plan_constraints("nonnegative", problem.data.shape, rank)
    assert isinstance(problem, LossProblem)
    rough = problem.swept.for_rough_steps()
    wide = replace(problem, rank=rank, plan=plan, target_error=None, loss_data=rough)
    drawn = starts.random_start(wide, rng)
    for own, both in zip(factors, drawn, strict=True):
        both *= size ** (1 / len(factors))
        both[:, : problem.rank] = own
    return Descent(wide, Workspace(wide), drawn, level)


def narrowed(problem: Problem, wide: Descent) -> Factors:
    """Its model at the problem's rank."""
    return suited(problem.plan, merged(wide.model.factors, problem.rank))


class Widen(Escape):
    """New components take what the model has missed, and then the least missed pairs merge."""

    def is_worth_trying(self, evidence: Evidence, budget: float) -> bool:
        is_scattered = evidence.descent.error > tuning.SCATTERED_COUNTS
        return evidence.descent_cost < budget + is_scattered * tuning.WIDENING_BUDGET

    def propose(self, evidence: Evidence, turn: int, rng: np.random.Generator) -> Task[Proposal]:
        factors = evidence.descent.model.factors
        wide = widened(evidence.problem, factors, tuning.SPARE_COMPONENT, Level(), rng)
        yield from wide.run(tuning.WIDE_SWEEPS, wide.rough_tol)
        return Proposal(narrowed(evidence.problem, wide), StartKind.FITTED)
