"""One start: its history, and when it has to stop."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ascpd._fit.outcome import Outcome, exact_squared_error, final_model
from ascpd._model.record import Iteration
from ascpd._solvers import Problem, Solver
from ascpd._solvers.base import Factors, Report

Model = tuple[np.ndarray, list[np.ndarray]]


class Start:
    """A solver's estimates are trusted only as far as to decide when to measure."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self._problem, self._solver = problem, solver
        self.history: list[Iteration] = []
        self._report: Report | None = None
        self._measured: tuple[Model, float] | None = None
        self._bias = 0.0  # by which a measurement may exceed its estimate

    def advance(self, most: int, clock: Callable[[], float]) -> Iteration:
        """Run up to `most` iterations, and return the last one's row of the history. If it raises,
        the model is valid, but no longer the one reported."""
        self._report = self._measured = None
        began, history, relative = clock(), self.history, self._problem.data.relative
        reports = self._solver.iterate(len(history) + 1, most)
        pace = (clock() - began) / len(reports)  # iterations that run together are alike
        for count, (squared_error, estimated, _) in enumerate(reports, 1):
            seconds = began + count * pace
            history.append(Iteration(len(history) + 1, seconds, relative(squared_error), estimated))
            self._bias *= 0.8  # it fades, in case its cause has gone
        self._report = reports[-1]
        return history[-1]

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
        self._solver.retire()  # making the final model takes as much memory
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
        notes = self._solver.shrinkage, self._solver.is_supported
        return Outcome(*model, error, objective, history, reason, *notes)

    def state(self) -> dict[str, Any]:
        """What any version needs to go on, and under "private" what this one needs to go on
        exactly as it would have."""
        assert self._report is not None
        return {
            "factors": self._solver.model.factors,
            "history": self.history,
            "report": self._report._asdict(),
            "private": self._private_state(),
        }

    def restore(self, state: dict[str, Any], solver_at: Callable[[Factors], Solver]) -> None:
        """Continue from a saved `state`: exactly if its private part is of our own make, and else
        with a new solver at its best model."""
        private = state["private"]
        if private and _has_layout(private, self._private_state()):
            self._solver.model.factors, self._bias = state["factors"], private["bias"]
            self._solver.restore(private["solver"])
        else:
            self._solver = solver_at(state["factors"])
        self.history = [Iteration(*row) for row in state["history"]]
        self._report = Report(**state["report"])

    def _private_state(self) -> dict[str, Any]:
        return {"bias": self._bias, "solver": self._solver.state()}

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


def _has_layout(saved: Any, ours: Any) -> bool:
    """Whether both have the same names at every depth. A part that was saved as None is done."""
    if saved is None or not isinstance(ours, dict):
        return not isinstance(saved, dict)
    return (
        isinstance(saved, dict)
        and saved.keys() == ours.keys()
        and all(_has_layout(saved[name], ours[name]) for name in ours)
    )
