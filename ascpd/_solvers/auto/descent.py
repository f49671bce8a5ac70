"""Sweeps from one start. The loop is in src_cpp/methods/descent.cpp; this gives it its source."""

import math
from enum import Enum
from functools import cached_property
from typing import Any

from ascpd import _native
from ascpd._native import Verdict
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.workspace import Level, Recipe, Workspace
from ascpd._solvers.base import Factors, Problem, Report


class Maturity(Enum):
    """How far a start may be trusted."""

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
        maturity: Maturity,
        shrinkage: float | None = None,
        modes: list[int] | None = None,
    ) -> None:
        self.shrinkage = problem.shrinkage if shrinkage is None else shrinkage
        self._problem, self._space, self.level = problem, space, level
        self.model = problem.model(factors, modes or problem.data.sweep_order)
        # With most entries missing, columns that are kept apart are apt to overfit.
        spreads = maturity is Maturity.RANDOM and problem.data.mostly_observed
        damping = 0 if maturity is Maturity.FITTED else tuning.DAMPING
        # Where most is missing, an empty slice is an ordinary one, and gets a typical row.
        empty = problem.unobserved if problem.data.mostly_observed else {}
        price = _native.Shrinkage(
            problem.bulk_price(self.shrinkage), problem.coverage * problem.curvature, empty
        )
        self._settings = price, damping, spreads * tuning.SPREADING_SWEEPS

    @cached_property
    def _sweeps(self) -> _native.Descent:
        """Made on first use, since it copies the factors and some descents never run."""
        return _native.Descent(self.model, *self._settings)

    @property
    def age(self) -> int:
        """The sweeps so far."""
        return self._sweeps.age

    @property
    def score(self) -> _native.Score:
        return self._sweeps.score

    @property
    def squared_error(self) -> float:
        return self.score.misfit.squared_error

    @property
    def error(self) -> float:
        return self._problem.data.relative(self.squared_error)

    @property
    def sweep_cost(self) -> float:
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
        self, sweeps: int, tol: float, rival: _native.Rival | None = None
    ) -> tuple[Verdict, list[Report]]:
        """Sweep until there is a verdict, and report each, or on a core or against a rival only
        the last. Float64 takes over where it must."""
        problem = self._problem
        reports: list[Report] = []
        end, first = self.age + sweeps, -1 if rival or self.level.on_core else 0
        target = -math.inf if problem.target_error is None else problem.target_error**2
        limits = problem.negligible_error, target * (problem.data.energy or 1)
        while True:
            source = self._space.source(self.level)
            verdict, trace = self._sweeps.run(source, end - self.age, tol, *limits, rival)
            exact = source.is_exact
            reports += [Report.of(score.misfit, exact, score.objective) for score in trace[first:]]
            del source  # or it would outlive its place in the workspace
            if verdict != Verdict.TOO_COARSE:
                return verdict, reports
            self.move_to(self.level._replace(single=False))
            if self.error <= (problem.target_error or -1):
                return Verdict.ON_TARGET, reports

    def retire(self) -> None:
        """Free its copies of the factors. Only `model` is left."""
        vars(self).pop("_sweeps", None)

    def state(self) -> dict[str, Any]:
        """All but the model's factors."""
        recipe = self.level.recipe
        level = self.level._asdict()
        level["recipe"] = recipe and [recipe.allowance, recipe.fill]
        return {"level": level, "sweeps": self._sweeps.state}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`."""
        recipe = state["level"]["recipe"]
        self.level = Level(**{**state["level"], "recipe": recipe and Recipe(*recipe)})
        self._sweeps.state = state["sweeps"]
