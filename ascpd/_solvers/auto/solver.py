"""The default, for every loss: start, compress, descend, search, finish."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ascpd import _native
from ascpd._data.data import Compression
from ascpd._native import Verdict
from ascpd._solvers import starts
from ascpd._solvers.auto import batches, correction, pruning, tuning
from ascpd._solvers.auto.course import Course
from ascpd._solvers.auto.descent import Descent
from ascpd._solvers.auto.escapes import (
    Escape,
    Redraw,
    Restart,
    Sketch,
    Swap,
    Swaps,
    Whiten,
)
from ascpd._solvers.auto.openings import Opening
from ascpd._solvers.auto.search import Search
from ascpd._solvers.auto.threshold import Calibration
from ascpd._solvers.auto.widening import Widen
from ascpd._solvers.auto.workspace import Level, Workspace
from ascpd._solvers.base import Countdown, Effort, Ended, Factors, Log, Problem, Solver
from ascpd._solvers.starts import Origin
from ascpd._solvers.terms_problem import TermsProblem
from ascpd._util.jobs import Task


class AutoSolver(Course, Solver):
    """Every start approaches a minimum, and only the best is concluded."""

    def __init__(
        self,
        problem: Problem,
        space: Workspace,
        origin: Origin,
        escapes: Sequence[Escape] | None = None,
    ) -> None:
        super().__init__(problem, space, origin)
        escapes = _escapes(problem, origin) if escapes is None else escapes
        self._search = Search(problem, space, self.origin, escapes)
        self._calibration = Calibration(problem, origin.number == 0)

    @property
    def model(self) -> _native.Model:
        return self.descent.model

    @property
    def score(self) -> _native.Score | None:
        return self.descent.last_score if self.problem.shrinkage else None

    def approach(self, log: Log) -> Task[None]:
        self.log = log
        if (yield from Opening(self, self._calibration, fit_roughly).run()):
            yield from self._descend()
        yield from self._try_for_the_target()
        yield from self._seek(on_evidence=self.problem.effort is not Effort.THOROUGH)

    def conclude(self, has_raced: bool) -> Task[None]:
        if has_raced:
            self.space.forget_sources()  # what they hold may depend on how the starts took turns
            self._calibration.resume()
        yield from self._seek()
        if self._calibration.adjust(self, settled=True):  # the search has found smaller residuals
            yield from self._descend()
        if self.descent.level.on_core:
            yield from self._polish()
            yield from self._return_to_the_tensor()
        while self.descent.level.batch:
            yield from batches.finish(self)
        while True:
            yield from self.sweep(self.problem.tol, is_last=True)

    def retire(self) -> None:
        self.descent.retire()
        self._search.forget()
        vars(self).pop("log", None)  # which leads back here, and would keep the data alive

    def state(self) -> dict[str, Any]:
        return {"searched": self.has_searched}

    def restore(self, state: dict[str, Any]) -> None:
        self.has_searched = state.get("searched", False)

    def _descend(self) -> Task[None]:
        """Sweep until progress stalls. A descent that crawls pauses for a try now and then."""
        yield from batches.descend(self, self._calibration)
        fills = tuning.MOST_FILLS
        while not self.descent.level.batch:
            if rescued := (yield from self._search.rescue(self.descent)):
                self.adopt(rescued)
            if self.descent.age >= tuning.CRAWL_SWEEPS:
                yield from pruning.prune(self)
            descent = self.descent
            most = min(self._search.sweeps_to_rescue(descent), self._calibration.sweeps_to_a_look)
            floor = core.dropped / tuning.DROPPED_LIMIT if (core := self._core()) else 0
            del core
            verdict = yield from self.sweep(descent.rough_tol, most, floor=floor or -1)
            settled = verdict == Verdict.SETTLED
            if 0 < descent.squared_error <= floor:  # the core has dropped what now matters
                self.compress()
            elif settled and fills and self._has_a_stale_fill():
                fills -= 1
                self.compress()
            elif not self._calibration.adjust(self, settled) and settled:
                break
        self._search.descent_sweeps = self.descent.age + self.earlier_sweeps

    def _try_for_the_target(self) -> Task[None]:
        """What a core's model lacks near the target is often only what the core has lost."""
        level, target = self.descent.level, self.problem.target_error or 0
        if level.on_core and self.descent.error < tuning.NEAR_TARGET * target:
            yield from correction.correct(self)
            self.leave_the_core()
            yield from self.sweep(self.problem.tol, tuning.NEAR_SWEEPS)
            self.descent.move_to(level)
            yield from self._descend()

    def _seek(self, *, on_evidence: bool = False) -> Task[None]:
        """Try for a better local minimum on clear evidence, or else also while that is cheap."""
        if self.has_searched or self.descent.level.batch:
            return
        while better := (yield from self._search.try_next(self.descent, on_evidence)):
            self.adopt(better)
        yield from pruning.prune(self)
        self.has_searched = not on_evidence

    def _polish(self) -> Task[None]:
        """Whatever crawling is left before `tol` is met, is cheaper on the core."""
        share = self.descent.sweep_cost / self.space.full_cost
        tol = max(tuning.POLISH * self.problem.tol * math.sqrt(share), tuning.LEAST_CORE_TOL)
        if tol < self.descent.rough_tol:
            target = (self.problem.target_error or 0) ** 2 * self.problem.data.energy
            yield from self.sweep(tol, floor=target or -1)

    def _return_to_the_tensor(self) -> Task[None]:
        """If its error there is far below the core's, what the search found says little."""
        descent, tol = self.descent, self.problem.tol
        core_error = descent.squared_error * self.problem.coverage  # less what its fill may add
        if (yield from correction.correct(self)):
            yield from correction.check(self)
        else:
            self.leave_the_core()
        for _ in range(tuning.SWEEPS_BEFORE_COPY):
            verdict, reports = yield from descent.run(1, tol)
            misled = descent.squared_error < tuning.MISLEADING_CORE * core_error
            misled &= descent.error > tuning.EXACT_FIT and verdict != Verdict.ON_TARGET
            self.log.add(reports, verdict == Verdict.SETTLED and tol > 0 and not misled)
            if misled:
                descent.move_to(Level(descent.level.recipe))
                self._search.begin_again(with_the_budget=True)
                self.has_searched = False
                yield from self._descend()
                yield from self._seek()
                return
        descent.allow_a_copy()

    def _core(self) -> Compression | None:
        level = self.descent.level
        return self.space.compression(level.recipe) if level.on_core else None

    def _has_a_stale_fill(self) -> bool:
        if self.problem.coverage == 1 or not (core := self._core()):
            return False
        return core.staleness(self.model.factors) > tuning.STALE_SHARE * self.descent.squared_error


