"""One start of the default while it is under way: its best descent, and who hears of it."""

import math

from ascpd._native import Verdict
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.descent import Descent, StartKind
from ascpd._solvers.auto.workspace import Level, Recipe, Workspace
from ascpd._solvers.base import Factors, Log, Problem
from ascpd._solvers.starts import Origin
from ascpd._util.jobs import Task


class Course:
    """An iteration is one full sweep, or about as much work on a core, or one try of the search."""

    log: Log

    def __init__(self, problem: Problem, space: Workspace, origin: Origin) -> None:
        self.problem, self.space = problem, space
        self.origin = origin._replace(factors=[])  # the descent has them, and they may be large
        kind = StartKind.RANDOM if origin.kind == "drawn" else StartKind.FITTED
        self.descent = Descent(problem, space, origin.factors, Level(), kind)
        self.earlier_sweeps = 0  # that the descent's first factors are worth
        self.has_searched = False  # for a better minimum

    def restart(self, factors: Factors, level: Level) -> None:
        """Go on from fitted factors."""
        self.descent = Descent(self.problem, self.space, factors, level)

    def adopt(self, descent: Descent) -> None:
        """End an iteration with that descent as the best."""
        self.descent = descent
        self.log.add([descent.report])

    def sweep(
        self, tol: float = 0, most: float = math.inf, *, floor: float = -1, is_last: bool = False
    ) -> Task[Verdict]:
        """Until progress falls below `tol`, or the squared error to `floor`, or for `most` sweeps.
        If these are the last, settling ends the start."""
        descent, cost = self.descent, self.descent.sweep_cost
        stride = 1
        if descent.level.on_core:
            stride = min(tuning.CORE_SWEEPS, math.ceil(self.space.full_cost / cost))
        batch = math.ceil(tuning.BATCH_COST / (stride * cost))
        while True:
            sweeps = int(min(stride * min(batch, self.log.room), most))
            verdict, reports = yield from descent.run(sweeps, tol, floor=floor)
            settled = verdict == Verdict.SETTLED
            self.log.add(
                reports[stride - 1 : -1 : stride] + reports[-1:], settled and is_last and tol > 0
            )
            most -= len(reports)
            if settled or most <= 0 or descent.squared_error <= floor:
                return verdict

    def compress(self) -> None:
        """Move to a core, if one pays. It may drop what is small beside the error so far, and the
        model so far fills its holes."""
        descent, error, fill = self.descent, self.descent.squared_error, None
        if self.problem.coverage < 1 and descent.age > 0:
            fill = descent.model.factors
            if (old := self.space.compression(descent.level.recipe)) is not None:
                error, old = max(error - old.staleness(fill), 0), None
        # Rounded to a power of two, so that other starts can share the compression.
        share = tuning.DROPPED_SHARE * error
        recipe = Recipe(math.ldexp(0.75, math.frexp(share)[1]) if share else 0.0, fill)
        pays = self.space.compression(recipe) is not None
        descent.move_to(Level(recipe, on_core=True) if pays else Level())

    def leave_the_core(self, *, same_objective: bool = True) -> None:
        """Few sweeps may be left, so a copy of the tensor waits until they would have paid."""
        level = Level(self.descent.level.recipe, may_copy=False)
        self.descent.move_to(level, same_objective=same_objective)
