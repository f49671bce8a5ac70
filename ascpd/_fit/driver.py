"""The one loop that runs every method."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ascpd._data import Data, costs
from ascpd._fit import holes
from ascpd._fit.arguments import Arguments
from ascpd._fit.checkpoint import Checkpoint
from ascpd._fit.outcome import Outcome, best_of
from ascpd._fit.progress import Progress
from ascpd._fit.start import Start
from ascpd._model import similarity
from ascpd._model.record import Record
from ascpd._solvers import LossProblem, Problem, solver_maker
from ascpd._solvers.starts import origin_of
from ascpd._util.warn import warn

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
    """The starts of one call, one after another."""

    def __init__(self, data: Data, arguments: Arguments, clock: Clock) -> None:
        if data.scale != 1 and not any(arguments.plan.scale_free):
            raise ValueError(
                "with a penalty, or with the scale of every mode pinned, the tensor's largest "
                "entry must lie between 1e-60 and 1e60; rescale it"
            )
        self._arguments, self._clock = arguments, clock
        unobserved = holes.unobserved_slices(data)
        holes.warn_of_slices(
            {m: at for m, at in unobserved.items() if m not in arguments.fixed_modes},
            data,
        )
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
        self._make_solver = solver_maker(self._problem)
        self._outcomes: list[Outcome] = []
        self._earlier_seconds = 0.0  # spent before the checkpoint was resumed
        visible = arguments.progress if data.group.member == 0 else False
        total = arguments.max_iter * arguments.n_starts
        self._progress = Progress(
            visible, total if arguments.expects_max_iter else None, arguments.is_plain
        )

    def run(self) -> Record:
        """Fit, and return the best start."""
        saved = self._checkpoint.state if self._checkpoint else None
        if saved is not None:
            self._outcomes = [Outcome.restored(fields) for fields in saved["outcomes"]]
            self._earlier_seconds = saved["seconds"]
        reason = ""
        try:
            while len(self._outcomes) < self._arguments.n_starts and reason not in _ENDS_ALL_STARTS:
                self._outcomes.append(self._run_start(saved and saved["start"]))
                saved, reason = None, self._outcomes[-1].stop_reason
        except KeyboardInterrupt as interrupt:
            if self._outcomes:
                interrupt.result = self._result("interrupted")  # type: ignore[attr-defined]
            raise
        finally:
            self._progress.close(reason in _CONVERGED)
        result = self._result(reason)
        self._warn_of(result)
        return result

    def _warn_of(self, result: Record) -> None:
        similarity.warn_if_degenerate(result.weights, result.factors)
        if advice := result.history and self._problem.caveat(result):
            warn(advice)
        if result.history and self._problem.data.energy > 0 and similarity.is_zero(*result):
            warn(
                "the model is zero: no component that meets the constraints and is worth its "
                "penalties was found; check the data's sign, or weaken them"
            )
        if not best_of(self._problem, self._outcomes).is_supported:
            holes.warn_of_runaways(self._problem, result)

    def _new_start(self, saved: dict[str, Any] | None) -> Start:
        origin = origin_of(self._problem, len(self._outcomes))
        start = Start(self._problem, self._make_solver(origin))
        if saved is not None:
            start.restore(saved, lambda best: self._make_solver(origin.resumed_at(best)))
        return start

    def _run_start(self, saved: dict[str, Any] | None) -> Outcome:
        start = self._new_start(saved)
        reason = ""
        try:
            try:
                reason = self._iterate(start)
            except _TimeIsUp:
                reason = "max_time"
            return start.outcome(reason)
        except KeyboardInterrupt:
            data = self._problem.data
            if start.history:
                # With a reason, it was the measurement itself that the user would not wait for.
                quick = not reason and data.is_at_hand
                quick = quick and costs.contraction(data.shape, self._problem.rank) < _INSTANT_COST
                self._outcomes.append(start.outcome("interrupted", measure=quick))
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
            wishes = group.gather((stop_asked, late))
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
            done = sum(len(outcome.history) for outcome in self._outcomes) + row.iteration
            self._progress.show(done, clock(), row)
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