def fit_roughly(
    problem: Problem,
    origin: Origin,
    log: Countdown,
    space: Workspace | None = None,
    escapes: Sequence[Escape] | None = None,
    *,
    finishes: bool = False,
) -> Task[Descent]:
    """A fit that serves another as its start. It ends after the search, unless it `finishes`."""
    solver = AutoSolver(problem, space or Workspace(problem), origin, escapes)
    log.follow(lambda: solver.descent)
    try:
        yield from solver.approach(log)
        if finishes:
            yield from solver.conclude(has_raced=False)
        elif not problem.is_rough:
            yield from solver._seek()
    except Ended:
        if not log.is_over:
            raise
    finally:
        log.follow(None)
    return solver.descent


def _escapes(problem: Problem, origin: Origin) -> list[Escape]:
    if isinstance(problem, TermsProblem):  # the others start from a fit of one untied tensor
        return [Swaps()] if origin.kind == "given" else [Swaps(), Restart()]
    if problem.is_plain:
        drawn = [Sketch(_short_fit), Swap(), Whiten(_short_fit), Redraw()]
        return [Swap()] if origin.kind == "given" else drawn
    if origin.kind == "given":
        return []
    widens = problem.loss._of_counts and problem.rank > 1
    return [Widen(), Redraw()] if widens else [Redraw()]


def _short_fit(rng: np.random.Generator, problem: Problem) -> Task[Factors]:
    origin = Origin(starts.random_start(problem, rng), seed=int(rng.integers(2**63)))
    log = Countdown(tuning.WHITENED_ITERATIONS)
    return (yield from fit_roughly(problem, origin, log, escapes=[Swap()])).model.factors
