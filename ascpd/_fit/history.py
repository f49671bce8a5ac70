"""A start's iterations. Most starts lose, so their rows are made only when asked for."""

from collections.abc import Sequence
from typing import Any

from ascpd._solvers import Problem
from ascpd._solvers.base import Report

Row = Sequence[Any]  # what `Iteration.restored` takes


class History:
    """It begins with the `rows` of a checkpoint."""

    def __init__(self, problem: Problem, rows: Sequence[Row] = ()) -> None:
        self._problem, self._rows = problem, list(rows)
        self._batches: list[tuple[float, float, Sequence[Report], float]] = []
        self._count = len(rows)

    def __len__(self) -> int:
        return self._count

    def add(self, began: float, ended: float, reports: Sequence[Report]) -> None:
        """Iterations that ran together, which are alike in length."""
        self._batches.append((began, ended, reports, self._problem.clipped_loss))
        self._count += len(reports)

    def rows(self) -> list[Row]:
        for began, ended, reports, clipped in self._batches:
            pace, first = (ended - began) / len(reports), len(self._rows)
            self._rows += [
                self._row(first + count, began + count * pace, report, clipped)
                for count, report in enumerate(reports, 1)
            ]
        self._batches.clear()
        return self._rows

    def row(self, iteration: int, seconds: float, report: Report) -> Row:
        return self._row(iteration, seconds, report, self._problem.clipped_loss)

    def _row(self, iteration: int, seconds: float, report: Report, clipped: float) -> Row:
        squared_error, estimated, objective = report
        error = self._problem.data.relative(squared_error)
        return (
            iteration,
            seconds,
            error,
            estimated,
            self._problem.in_user_units(objective + clipped),
        )
