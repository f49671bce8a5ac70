"""One start: what it has reported, and what its model measures."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ascpd._fit.history import History
from ascpd._fit.outcome import Outcome
from ascpd._solvers import Problem, Solver
from ascpd._solvers.base import Measurement, Report
from ascpd._solvers.final import final_model, weighted

Model = tuple[np.ndarray, list[np.ndarray]]

_BIAS_DECAY = 0.8  # in each iteration, in case its cause has gone


class Start:
    """A solver's estimates are trusted only as far as to decide when to measure."""

    def __init__(self, problem: Problem, number: int, solver: Solver, now: float) -> None:
        self._problem, self.number, self.solver = problem, number, solver
        self.history = History(problem)
        self.resumed_at = 0
        self.report: Report | None = None
        self.settled = False
        self._since = now
        self._measured: tuple[Model, Measurement] | None = None
        self._is_measuring = False
        self._bias = 0.0  # by which a measurement may exceed its estimate

    def record(self, reports: list[Report], settled: bool, now: float) -> None:
        """Take note of iterations that have ended `now`."""
        self.history.add(self._since, now, reports)
        self.report, self.settled, self._since, self._measured = reports[-1], settled, now, None
        self._bias *= _BIAS_DECAY ** len(reports)

    def meets_target(self) -> bool:
        data, target = self._problem.data, self._problem.target_error
        if target is None or not self.report or data.relative(self.report[0] + self._bias) > target:
            return False
        if self.solver.is_provisional:
            return False
        squared_error = self._measure(self.report)[1].squared_error
        if data.relative(squared_error) <= target:
            return True
        self._bias = max(squared_error - self.report[0], 0)
        return False

    def snapshot(self) -> Callable[[], Model]:
        """A function that returns the model as it is now."""
        return partial(final_model, self._problem, self.solver.model.factors)

    def outcome(self, reason: str) -> Outcome:
        """Of the model that was last reported."""
        model, last = self._finished(self.report)
        return self._outcome(reason, model, last, measured=last)

    def estimate(self, reason: str = "") -> Outcome:
        """Its error is the last one reported."""
        assert self.report
        last = self.report[0], True, self.report[2]
        return self._outcome(reason, self.snapshot()(), last, measured=last)

    def cut_off(self, reason: str, measure: bool) -> Outcome:
        """In the middle of an iteration."""
        # If a measurement was interrupted, that is what the user would not wait for.
        if not measure or self._is_measuring:
            return self.estimate(reason)
        self._measured = None
        return self._outcome(reason, *self._finished(None), measured=None)

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs, copied before the next iteration changes it."""
        assert self.report
        names = "squared_error", "estimated", "objective"
        return {
            "factors": self.solver.model.factors,
            "history": self.history.rows(),
            "report": {**dict(zip(names, self.report, strict=True)), "settled": self.settled},
            "private": {"bias": self._bias, "solver": self.solver.state()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a checkpoint. The solver's model has been set to its factors."""
        if private := state["private"]:
            self._bias = private["bias"]
            self.solver.restore(private["solver"])
        self.history, report = History(self._problem, state["history"]), state["report"]
        self.resumed_at, self.settled = len(self.history), report["settled"]
        # Before there were other losses, no objective was saved.
        objective = report.get("objective", report["squared_error"] / 2)
        self.report = report["squared_error"], report["estimated"], objective

    def _finished(self, report: Report | None) -> tuple[Model, Report]:
        self._is_measuring = True
        model, (loss, squared_error, estimated) = self._measure(report)
        self._is_measuring = False
        return model, (squared_error, estimated, loss + self.solver.model.penalty())

    def _outcome(self, reason: str, model: Model, last: Report, measured: Report | None) -> Outcome:
        error, target = self._problem.data.relative(last[0]), self._problem.target_error
        if reason == "tol" and target is not None and error <= target:
            reason = "target_error"
        score, observed = self.solver.score, self._problem.data.observed
        handicap = score.handicap(observed) if score else 0.0
        return Outcome(*model, error, last[2], self.history, reason, handicap, last[1], measured)

    def _measure(self, report: Report | None) -> tuple[Model, Measurement]:
        if self._measured is None:
            model, estimate = self.snapshot()(), report[0] if report else None
            self._measured = model, self._problem.measure(weighted(self._problem, *model), estimate)
        return self._measured
