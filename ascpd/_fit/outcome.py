"""What each start came to, and which is the best."""

import math
from typing import Any, NamedTuple

import numpy as np

from ascpd._model.record import Iteration
from ascpd._model.similarity import unit_columns
from ascpd._solvers import Problem


class Outcome(NamedTuple):
    """What one start came to."""

    weights: np.ndarray
    factors: list[np.ndarray]
    relative_error: float
    objective: float  # without the shrinkage
    history: list[Iteration]
    stop_reason: str
    shrinkage: float = 0.0
    is_supported: bool = False  # if not, its components' presence is still to be checked
    estimated: bool = False

    def saved(self) -> dict[str, Any]:
        """For a checkpoint."""
        return {**self._asdict(), "history": [row.saved() for row in self.history]}

    @classmethod
    def restored(cls, fields: dict[str, Any]) -> "Outcome":
        """From a checkpoint, which holds the history as plain rows."""
        return cls(**{**fields, "history": [Iteration.restored(row) for row in fields["history"]]})


def best_of(problem: Problem, outcomes: list[Outcome]) -> Outcome:
    """All are judged at the strongest shrinkage that any of them needed."""
    data = problem.data
    price = problem.bulk_price(max(outcome.shrinkage for outcome in outcomes))

    def objective(outcome: Outcome) -> float:
        sizes, units = unit_columns(outcome.factors)
        flat = math.prod(unit.mean(axis=0) ** 2 * len(unit) for unit in units)
        spreads = sizes * np.abs(outcome.weights * data.scale) * np.sqrt(np.maximum(1 - flat, 0))
        bulk, error = price * spreads.sum(), math.sqrt(2 * max(outcome.objective, 0))
        return outcome.objective + bulk * (error + bulk / 2)

    return min(outcomes, key=objective if price else lambda outcome: outcome.objective)
