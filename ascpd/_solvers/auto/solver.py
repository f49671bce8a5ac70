"""The default's stages. Each runs an iteration, or names the next stage, or both."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ascpd import _native
from ascpd._data.data import Compression, Tangent
from ascpd._native import Verdict
from ascpd._solvers import starts
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.correction import correct
from ascpd._solvers.auto.descent import Descent, Maturity
from ascpd._solvers.auto.escapes import Escape, Redraw, Sketch, Swap, Whiten
from ascpd._solvers.auto.search import Search, Tally
from ascpd._solvers.auto.workspace import Level, Recipe, Workspace
from ascpd._solvers.base import Factors, Problem, Report, Solver
from ascpd._solvers.final import final_model, weighted
from ascpd._solvers.starts import Origin
from ascpd._util.random import generator
from ascpd.constraints._gauge import suited
from ascpd.constraints._plan import plan_constraints


@dataclass
class Position:
    """Where a solver stands among its stages."""

    stage: str
    relaxed_iterations: int = 0
    fills: int = 0  # times that a core's holes were filled anew
    last_gain: float = 1.0  # of the last check, as a share of the error
    finishing_sweeps: int = 0
    core_error: float = 0.0  # squared, when the core was left
    searched: bool = False  # or bound to search, whatever the target


class AutoSolver(Solver):
    """An iteration is one full sweep, or about as much work on a core, or one try of the search."""

    def __init__(
        self,
        problem: Problem,
        space: Workspace,
        origin: Origin,
        escapes: Sequence[Escape] | None = None,
    ) -> None:
        self._problem, self._space = problem, space
        self._origin = origin._replace(factors=[])  # the descent has them, and they may be large
        drawn = origin.kind == "drawn"
        maturity = Maturity.RANDOM if drawn else Maturity.FITTED
        self._descent = Descent(problem, space, origin.factors, Level(), maturity)
        if escapes is None:
            escapes = (
                [Swap()]
                if origin.kind == "given"
                else [Sketch(_short_fit), Swap(), Whiten(_short_fit), Redraw()]
            )
        self._search = Search(problem, space, self._origin, escapes)
        self._relaxed: AutoSolver | None = None
        if drawn and not problem.plan.suits_random_starts:
            self._relaxed, self._at = self._relaxed_solver(), Position("relax")
        else:
            self._at = Position("thin" if drawn else "probe")

    @property
    def model(self) -> _native.Model:
        return self._descent.model

    @property
    def shrinkage(self) -> float:
        return self._descent.shrinkage

    def iterate(self, iteration: int, most: int = 1) -> list[Report]:
        while not (reports := self.stages[self._at.stage](self, most)):
            pass
        return reports

    def fit_roughly(self, iterations: int) -> bool:
        """Run all but the last stages. True once they are over, or the target is in sight."""
        while iterations > 0 and self._at.stage not in _LAST_STAGES:
            reports = self.stages[self._at.stage](self, iterations)
            iterations -= len(reports)
            if reports and self._descent.error <= (self._problem.target_error or -1):
                return True
        return self._at.stage in _LAST_STAGES

    def retire(self) -> None:
        self._descent.retire()
        self._relaxed = None

    def state(self) -> dict[str, Any]:
        relaxed = self._relaxed if self._at.stage == "relax" else None
        return {
            "position": asdict(self._at),
            "shrinkage": self.shrinkage,
            "descent": self._descent.state(),
            "tally": asdict(self._search.tally),
            "relaxed": relaxed and {"factors": relaxed.model.factors, **relaxed.state()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._at, self._search.tally = Position(**state["position"]), Tally(**state["tally"])
        if state["shrinkage"] != self.shrinkage:
            self._descent = self._copy_of(self._descent, state["shrinkage"])
        self._descent.restore(state["descent"])
        if self._relaxed and state["relaxed"]:
            self._relaxed.model.factors = state["relaxed"]["factors"]
            self._relaxed.restore(state["relaxed"])

    def _relax(self, most: int) -> list[Report]:
        """Fit with signs as the only constraint. Imposed on random factors, structure locks in a
        poor minimum, and a penalty wipes out components before they fit anything."""
        problem, relaxed, at = self._problem, self._relaxed, self._at
        assert relaxed is not None
        left = tuning.RELAXED_ITERATIONS - at.relaxed_iterations
        least = math.ceil(tuning.RELAXED_COST / self._space.full_cost)
        stride = min(max(least, min(at.relaxed_iterations, tuning.RELAXED_STRIDE)), left)
        done = relaxed.fit_roughly(stride)
        # One sweep under the constraints turns it into a model that could be returned.
        factors = suited(problem.plan, relaxed.model.factors)
        level = relaxed._descent.level._replace(single=True)
        self._descent = Descent(problem, self._space, factors, level, Maturity.FITTED)
        at.relaxed_iterations += stride
        if done or stride == left:
            at.stage, self._search.tally.descent_sweeps = "descend", relaxed._descent.age
        return self._descent.run(1, 0)[1]

    def _thin(self, most: int) -> list[Report]:
        """If one mode is far longer than the others, a sample of its slices tells their factors."""
        problem, space, origin = self._problem, self._space, self._origin
        costly = space.compressor.may_pay and space.compressor.core_share > tuning.COSTLY_CORE
        self._at.stage = "probe" if costly else "compress"
        shape, count = problem.data.shape, tuning.SLICES_PER_COMPONENT * max(problem.rank, 10)
        mode = int(np.argmax(shape))
        if shape[mode] < tuning.THINNING * max(count, sum(shape) - shape[mode]):
            return []
        data = problem.data.thinned(mode, count, generator(origin.seed, 4))
        if data is None or data.energy == 0:
            return []
        factors = [f[:count] if m == mode else f for m, f in enumerate(self.model.factors)]
        empty = {m: rows for m, rows in problem.unobserved.items() if m != mode}
        sample = replace(problem, data=data, target_error=None, unobserved=empty)
        room = Workspace(data, problem.rank, problem.seed)
        solver = AutoSolver(sample, room, origin._replace(factors=factors))
        solver.fit_roughly(int(tuning.THINNED_SWEEPS * space.full_cost / room.full_cost))
        factors = solver.model.factors
        factors[mode] = np.tile(factors[mode].mean(axis=0), (shape[mode], 1))
        factors = starts.without_unobserved(problem, factors)
        rows = Descent(problem, space, factors, Level(), Maturity.FITTED, modes=[mode])
        reports = rows.run(1 if problem.coverage == 1 else tuning.FILLING_SWEEPS, 0)[1]
        self._descent = Descent(problem, space, rows.model.factors, Level(), Maturity.FITTED)
        self._at.stage = "descend"
        self._search.tally.descent_sweeps = solver._descent.age
        return reports[-1:]

    def _probe(self, most: int) -> list[Report]:
        """Two full sweeps tell if a costly compression would pay, or a start is nearly done."""
        descent, before = self._descent, self._descent.score
        reports = descent.run(1, 0)[1]
        if descent.age >= 2:
            score = descent.score
            change = abs(score.lead_over(before)) - score.misfit.noise
            if change > tuning.STEEP_PROBE * score.size:
                self._at.stage = "compress"
            else:
                flat = self._origin.kind != "drawn" and change <= tuning.FLAT_PROBE * score.size
                self._at.stage = "search" if flat else "descend"
        return reports

    def _compress(self, most: int) -> list[Report]:
        """Move to a core, if one pays. It may drop what is small beside the error so far, and the
        model so far fills its holes."""
        descent, error, fill = self._descent, self._descent.squared_error, None
        if self._problem.coverage < 1 and descent.age > 0:
            fill = descent.model.factors
            if (old := self._space.compression(descent.level.recipe)) is not None:
                error, old = max(error - old.staleness(fill), 0), None
        # Rounded to a power of two, so that other starts can share the compression.
        share = tuning.DROPPED_SHARE * error
        recipe = Recipe(math.ldexp(0.75, math.frexp(share)[1]) if share else 0.0, fill)
        pays = self._space.compression(recipe) is not None
        descent.move_to(Level(recipe, on_core=True) if pays else Level())
        self._at.stage = "descend"
        return []

    def _descend(self, most: int) -> list[Report]:
        """Sweep until progress stalls. A descent that crawls pauses for a try now and then."""
        descent, level = self._descent, self._descent.level
        if rescued := self._search.rescue(descent):
            return self._adopt(rescued)
        sweeps = self._core_sweeps() if level.on_core else self._batch(most)
        sweeps = min(sweeps, self._search.sweeps_to_rescue(descent))
        verdict, reports = descent.run(sweeps, descent.rough_tol)
        core = self._space.compression(level.recipe) if level.on_core else None
        if core and core.dropped > tuning.DROPPED_LIMIT * descent.squared_error > 0:
            self._at.stage = "compress"
        elif verdict == Verdict.SETTLED and core and self._needs_a_fresh_fill(core):
            self._at.stage, self._at.fills = "compress", self._at.fills + 1
        elif verdict == Verdict.SETTLED:
            self._search.tally.descent_sweeps += descent.age
            near = descent.error < tuning.NEAR_TARGET * (self._problem.target_error or 0)
            self._at.stage = "correct" if core and near and not self._at.searched else "search"
        return reports[-1:] if core else reports

    def _seek(self, most: int) -> list[Report]:
        """Try for a better local minimum, on clear evidence or while it is cheap."""
        if better := self._search.try_next(self._descent):
            return self._adopt(better)
        self._at.stage, self._at.searched = "restrain", True
        return []

    def _restrain(self, most: int) -> list[Report]:
        """If a component leans into the holes, shrink more, for as long as that draws it out. One
        that stays where it is, is there because the data say so."""
        problem, descent = self._problem, self._descent
        self._at.stage = "polish"
        if not problem.may_shrink_more or not 0 < descent.shrinkage < tuning.MOST_SHRINKAGE:
            return []
        presence = problem.presence(descent.model.factors).min()
        if presence >= tuning.ENOUGH_PRESENCE:
            self.is_supported = True
            return []
        strength = min(tuning.SHRINKAGE_STEP * descent.shrinkage, tuning.MOST_SHRINKAGE)
        firmer = self._copy_of(descent, strength)
        firmer.run(tuning.LEAST_TRY_SWEEPS, firmer.rough_tol)
        if problem.presence(firmer.model.factors).min() <= tuning.DRAWN_OUT * presence:
            return self._adopt(descent)
        self._at.stage = "restrain"
        return self._adopt(firmer)

    def _polish(self, most: int) -> list[Report]:
        """Whatever crawling is left before `tol` is met, is cheaper on the core."""
        descent = self._descent
        tol = max(tuning.POLISH * self._problem.tol, tuning.LEAST_CORE_TOL)
        if not descent.level.on_core or tol >= descent.rough_tol:
            self._at.stage = "correct"
            return []
        verdict, reports = descent.run(self._core_sweeps(), tol)
        if verdict != Verdict.GOING:
            self._at.stage = "correct"
        return reports[-1:]

    def _correct(self, most: int) -> list[Report]:
        """If a stream's core came with a tangent, go on there, without a read."""
        problem, descent, at = self._problem, self._descent, self._at
        tangent, at.stage = self._tangent(), "finish"
        if tangent is None or descent.shrinkage:
            return []
        factors, error = descent.model.factors, descent.squared_error
        found = correct(problem, tangent, factors, error, self._space.full_cost)
        descent.model.factors = found.factors
        if at.searched:
            at.stage = "check"
        return [found.report]

    def _check(self, most: int) -> list[Report]:
        """One read measures the model and makes the tangent at it. If that has nothing left to
        gain, the model is the result. If the gains fall off slowly, full sweeps take over."""
        problem, descent, at = self._problem, self._descent, self._at
        tangent, factors, core_error = self._tangent(), descent.model.factors, descent.squared_error
        assert tangent is not None
        model = weighted(problem, *final_model(problem, factors))
        tangent, error = tangent.at(model, problem.is_single_enough(model, core_error))
        found = correct(problem, tangent, factors, error, self._space.full_cost)
        least = tuning.MISLEADING_CORE * core_error - tuning.CORE_ROUNDING * problem.data.energy
        misled = found.report.squared_error < least
        done = found.gain <= problem.tol or error <= problem.negligible_error
        if done and problem.tol > 0 and not misled:
            return [Report(error, False, True, error / 2 + descent.model.penalty())]
        if done or misled or found.gain > tuning.SLOW_DECAY * at.last_gain:
            at.stage, at.core_error = "finish", core_error
            descent.move_to(Level(descent.level.recipe, may_copy=False))
        descent.model.factors, at.last_gain = found.factors, found.gain
        return [found.report]

    def _finish(self, most: int) -> list[Report]:
        """Full sweeps until `tol` is met."""
        descent, tol = self._descent, self._problem.tol
        if descent.level.on_core:
            self._at.core_error = descent.squared_error
            descent.move_to(Level(descent.level.recipe, may_copy=False), same_objective=True)
        # Few sweeps may be left, so a copy waits until they would have paid for it.
        waiting = tuning.SWEEPS_BEFORE_COPY - self._at.finishing_sweeps
        if waiting <= 0:
            descent.allow_a_copy()
        verdict, reports = descent.run(self._batch(most if waiting <= 0 else 1), tol)
        self._at.finishing_sweeps += len(reports)
        tried = verdict == Verdict.SETTLED or self._at.finishing_sweeps >= tuning.NEAR_SWEEPS
        # Asked only while sweeps run one at a time, so that batches change nothing.
        misled = descent.squared_error < tuning.MISLEADING_CORE * self._at.core_error
        if (
            misled
            and waiting > 0
            and verdict != Verdict.ON_TARGET
            and descent.error > tuning.EXACT_FIT
        ):
            # What the search found on such a core says little, so it begins again on the tensor.
            descent.move_to(Level(descent.level.recipe))
            self._at.stage, self._at.searched, self._at.core_error = "descend", True, 0.0
            self._search.tally.failures = [0] * len(self._search.tally.failures)
        elif tried and not self._at.searched and verdict != Verdict.ON_TARGET:
            descent.move_to(Level(descent.level.recipe, on_core=True))
            self._at.stage, self._at.searched = "descend", True
        elif verdict == Verdict.SETTLED and tol > 0:
            reports[-1] = reports[-1]._replace(settled=True)
        return reports

    def _tangent(self) -> Tangent | None:
        level = self._descent.level
        core = self._space.compression(level.recipe) if level.on_core else None
        return core.tangent if core else None

    def _needs_a_fresh_fill(self, core: Compression) -> bool:
        stale = core.staleness(self._descent.model.factors)
        matters = stale > tuning.STALE_SHARE * self._descent.squared_error
        return matters and self._at.fills < tuning.MOST_FILLS

    def _copy_of(self, descent: Descent, shrinkage: float) -> Descent:
        factors, level = descent.model.factors, descent.level
        return Descent(self._problem, self._space, factors, level, Maturity.FITTED, shrinkage)

    def _core_sweeps(self) -> int:
        return min(tuning.CORE_SWEEPS, math.ceil(self._space.full_cost / self._descent.sweep_cost))

    def _batch(self, most: int) -> int:
        return min(most, math.ceil(tuning.BATCH_COST / self._space.full_cost))

    def _adopt(self, descent: Descent) -> list[Report]:
        self._descent, exact = descent, self._space.source(descent.level).is_exact
        return [Report.of(descent.score.misfit, exact, descent.score.objective)]

    def _relaxed_solver(self) -> "AutoSolver":
        relaxed = self._relaxed_problem()
        return type(self)(relaxed, self._space, starts.origin_of(relaxed, self._origin.number))

    def _relaxed_problem(self) -> Problem:
        problem = self._problem
        signs = ["nonnegative" if sign else None for sign in problem.plan.nonnegative]
        plan = plan_constraints(signs, problem.data.shape, problem.rank)
        init = problem.init if isinstance(problem.init, str) else "random"
        return replace(problem, plan=plan, tol=tuning.RELAXED_TOL, init=init, may_shrink_more=False)

    stages: ClassVar[dict[str, Callable[[Any, int], list[Report]]]] = {
        "relax": _relax,
        "thin": _thin,
        "probe": _probe,
        "compress": _compress,
        "descend": _descend,
        "search": _seek,
        "restrain": _restrain,
        "polish": _polish,
        "correct": _correct,
        "check": _check,
        "finish": _finish,
    }


_LAST_STAGES = ("polish", "correct", "check", "finish")


def _short_fit(rng: np.random.Generator, problem: Problem) -> Factors:
    origin = Origin(starts.random_start(problem, rng), seed=int(rng.integers(2**63)))
    space = Workspace(problem.data, problem.rank, problem.seed)
    solver = AutoSolver(problem, space, origin, [Swap()])
    solver.fit_roughly(tuning.WHITENED_ITERATIONS)
    return solver.model.factors
