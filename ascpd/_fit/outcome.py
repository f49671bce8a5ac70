"""What each start came to, and which is the best."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ascpd._fit.history import History, Row
from ascpd._model.similarity import unit_columns
from ascpd._solvers import Problem
from ascpd._solvers.base import Report


class Outcome(NamedTuple):
    """What one start came to. Without a `stop_reason`, it has only approached its minimum."""

    weights: np.ndarray
    factors: list[np.ndarray]
    relative_error: float
    objective: float  # without the shrinkage
    history: History
    stop_reason: str
    shrinkage: float = 0.0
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


def best_of(problem: Problem, outcomes: Mapping[int, Outcome]) -> int:
    """Its number. All are judged at the strongest shrinkage that any of them needed."""
    price = problem.size_price(max(outcome.shrinkage for outcome in outcomes.values()))

    def objective(number: int) -> float:
        outcome = outcomes[number]
        if not price or len(outcomes) == 1:
            return outcome.objective
        sizes, units = unit_columns(outcome.factors)
        flat = math.prod(unit.mean(axis=0) ** 2 * len(unit) for unit in units)
        sizes *= np.abs(outcome.weights * problem.data.scale)
        penalty = price * (sizes * np.sqrt(np.maximum(1 - flat, 0))).sum()
        error = math.sqrt(2 * max(outcome.objective, 0))
        return float(outcome.objective + penalty * (error + penalty / 2))

    return min(sorted(outcomes), key=objective)
