"""One start: its history, and when it has to stop."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ascpd._fit.outcome import Outcome
from ascpd._model.record import Iteration
from ascpd._solvers import Problem, Solver
from ascpd._solvers.base import Factors, Measurement, Report
from ascpd._solvers.final import final_model, weighted

Model = tuple[np.ndarray, list[np.ndarray]]


class Start:
    """A solver's estimates are trusted only as far as to decide when to measure."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self._problem, self._solver = problem, solver
        self.history: list[Iteration] = []
        self._report: Report | None = None
        self._latest = Report(0, True)  # it outlasts an interrupted iteration
        self._measured: tuple[Model, Measurement] | None = None
        self._bias = 0.0  # by which a measurement may exceed its estimate

    def advance(self, most: int, clock: Callable[[], float]) -> Iteration:
        """Run up to `most` iterations, and return the last one's row of the history. If it raises,
        the model is valid, but no longer the one reported."""
        self._report = self._measured = None
        began, history = clock(), self.history
        reports = self._solver.iterate(len(history) + 1, most)
        pace = (clock() - began) / len(reports)  # iterations that run together are alike
        for count, report in enumerate(reports, 1):
            history.append(self._row(len(history) + 1, began + count * pace, report))
            self._bias *= 0.8  # it fades, in case its cause has gone
        self._report = self._latest = reports[-1]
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
            model, (loss, squared_error, estimated) = self._measure()
            last = Report(squared_error, estimated, objective=loss + self._solver.model.penalty())
        else:
            model, last = self.snapshot()(), self._latest._replace(estimated=True)
        error = data.relative(last.squared_error)
        if history and (self._report is not None or not measure):
            history[-1] = self._row(len(history), history[-1].time, last)
        target = self._problem.target_error
        if reason == "tol" and target is not None and error <= target:
            reason = "target_error"
        notes = self._solver.shrinkage, self._solver.is_supported, last.estimated
        return Outcome(model[0], model[1], error, last.objective, history, reason, *notes)

    def state(self) -> dict[str, Any]:
        """What any version needs to go on, and under "private" what this one needs to go on
        exactly as it would have."""
        assert self._report is not None
        return {
            "factors": self._solver.model.factors,
            "history": [row.saved() for row in self.history],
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
        self.history = [Iteration.restored(row) for row in state["history"]]
        # Before there were other losses, no objective was saved.
        report = {"objective": state["report"]["squared_error"] / 2, **state["report"]}
        self._report = self._latest = Report(**report)

    def _row(self, iteration: int, seconds: float, report: Report) -> Iteration:
        problem = self._problem
        row = Iteration(
            iteration, seconds, problem.data.relative(report.squared_error), report.estimated
        )
        row.objective = problem.in_user_units(report.objective)
        return row

    def _private_state(self) -> dict[str, Any]:
        return {"bias": self._bias, "solver": self._solver.state()}

    def _meets_target(self, report: Report) -> bool:
        data, target = self._problem.data, self._problem.target_error
        if target is None or data.relative(report.squared_error + self._bias) > target:
            return False
        squared_error = self._measure()[1].squared_error
        if data.relative(squared_error) <= target:
            return True
        self._bias = max(squared_error - report.squared_error, 0)
        return False

    def _measure(self) -> tuple[Model, Measurement]:
        if self._measured is None:
            model = self.snapshot()()
            estimate = None if self._report is None else self._report.squared_error
            self._measured = model, self._problem.measure(weighted(self._problem, *model), estimate)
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
