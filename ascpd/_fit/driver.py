"""The one loop that runs every method."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ascpd._data import Data, costs
from ascpd._fit import holes
from ascpd._fit.arguments import Arguments
from ascpd._fit.checkpoint import Checkpoint
from ascpd._fit.doubts import doubts_of
from ascpd._fit.lanes import share_out
from ascpd._fit.outcome import Outcome, best_of
from ascpd._fit.progress import Progress
from ascpd._fit.start import Start
from ascpd._model import similarity
from ascpd._model.record import Record
from ascpd._solvers import LossProblem, Problem, Solver, solver_maker
from ascpd._solvers.starts import Origin, origin_of

_CONVERGED = ("tol", "target_error")
_ENDS_ALL_STARTS = ("target_error", "max_time", "callback", "interrupted")
# After Ctrl-C, the error is measured only if that takes a moment.
_INSTANT_COST = 2e10


@dataclass(frozen=True)
class State:
    """What a callback gets: `model()` returns the current (weights, factors)."""

    iteration: int
    time: float
    relative_error: float
    estimated: bool
    model: Callable[[], tuple[np.ndarray, list[np.ndarray]]]
    objective: float | None = None


class _TimeIsUp(Exception):
    pass


class Clock:
    """The time since `decompose` was called. While armed, `poll` ends an iteration that is late."""

    def __init__(self) -> None:
        self._started = time.perf_counter()
        self.alarm = math.inf

    def __call__(self) -> float:
        return time.perf_counter() - self._started

    def poll(self) -> None:
        if self() >= self.alarm:
            raise _TimeIsUp


class Fit:
    """The starts of one call."""

    def __init__(self, data: Data, arguments: Arguments, clock: Clock) -> None:
        if data.scale != 1 and not any(arguments.plan.scale_free):
            raise ValueError(
                "with a penalty, or with the scale of every mode pinned, the tensor's largest "
                "entry must lie between 1e-60 and 1e60; rescale it"
            )
        self._arguments, self._clock = arguments, clock
        unobserved = holes.unobserved_slices(data)
        if arguments.shrinkage_is_free:
            free = list(arguments.plan.free)
            arguments.shrinkage = holes.default_shrinkage(data, arguments.rank, free)
        path = arguments.checkpoint
        self._checkpoint = None if path is None else Checkpoint(path, data, arguments)
        kind: type[Problem] = Problem if arguments.is_plain else LossProblem
        self._problem = kind(
            data, arguments.rank, arguments.plan, arguments.method, arguments.tol,
            arguments.target_error, arguments.init, arguments.seed, unobserved,
            arguments.shrinkage, arguments.shrinkage_is_free,
        )  # fmt: skip
        self._finished: dict[int, Outcome] = {}  # by the start's number
        self._stop = threading.Event()
        self._caller = threading.get_ident()
        self._earlier_seconds = 0.0  # spent before the checkpoint was resumed
        visible = arguments.progress if data.group.member == 0 else False
        total = arguments.max_iter * arguments.n_starts
        self._progress = Progress(
            visible, total if arguments.expects_max_iter else None, arguments.is_plain
        )

    @property
    def _outcomes(self) -> list[Outcome]:
        return [outcome for _, outcome in sorted(self._finished.copy().items())]

    def run(self, lanes: int = 1) -> Record:
        """Fit, and return the best start. Unless they are watched, `lanes` run at once."""
        saved = self._checkpoint.state if self._checkpoint else None
        if saved is not None:
            self._finished = dict(enumerate(map(Outcome.restored, saved["outcomes"])))
            self._earlier_seconds = saved["seconds"]
        reason, count = "", self._arguments.n_starts
        try:
            watchers = self._checkpoint, self._arguments.callback, self._arguments.max_time
            if lanes > 1 and all(watcher is None for watcher in watchers):
                share_out(count, lanes, self._stop, self._run_starts)
            else:
                self._run_starts(iter(range(len(self._finished), count)), saved and saved["start"])
            reason = self._outcomes[-1].stop_reason
        except KeyboardInterrupt as interrupt:
            if self._outcomes:
                interrupt.result = self._result("interrupted")  # type: ignore[attr-defined]
            raise
        finally:
            self._progress.close(reason in _CONVERGED)
        result = self._result(reason)
        result.doubts = doubts_of(self._problem, result)
        return result

    def _run_starts(self, numbers: Iterator[int], saved: dict[str, Any] | None = None) -> None:
        make_solver = solver_maker(self._problem)
        for number in numbers:
            self._run_start(number, self._new_start(number, make_solver, saved))
            if self._stop.is_set() or self._finished[number].stop_reason in _ENDS_ALL_STARTS:
                return
            saved = None

    def _new_start(
        self, number: int, make_solver: Callable[[Origin], Solver], saved: dict[str, Any] | None
    ) -> Start:
        origin = origin_of(self._problem, number)
        start = Start(self._problem, make_solver(origin))
        if saved is not None:
            start.restore(saved, lambda best: make_solver(origin.resumed_at(best)))
        return start

    def _run_start(self, number: int, start: Start) -> None:
        reason = ""
        try:
            try:
                reason = self._iterate(start)
            except _TimeIsUp:
                reason = "max_time"
            if start.history or not self._stop.is_set():
                self._finished[number] = start.outcome(reason)
        except KeyboardInterrupt:
            data = self._problem.data
            if start.history:
                # With a reason, it was the measurement itself that the user would not wait for.
                quick = not reason and data.is_at_hand
                quick = quick and costs.contraction(data.shape, self._problem.rank) < _INSTANT_COST
                self._finished[number] = start.outcome("interrupted", measure=quick)
            raise

    def _iterate(self, start: Start) -> str:
        arguments, clock, group = self._arguments, self._clock, self._problem.data.group
        deadline = math.inf if arguments.max_time is None else arguments.max_time
        # Other processes, and a checkpoint, need the fit to end between iterations.
        alone = group.size == 1 and self._checkpoint is None
        alarm = deadline if alone else math.inf
        watched = not alone or arguments.callback is not None or deadline <= clock()
        stop_asked = False
        # Even a late run gains an iteration, or resuming with a short max_time would never end.
        resumed_at = len(start.history)
        while True:
            late = clock() >= deadline and len(start.history) > resumed_at
            wishes = group.gather((stop_asked or self._stop.is_set(), late))
            reason = start.stop_reason(arguments.max_iter, *map(any, zip(*wishes, strict=True)))
            if self._checkpoint and start.history and (reason or self._checkpoint.is_due()):
                seconds = start.history[-1].time
                self._checkpoint.save(
                    {
                        "outcomes": [outcome.saved() for outcome in self._outcomes],
                        "seconds": seconds,
                        "start": start.state(),
                    }
                )
            if reason:
                return reason
            clock.alarm = alarm
            try:
                most = 1 if watched else arguments.max_iter - len(start.history)
                row = start.advance(most, lambda: self._earlier_seconds + clock())
            finally:
                clock.alarm = math.inf
            if threading.get_ident() == self._caller:
                earlier = sum(len(outcome.history) for outcome in self._finished.copy().values())
                self._progress.show(earlier + row.iteration, clock(), row)
            if arguments.callback is not None:
                answer = arguments.callback(State(*row, start.snapshot(), row.objective))
                stop_asked = isinstance(answer, bool | np.bool_) and bool(answer)

    def _result(self, last_reason: str) -> Record:
        outcomes, data = self._outcomes, self._problem.data
        best = best_of(self._problem, outcomes)
        cut_short = last_reason in ("max_time", "callback", "interrupted")
        reason = last_reason if cut_short else best.stop_reason
        chosen = {"shrinkage": best.shrinkage, "loss": self._problem.loss._describe()}
        return Record(
            weights=best.weights,
            factors=best.factors,
            relative_error=best.relative_error,
            history=best.history,
            converged=reason in _CONVERGED,
            stop_reason=reason,
            settings={**self._arguments.describe(), **chosen},
            objective=self._problem.in_user_units(best.objective),
            estimated=best.estimated,
            dims=data.dims,
            coords=data.coords,
            start_errors=tuple(outcome.relative_error for outcome in outcomes),
            start_agreement=tuple(
                1.0 if outcome is best else similarity.match_score(outcome.factors, best.factors)
                for outcome in outcomes
            ),
        )
