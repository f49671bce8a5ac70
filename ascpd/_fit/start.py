"""One start: its history, and when it has to stop."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ascpd._fit.outcome import Outcome, exact_squared_error, final_model
from ascpd._model.record import Iteration
from ascpd._solvers import Problem, Solver
from ascpd._solvers.base import Report

Model = tuple[np.ndarray, list[np.ndarray]]


class Start:
    """A solver's estimates are trusted only as far as to decide when to measure."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self._problem, self._solver = problem, solver
        self.history: list[Iteration] = []
        self._report: Report | None = None
        self._measured: tuple[Model, float] | None = None
        self._bias = 0.0  # by which a measurement may exceed its estimate

    def advance(self) -> None:
        """Run an iteration. If it raises, the model is valid, but no longer the one reported."""
        self._report = self._measured = None
        self._bias *= 0.8  # it fades, in case its cause has gone
        self._report = self._solver.iterate(len(self.history) + 1)

    def record(self, seconds: float) -> Iteration:
        """Add the iteration to the history."""
        assert self._report is not None
        error = self._problem.data.relative(self._report.squared_error)
        self.history.append(
            Iteration(len(self.history) + 1, seconds, error, self._report.estimated)
        )
        return self.history[-1]

    def stop_reason(self, max_iter: int, asked: bool, late: bool) -> str:
        """Why the start ends here, or "" if it goes on."""
        if self._report is not None and self._meets_target(self._report):
            return "target_error"
        reasons = {
            "callback": asked,
            "tol": self._report is not None and self._report.settled,
            "max_iter": len(self.history) >= max_iter,
            "max_time": late,
        }
        return next((reason for reason, holds in reasons.items() if holds), "")

    def snapshot(self) -> Callable[[], Model]:
        """A function that returns the model as it is now."""
        return partial(final_model, self._problem, self._solver.model.factors)

    def outcome(self, reason: str, measure: bool = True) -> Outcome:
        """The final model. Unless it is measured, its error is the last one reported."""
        data, history = self._problem.data, list(self.history)
        if measure:
            model, squared_error = self._measure()
            error = data.relative(squared_error)
        else:
            model, error = self.snapshot()(), history[-1].relative_error
            squared_error = error**2 * data.energy
        if history and (self._report is not None or not measure):
            history[-1] = history[-1]._replace(relative_error=error, estimated=not measure)
        target = self._problem.target_error
        if reason == "tol" and target is not None and error <= target:
            reason = "target_error"
        objective = squared_error / 2 + self._solver.model.penalty()
        return Outcome(*model, error, objective, history, reason)

    def state(self) -> dict[str, Any]:
        """All that `restore` needs."""
        solver = self._solver.state
        return {
            "solver": solver,
            "history": self.history,
            "report": self._report,
            "bias": self._bias,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a saved `state`."""
        self._solver.state, self._bias = state["solver"], state["bias"]
        self.history = [Iteration(*row) for row in state["history"]]
        self._report = Report(*state["report"])

    def _meets_target(self, report: Report) -> bool:
        data, target = self._problem.data, self._problem.target_error
        if target is None or data.relative(report.squared_error + self._bias) > target:
            return False
        squared_error = self._measure()[1]
        if data.relative(squared_error) <= target:
            return True
        self._bias = max(squared_error - report.squared_error, 0)
        return False

    def _measure(self) -> tuple[Model, float]:
        if self._measured is None:
            model = self.snapshot()()
            estimate = None if self._report is None else self._report.squared_error
            self._measured = model, exact_squared_error(self._problem, *model, estimate)
        return self._measured
