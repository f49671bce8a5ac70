"""Sweeps from one start. The loop is in src_cpp/methods/descent.cpp; this gives it its source."""

import math
from enum import Enum
from functools import cached_property

from ascpd import _native
from ascpd._native import Verdict
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.workspace import Level, Workspace
from ascpd._solvers.base import Factors, Problem, Report
from ascpd._util.jobs import Task


class StartKind(Enum):
    """How far the first factors may be trusted."""

    RANDOM = "its first sweeps are damped and spread"
    ROUGH = "they are damped"
    FITTED = "they go at full speed"


class Descent:
    """It has a model of its own, so one that comes to nothing is just dropped."""

    def __init__(
        self,
        problem: Problem,
        space: Workspace,
        factors: Factors,
        level: Level,
        kind: StartKind = StartKind.FITTED,
        modes: list[int] | None = None,
    ) -> None:
        self._problem, self._space, self.level, self._kind = problem, space, level, kind
        self._retired_score: _native.Score | None = None
        self.model = problem.model(factors, modes or problem.data.sweep_order)

    @cached_property
    def _sweeps(self) -> _native.Descent:
        """Made on first use, since it copies the factors and some descents never run."""
        problem, mostly_observed = self._problem, self._problem.data.mostly_observed
        # With most entries missing, columns that are kept apart are apt to overfit.
        spreads = self._kind is StartKind.RANDOM and mostly_observed
        damping = 0 if self._kind is StartKind.FITTED else tuning.DAMPING
        shrinkage, prior = problem.restraints
        spreading = spreads * tuning.SPREADING_SWEEPS
        return _native.Descent(self.model, shrinkage, damping, spreading, prior)

    @property
    def age(self) -> int:
        """The sweeps so far."""
        return self._sweeps.age

    @property
    def score(self) -> _native.Score:
        return self._sweeps.score

    @property
    def last_score(self) -> _native.Score | None:
        """Even once it has retired. None if it never ran."""
        return self.score if "_sweeps" in vars(self) and self.age else self._retired_score

    @property
    def squared_error(self) -> float:
        return self.score.misfit.squared_error

    @property
    def error(self) -> float:
        return self._problem.data.relative(self.squared_error)

    @property
    def report(self) -> Report:
        score = self.score
        exact = score.misfit.is_precise and self._space.source(self.level).is_exact
        return score.misfit.squared_error, not exact, score.objective

    @property
    def sweep_cost(self) -> float:
        if not (self.level.on_core or self.level.batch):
            return self._space.full_cost
        return self._space.swept(self.level).sweep_cost(self._problem.rank)

    @property
    def rough_tol(self) -> float:
        """How far to go before minima are compared."""
        if not self.level.on_core:
            return max(self._problem.tol, tuning.DESCENT_TOL)
        share = self.sweep_cost / self._space.full_cost
        return max(tuning.CORE_TOL * share, tuning.LEAST_CORE_TOL)

    def move_to(self, level: Level, *, same_objective: bool = False) -> None:
        """Go on at another level."""
        if level != self.level:
            self.level = level
            self._sweeps.change_source(same_objective)

    def change_objective(self) -> None:
        """Earlier scores no longer count."""
        self._sweeps.change_source(False)

    def allow_a_copy(self) -> None:
        """It has the same entries, so the sweeps go on as they were."""
        self.level = self.level._replace(may_copy=True)

    def run(
        self, sweeps: int, tol: float = 0, rival: _native.Rival | None = None, floor: float = -1
    ) -> Task[tuple[Verdict, list[Report]]]:
        """Sweep until there is a verdict, and report each. A squared error of `floor` counts as
        on target. Float64 takes over where it must."""
        problem = self._problem
        reports: list[Report] = []
        target = -math.inf if problem.target_error is None else problem.target_error**2
        target = max(target * (problem.data.energy or 1), floor)
        while True:
            limits = sweeps - len(reports), tol, problem.negligible_error, target, rival
            job = _native.Run(self._sweeps, self._space.source(self.level), *limits)
            yield job
            verdict = job.verdict
            reports += job.reports
            del job  # or its source would outlive its place in the workspace
            if verdict != Verdict.TOO_COARSE:
                return verdict, reports
            self.move_to(self.level._replace(single=False))
            if self.squared_error <= target:
                return Verdict.ON_TARGET, reports
            if len(reports) == sweeps:
                return Verdict.GOING, reports

    def retire(self) -> None:
        """Free its copies of the factors. Only `model` is left."""
        self._retired_score = self.last_score
        vars(self).pop("_sweeps", None)
