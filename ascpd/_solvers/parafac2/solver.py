"""One start of PARAFAC2: compress, descend, search, constrain, finish."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from ascpd import _native
from ascpd._native import Verdict
from ascpd._solvers.base import Factors, Log, Solver
from ascpd._solvers.parafac2 import tuning
from ascpd._solvers.parafac2.descent import Descent, TetheredDescent
from ascpd._solvers.parafac2.problem import SHARED, Parafac2Problem, drawn_start
from ascpd._solvers.starts import Origin
from ascpd._util.jobs import Task
from ascpd._util.random import generator
from ascpd.constraints._plan import ConstraintPlan

Kind = TypeVar("Kind", Descent, TetheredDescent)


class Parafac2Solver(Solver):
    """An iteration is one full sweep, or several on the core, or one try of the search."""

    _log: Log

    def __init__(self, problem: Parafac2Problem, origin: Origin) -> None:
        self._problem, self._origin = problem, origin._replace(factors=[])
        self._rng = generator(origin.seed, 1)
        self._has_searched = origin.kind == "given"
        self._descent: Descent | TetheredDescent
        if origin.kind == "drawn":
            self._descent = self._drawn(
                problem.first_plan, leading=(problem.init, origin.number) == ("svd", 0)
            )
        else:
            factors, filled = problem.compacted(origin.factors), problem.data.filled(origin.factors)
            self._descent = Descent(problem, problem.compact_plan, factors, filled=filled)
        self._stacked: Factors | None = None

    # To the rest of a fit, it is its own model.

    @property
    def model(self) -> Any:
        return self

    @property
    def factors(self) -> Factors:
        if self._stacked is None:
            self._stacked = self._descent.feasible()
        return self._stacked

    @factors.setter
    def factors(self, stacked: Factors) -> None:
        self._stacked = stacked

    def penalty(self) -> float:
        return self._descent.model.penalty()

    @property
    def is_provisional(self) -> bool:
        if isinstance(self._descent, TetheredDescent):
            return self._descent.gap > tuning.ROUGH_GAP
        return self._problem.shape_constraint is not None

    def state(self) -> dict[str, Any]:
        strength = self._descent.strength if isinstance(self._descent, TetheredDescent) else 0
        return {"searched": self._has_searched, "strength": strength}

    def restore(self, state: dict[str, Any]) -> None:
        self._has_searched = state["searched"]
        if state["strength"]:
            strength = min(state["strength"], tuning.USUAL_STRENGTH)
            self._descent = TetheredDescent(self._problem, self.factors, False, strength)

    def retire(self) -> None:
        vars(self).pop("_log", None)  # which leads back here, and would keep the data alive

    def approach(self, log: Log) -> Task[None]:
        self._log, problem = log, self._problem
        if isinstance(self._descent, Descent):
            descent = yield from self._descend(self._descent)
            if problem.shape_constraint:
                self._descent = descent.tethered()
        if isinstance(self._descent, TetheredDescent):
            yield from self._tether(self._descent, self._rough_tol, tuning.ROUGH_GAP)
            yield from self._search(self._descent, self._try_tethered, tuning.TETHERED_PATIENCE)

    def conclude(self, *_: object) -> Task[None]:
        descent, tol = self._descent, self._problem.tol
        if isinstance(descent, TetheredDescent):
            descent.leave_the_core()
            yield from self._tether(descent, tol, tuning.GAP, is_last=True)
        else:
            if descent.on_core and tol > 0 and not self._problem.core.is_exact:
                yield from self._sweep(descent, self._core_tol)
            descent.leave_the_core()
            while True:
                yield from self._sweep(descent, tol, is_last=True)

    @property
    def _rough_tol(self) -> float:
        return max(self._problem.tol, tuning.ROUGH_TOL)

    @property
    def _core_tol(self) -> float:
        """Cheap sweeps go further, so that few full ones are left."""
        problem = self._problem
        share = problem.core.sweep_cost(problem.rank) / problem.data.sweep_cost(problem.rank)
        return problem.tol * min(max(share, tuning.LEAST_SHARE), 1)

    def _drawn(self, plan: ConstraintPlan, leading: bool = False) -> Descent:
        factors = drawn_start(self._problem, plan, self._rng, leading)
        return Descent(self._problem, plan, factors, tuning.DAMPING)

    def _descend(self, descent: Descent) -> Task[Descent]:
        """To a good minimum, under all constraints but that on the evolving mode."""
        problem = self._problem
        most = tuning.UNTETHERED_ITERATIONS if problem.shape_constraint else math.inf
        if not descent.on_core and (yield from self._gains_from_the_core(descent)):
            self._descent = descent = Descent(problem, descent.plan, descent.model.factors)
        yield from self._sweep(descent, self._tol_for(descent), most=most)
        if descent.plan is problem.first_plan is not problem.opening_plan:
            self._descent = descent = Descent(problem, problem.opening_plan, descent.model.factors)
            yield from self._sweep(descent, self._tol_for(descent), most=most)
        if descent.on_core and not (self._has_searched or problem.shape_constraint):
            yield from self._try_for_the_target(descent)
            descent = yield from self._search(descent, self._try, tuning.PATIENCE)
        if descent.plan is not problem.compact_plan:
            self._descent = descent = descent.constrained()
            yield from self._sweep(descent, self._tol_for(descent), most=most)
        if problem.data.has_holes and descent.on_core:
            descent.leave_the_core()
            yield from self._sweep(descent, self._tol_for(descent), most=most)
        return descent

    def _tol_for(self, descent: Descent) -> float:
        if self._problem.shape_constraint:
            return max(self._problem.tol, tuning.UNTETHERED_TOL)
        return max(self._core_tol, tuning.ROUGH_TOL) if descent.on_core else self._rough_tol

    def _gains_from_the_core(self, descent: Descent) -> Task[bool]:
        """Whether a model that was not drawn has far to go."""
        if self._problem.data.has_holes and self._has_searched:
            return False  # it fills the holes better than the core does
        if SHARED not in descent.plan.free or not self._has_searched:
            return True
        yield from self._sweep(descent, 0, most=1)
        before = descent.score
        yield from self._sweep(descent, 0, most=1)
        return descent.score.lead_over(before) > tuning.FLAT_PROBE * before.size

    def _try_for_the_target(self, descent: Descent) -> Task[None]:
        problem = self._problem
        error = problem.data.relative(descent.score.misfit.squared_error)
        if error < tuning.NEAR_TARGET * (problem.target_error or 0) and not problem.core.is_exact:
            plan, factors = problem.compact_plan, descent.constrained().model.factors
            self._descent = Descent(problem, plan, factors, filled=problem.core.filled)
            yield from self._sweep(self._descent, self._rough_tol)
            self._descent = descent

    def _search(
        self, best: Kind, attempt: Callable[[Kind, int], Task[Kind]], patience: int
    ) -> Task[Kind]:
        """PARAFAC2 has many local minima, and descents on the core are cheap."""
        problem = self._problem
        budget = max(tuning.BUDGET, tuning.BUDGET_SWEEPS * problem.data.sweep_cost(problem.rank))
        sweeps, misses = max(tuning.LEAST_TRY_SWEEPS, 2 * best.sweeps.age), 0
        budget -= best.sweeps.age * best.sweep_cost
        while misses < patience and budget > 0 and problem.rank > 1:
            if self._has_searched or best.is_exact_fit:
                break
            other = yield from attempt(best, sweeps)
            budget -= other.sweeps.age * other.sweep_cost
            lead = best.report[2] - other.report[2]
            misses = 0 if lead > tuning.BETTER_MINIMUM * abs(best.report[2]) else misses + 1
            if lead > 0:
                self._descent, self._stacked, best = other, None, other
            self._log.add([best.report])
        self._has_searched = True
        return best

    def _try(self, best: Descent, sweeps: int) -> Task[Descent]:
        """It gives up once it is clearly the worse, and else goes on until it settles."""
        other = self._drawn(self._problem.opening_plan)
        rival = _native.Rival(best.score, 0, sweeps)
        yield from other.run(tuning.WINNING_TRY * sweeps, self._tol_for(other), rival)
        return other

    def _try_tethered(self, best: TetheredDescent, sweeps: int) -> Task[TetheredDescent]:
        """One that is still far from PARAFAC2's form has too low an error, and does not count."""
        opening = self._drawn(self._problem.opening_plan)
        yield from opening.run(sweeps, self._tol_for(opening))
        other = opening.constrained().tethered()
        if not best.on_core:
            other.leave_the_core()
        while other.sweeps.age < sweeps:
            if (yield from other.advance(self._rough_tol, tuning.ROUGH_GAP)):
                break
        return other if other.gap <= max(tuning.ROUGH_GAP, best.gap) else best

    def _sweep(
        self, descent: Descent, tol: float, *, most: float = math.inf, is_last: bool = False
    ) -> Task[None]:
        """Until progress falls below `tol`. If these are the last, that ends the start."""
        problem, verdict = self._problem, Verdict.GOING
        floor = (problem.target_error or 0) ** 2 * problem.data.energy or -1
        while verdict != Verdict.SETTLED and most > 0:
            # The first iterations gain most, and are short so that a callback sees that.
            stride = min(max(descent.sweeps.age, 1), tuning.CORE_SWEEPS) if descent.on_core else 1
            self._stacked = None
            verdict = yield from descent.run(stride, tol, floor=floor)
            self._log.add([descent.report], is_last and tol > 0 and verdict == Verdict.SETTLED)
            floor, most = -1 if verdict == Verdict.ON_TARGET else floor, most - 1

    def _tether(
        self, descent: TetheredDescent, tol: float, gap: float, *, is_last: bool = False
    ) -> Task[None]:
        """Until the profiles are within `gap` of PARAFAC2's form, and progress is below `tol`."""
        settled = False
        while is_last or not settled:
            self._stacked = None
            settled = yield from descent.advance(tol, gap)
            self._log.add([descent.report], is_last and tol > 0 and settled)
