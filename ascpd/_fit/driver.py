"""The race of a fit's starts, under every method."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ascpd._data import costs
from ascpd._fit.arguments import Arguments
from ascpd._fit.checkpoint import Checkpoint
from ascpd._fit.clock import Clock, TimeIsUp
from ascpd._fit.doubts import doubts_of
from ascpd._fit.outcome import Outcome, best_of
from ascpd._fit.progress import Progress
from ascpd._fit.start import Model, Start
from ascpd._methods import Auto
from ascpd._model import similarity
from ascpd._model.record import Iteration, Record
from ascpd._solvers import Cores, Problem, Solver, solver_maker
from ascpd._solvers.base import Ended, Report
from ascpd._solvers.final import weighted
from ascpd._solvers.starts import Origin, origin_of
from ascpd._util.jobs import Task, together

_CONVERGED = ("tol", "target_error")
_CUT_SHORT = ("max_time", "callback", "interrupted")
# After Ctrl-C, the error is measured only if that takes a moment.
_INSTANT_COST = 2e10


@dataclass(frozen=True)
class State:
    """What a callback gets: `model()` returns the current (weights, factors) of that `start`."""

    iteration: int
    time: float
    relative_error: float
    estimated: bool
    model: Callable[[], tuple[np.ndarray, list[np.ndarray]]]
    objective: float | None = None
    start: int = 0


@dataclass
class Fit:
    """All starts approach a minimum, `at_once` or in turn, and the best goes on to the end."""

    problem: Problem
    arguments: Arguments
    clock: Clock
    checkpoint: Checkpoint | None = None
    at_once: bool = False
    cores: Cores | None = None
    began: float = 0.0  # on the clock
    # These three go by the start's number.
    _outcomes: dict[int, Outcome] = field(default_factory=dict)
    _running: dict[int, Start] = field(default_factory=dict)
    _kept: dict[int, dict[str, Any]] = field(default_factory=dict)  # for the checkpoint
    _leader: Start | None = None  # the best of those that wait
    _ending: str = ""  # the reason for which all starts end

    def __post_init__(self) -> None:
        arguments, alone = self.arguments, self.problem.data.group.size == 1
        max_time = math.inf if arguments.max_time is None else arguments.max_time
        self._deadline = self.began + max_time
        # Other processes, and a checkpoint, need the fit to end between iterations.
        self._alarm = self._deadline if alone and not self.checkpoint else math.inf
        # With a target there is no race, since the first start that meets it spares the rest.
        self._races = arguments.n_starts > 1 and self.problem.target_error is None
        self._is_watched = bool(not alone or self.checkpoint or arguments.callback is not None)
        self._zero = self.began  # of the history's times
        if state := self.checkpoint and self.checkpoint.state:
            for number, fields in state["outcomes"].items():
                self._outcomes[int(number)] = Outcome.restored(self.problem, fields)
            self._kept = {int(number): start for number, start in state["starts"].items()}
            self._zero -= state["seconds"]
        total = arguments.max_iter * arguments.n_starts if arguments.expects_max_iter else None
        visible = arguments.progress if self.problem.data.group.member == 0 else False
        self._progress = Progress(visible, total, arguments.is_plain)
        self._make_solver = self._solver_maker()

    # Another kind of model brings its own of these.

    def _solver_maker(self) -> Callable[[Origin], Solver]:
        return solver_maker(self.problem, self.cores, self.at_once)

    def _origin(self, number: int) -> Origin:
        return origin_of(self.problem, number)

    def _doubts(self, result: Record) -> tuple[str, ...]:
        return doubts_of(self.problem, result)

    def _agreement(self, factors: list[np.ndarray], best: list[np.ndarray]) -> float:
        return similarity.match_score(factors, best)

    def _shown(self, model: Model) -> Any:
        return model  # as a callback gets it

    def run(self) -> Task[Record]:
        """Fit, and return the best start."""
        converged = False
        try:
            try:
                approaches = map(self._approach, self._numbers())
                yield from together(approaches, at_once=self.at_once, in_order=self._is_watched)
                yield from self._conclude()
            except TimeIsUp:
                self.clock.alarm = math.inf
                self._cut_off("max_time")
            if self._leader:
                self._dismiss(self._leader)
            result = self._result()
            converged = result.converged
        finally:
            self.clock.alarm = math.inf
            self._progress.close(converged)
            for start in filter(None, (self._leader, *self._running.values())):
                start.solver.retire()
        if not self.problem.is_rough:
            result.doubts = self._doubts(result)
        return result

    def interrupted(self) -> Record | None:
        """The best model after Ctrl-C, if an iteration has finished."""
        data = self.problem.data
        quick = data.is_at_hand and costs.contraction(data.shape, self.problem.rank) < _INSTANT_COST
        self._running = {n: start for n, start in self._running.items() if start.history}
        self._cut_off("interrupted", measure=quick)
        return self._result() if self._outcomes else None

    def _numbers(self) -> Iterator[int]:
        for number in range(self.arguments.n_starts):
            # Starts that a checkpoint holds count even if the time is up before their turn.
            if number not in self._outcomes and (not self._ending or number in self._kept):
                yield number

    def _approach(self, number: int) -> Task[None]:
        start = self._new_start(number)
        yield from self._follow(start, approaches=True, concludes=not self._races)
        if self._outcomes[number].stop_reason:
            return
        if self.checkpoint:
            self._kept[number] = start.state()
        rivals = {rival.number: rival for rival in (self._leader, start) if rival}
        self._leader = rivals.pop(best_of({n: self._outcomes[n] for n in rivals}))
        for loser in rivals.values():
            self._kept.pop(loser.number, None)
            self._dismiss(loser)

    def _dismiss(self, start: Start) -> None:
        start.solver.retire()
        if self._outcomes[start.number].estimated and not self.problem.is_rough:
            with self.clock.set_to(math.inf):
                self._outcomes[start.number] = start.outcome("")

    def _conclude(self) -> Task[None]:
        outcomes = self._outcomes
        number = best_of(outcomes)
        if self._ending or outcomes[number].stop_reason:
            return
        leader = self._leader if self._leader and self._leader.number == number else None
        start, self._leader = leader or self._new_start(number), None
        yield from self._follow(start, approaches=leader is None, concludes=True)

    def _new_start(self, number: int) -> Start:
        origin, saved = self._origin(number), self._kept.get(number)
        # Only the published methods go on exactly as they would have.
        exact = saved and saved["private"] and not isinstance(self.problem.method, Auto)
        if saved and not exact:
            origin = origin.resumed_at(saved["factors"])
        start = Start(self.problem, number, self._make_solver(origin), self.clock() - self._zero)
        if saved:
            start.solver.model.factors = saved["factors"]
            start.restore(saved)
        return start

    def _follow(self, start: Start, *, approaches: bool, concludes: bool) -> Task[None]:
        number, reason, log = start.number, "", _Log(self, start)
        self._running[number] = start
        try:
            if approaches:  # a resumed start may have ended already
                with self.clock.set_to(math.inf):
                    self._judge(start, stop_asked=False)
            self.clock.alarm = self._alarm
            if approaches:
                yield from start.solver.approach(log)
            if concludes:
                yield from start.solver.conclude(self._races)
        except Ended as end:
            reason = end.args[0]
            start.solver.retire()  # making the final model takes as much memory
        # Without holes, what starts report from their cores is enough to rank them.
        unmeasured = self.problem.is_rough if reason else self.problem.coverage == 1
        with self.clock.set_to(math.inf):
            measures = not (unmeasured and start.report)
            self._outcomes[number] = start.outcome(reason) if measures else start.estimate(reason)
        del self._running[number]
        if reason and reason not in _CUT_SHORT:
            self._kept.pop(number, None)
        if self._outcomes[number].stop_reason == "target_error":
            self._ending = "target_error"

    def room(self, start: Start) -> int:
        """The iterations that may run before the next look."""
        if self._is_watched or self.clock() >= self._deadline:
            return 1
        return self.arguments.max_iter - len(start.history)

    def look(self, start: Start, reports: list[Report], settled: bool) -> None:
        """Show those iterations to all who watch. Raises `Ended` if they are the start's last."""
        now, callback = self.clock() - self._zero, self.arguments.callback
        start.record(reports, settled, now)
        with self.clock.set_to(math.inf):
            row = Iteration.restored(start.history.row(len(start.history), now, reports[-1]))
            self._progress.add(len(reports), now, row)
            answer = None
            if callback is not None and not self._ending:
                model = start.snapshot()
                state = State(*row, lambda: self._shown(model()), row.objective, start.number)
                answer = callback(state)
            self._judge(start, isinstance(answer, bool | np.bool_) and bool(answer))

    def _judge(self, start: Start, stop_asked: bool) -> None:
        # Even a late run gains an iteration, or resuming with a short max_time would never end.
        late = self.clock() >= self._deadline and len(start.history) > start.resumed_at
        stop_asked, late = map(
            any, zip(*self.problem.data.group.gather((stop_asked, late)), strict=True)
        )
        reasons = {
            "target_error": start.meets_target(),
            "callback": stop_asked,
            "tol": start.settled,
            "max_iter": len(start.history) >= self.arguments.max_iter,
            "max_time": late,
        }
        reason = next((reason for reason, holds in reasons.items() if holds), self._ending)
        if reason in _CUT_SHORT:
            self._ending = reason
        if self.checkpoint and len(start.history) > start.resumed_at:
            saves = bool(reason) or self.checkpoint.is_due()
            if saves or self.at_once:
                self._kept[start.number] = start.state()
            if saves:
                self._save(self.checkpoint)
        if reason:
            raise Ended(reason)

    def _save(self, checkpoint: Checkpoint) -> None:
        over = {n: o.saved() for n, o in self._outcomes.items() if o.stop_reason not in _CUT_SHORT}
        checkpoint.save(self.clock() - self._zero, over, self._kept)

    def _cut_off(self, reason: str, measure: bool = True) -> None:
        self._ending = reason
        for number, start in sorted(self._running.items()):
            if start.history or not self._outcomes:
                start.solver.retire()
                self._outcomes[number] = start.cut_off(reason, measure)

    def _result(self) -> Record:
        problem, outcomes = self.problem, dict(sorted(self._outcomes.items()))
        # Those that lost the race were judged before the leader's threshold changed.
        ended = {number: outcome for number, outcome in outcomes.items() if outcome.stop_reason}
        best = outcomes[best_of(outcomes if self._ending in _CUT_SHORT else ended)]
        reason = self._ending if self._ending in _CUT_SHORT else best.stop_reason
        loss = problem.loss_for(weighted(problem, best.weights, best.factors))
        chosen: dict[str, Any] = {"loss": loss._describe()}
        noise = 2 * best.objective / problem.data.observed
        chosen["noise_variance"] = problem.in_user_units(max(noise, 0))
        compared = [] if problem.is_rough else outcomes.values()
        return Record(
            weights=best.weights,
            factors=best.factors,
            relative_error=best.relative_error,
            history=[] if problem.is_rough else list(map(Iteration.restored, best.rows())),
            converged=reason in _CONVERGED,
            stop_reason=reason,
            settings={**self.arguments.describe(), **chosen},
            objective=problem.in_user_units(best.objective + problem.clipped_loss),
            estimated=best.estimated,
            dims=problem.data.dims,
            coords=problem.data.coords,
            start_errors=tuple(outcome.relative_error for outcome in outcomes.values()),
            start_agreement=tuple(
                1.0 if outcome is best else self._agreement(outcome.factors, best.factors)
                for outcome in compared
            ),
        )


@dataclass
class _Log:
    """What a start's solver reports to."""

    fit: Fit
    start: Start

    @property
    def done(self) -> int:
        return len(self.start.history)

    @property
    def room(self) -> int:
        return self.fit.room(self.start)

    def add(self, reports: list[Report], settled: bool = False) -> None:
        self.fit.look(self.start, reports, settled)
