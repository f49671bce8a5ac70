"""What each start came to, and which is the best."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ascpd._fit.history import History, Row
from ascpd._solvers import Problem
from ascpd._solvers.base import Report


class Outcome(NamedTuple):
    """What one start came to. Without a `stop_reason`, it has only approached its minimum."""

    weights: np.ndarray
    factors: list[np.ndarray]
    relative_error: float
    objective: float
    history: History
    stop_reason: str
    handicap: float = 0.0  # what the shrinkage and the prior add to the objective
    estimated: bool = False
    measured: Report | None = None  # in place of the history's last report

    def rows(self) -> list[Row]:
        rows = self.history.rows()
        if not (rows and self.measured):
            return rows
        return [*rows[:-1], self.history.row(len(rows), rows[-1][1], self.measured)]

    def saved(self) -> dict[str, Any]:
        """For a checkpoint."""
        return {**self._asdict(), "history": self.rows(), "measured": None}

    @classmethod
    def restored(cls, problem: Problem, fields: dict[str, Any]) -> "Outcome":
        """From a checkpoint, which holds the history as plain rows."""
        known = {name: value for name, value in fields.items() if name in cls._fields}
        return cls(**{**known, "history": History(problem, fields["history"])})


def best_of(outcomes: Mapping[int, Outcome]) -> int:
    """Its number."""
    return min(sorted(outcomes), key=lambda n: outcomes[n].objective + outcomes[n].handicap)
