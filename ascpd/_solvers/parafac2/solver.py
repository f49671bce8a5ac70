"""One start of PARAFAC2: compress, descend, search, constrain, finish."""

import math
from typing import Any

from ascpd import _native
from ascpd._native import Verdict
from ascpd._solvers.base import Factors, Log, Solver
from ascpd._solvers.parafac2 import tuning
from ascpd._solvers.parafac2.descent import Descent, TetheredDescent
from ascpd._solvers.parafac2.problem import SHARED, Parafac2Problem, drawn_start
from ascpd._solvers.starts import Origin
from ascpd._util.jobs import Task
from ascpd._util.random import generator


class Parafac2Solver(Solver):
    """An iteration is one full sweep, or several on the core, or one try of the search."""

    _log: Log

    def __init__(self, problem: Parafac2Problem, origin: Origin) -> None:
        self._problem, self._origin = problem, origin._replace(factors=[])
        self._rng = generator(origin.seed, 1)
        self._strength = tuning.FIRST_STRENGTH
        self._has_searched = origin.kind == "given"
        self._descent: Descent | TetheredDescent
        if origin.kind == "drawn":
            self._descent = self._drawn(leading=(problem.init, origin.number) == ("svd", 0))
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
        tethered = isinstance(self._descent, TetheredDescent)
        return {"searched": self._has_searched, "strength": self._strength * tethered}

    def restore(self, state: dict[str, Any]) -> None:
        self._has_searched = state["searched"]
        if state["strength"]:
            self._strength = min(state["strength"], tuning.USUAL_STRENGTH)
            self._descent = TetheredDescent(self._problem, self.factors, on_core=False)

    def retire(self) -> None:
        vars(self).pop("_log", None)  # which leads back here, and would keep the data alive

    def approach(self, log: Log) -> Task[None]:
        self._log, problem = log, self._problem
        if isinstance(self._descent, Descent):
            descent = yield from self._descend(self._descent)
            if problem.shape_constraint:
                self._descent = TetheredDescent(problem, descent.stacked(), descent.on_core)
        if isinstance(self._descent, TetheredDescent):
            yield from self._tether(self._descent, tuning.ROUGH_TOL, tuning.ROUGH_GAP)

    def conclude(self, *_: object) -> Task[None]:
        descent, tol = self._descent, self._problem.tol
        if isinstance(descent, TetheredDescent):
            descent.leave_the_core()
            yield from self._tether(descent, tol, tuning.GAP, is_last=True)
        else:
            if descent.on_core and 0 < tol < tuning.ROUGH_TOL and not self._problem.core.is_exact:
                yield from self._sweep(descent, tol)
            descent.leave_the_core()
            while True:
                yield from self._sweep(descent, tol, is_last=True)

    def _drawn(self, leading: bool) -> Descent:
        factors = drawn_start(self._problem, self._rng, leading)
        return Descent(self._problem, self._problem.opening_plan, factors, tuning.DAMPING)

    def _descend(self, descent: Descent) -> Task[Descent]:
        """To a good minimum, under all constraints but that on the evolving mode."""
        problem, tol = self._problem, max(self._problem.tol, tuning.ROUGH_TOL)
        if not descent.on_core and (yield from self._gains_from_the_core(descent)):
            self._descent = descent = Descent(problem, descent.plan, descent.model.factors)
        yield from self._sweep(descent, tol)
        if descent.on_core and not self._has_searched:
            yield from self._try_for_the_target(descent)
            descent = yield from self._search(descent, tol)
        if descent.plan is not problem.compact_plan:
            self._descent = descent = descent.constrained()
            yield from self._sweep(descent, tol)
        if problem.data.has_holes and descent.on_core:
            descent.leave_the_core()
            yield from self._sweep(descent, tol)
        return descent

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
        if error < tuning.NEAR_TARGET * (problem.target_error or 0) and not self.is_provisional:
            plan, factors = problem.compact_plan, descent.constrained().model.factors
            self._descent = Descent(problem, plan, factors, filled=problem.core.filled)
            yield from self._sweep(self._descent, max(problem.tol, tuning.ROUGH_TOL))
            self._descent = descent

    def _search(self, best: Descent, tol: float) -> Task[Descent]:
        """PARAFAC2 has many local minima, and descents on the core are cheap."""
        problem = self._problem
        budget = max(tuning.BUDGET, tuning.BUDGET_SWEEPS * problem.data.sweep_cost(problem.rank))
        sweeps, misses = max(tuning.LEAST_TRY_SWEEPS, 2 * best.sweeps.age), 0
        budget -= best.sweeps.age * best.sweep_cost
        while misses < tuning.PATIENCE and budget > 0 and problem.rank > 1:
            if problem.data.relative(best.score.misfit.squared_error) < tuning.EXACT_FIT:
                break
            rival, other = _native.Rival(best.score, 0, sweeps), self._drawn(leading=False)
            yield from other.run(sweeps, tol, rival)
            budget -= other.sweeps.age * other.sweep_cost
            lead = other.score.lead_over(best.score)
            misses = 0 if lead > tuning.BETTER_MINIMUM * best.score.size else misses + 1
            if lead > 0:
                self._descent = best = other
                yield from self._sweep(best, tol)
            else:
                self._log.add([best.report])
        self._has_searched = True
        return best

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
        if not descent.sweeps.age:
            descent.tighten(self._strength)
        settled, before = False, math.inf
        while is_last or not settled:
            self._stacked = None
            yield from descent.run(tuning.TETHERED_SWEEPS, 0)
            wider, report = descent.gap, descent.report
            descent.tighten(self._strength)
            objective = report[2]
            change = abs(before - objective) - descent.score.misfit.noise
            is_still = change <= 2 * tol * tuning.TETHERED_SWEEPS * abs(objective)
            is_still |= 2 * objective < tuning.EXACT_FIT**2 * self._problem.data.energy
            is_close = descent.gap <= gap or self._strength >= tuning.MOST_STRENGTH
            settled, before = is_still and is_close, objective
            stalls = descent.gap > max(tuning.SHRINKING * wider, gap)
            if self._strength < tuning.USUAL_STRENGTH or stalls:
                self._strength = min(tuning.GROWTH * self._strength, tuning.MOST_STRENGTH)
            self._log.add([report], is_last and tol > 0 and settled)
