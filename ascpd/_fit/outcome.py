"""From a solver's factors to the model that is returned, and its exact error."""

import math
from typing import Any, NamedTuple

import numpy as np

from ascpd._model.record import Iteration
from ascpd._model.similarity import unit_columns
from ascpd._solvers import Problem

# Down to this error, evaluating a float32 model in float32 changes the error by under 1e-6 of it.
_FLOAT32_IS_ENOUGH = 2e-3
# That takes many entries, over which the rounding errors average out.
_FLOAT32_ENTRIES = 10**5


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

    @classmethod
    def restored(cls, fields: dict[str, Any]) -> "Outcome":
        """From a checkpoint, which holds the history as plain rows."""
        return cls(**{**fields, "history": [Iteration(*row) for row in fields["history"]]})


def best_of(problem: Problem, outcomes: list[Outcome]) -> Outcome:
    """All are judged at the strongest shrinkage that any of them needed."""
    data = problem.data
    price = problem.bulk_price(max(outcome.shrinkage for outcome in outcomes))

    def objective(outcome: Outcome) -> float:
        sizes, units = unit_columns(outcome.factors)
        flat = math.prod(unit.mean(axis=0) ** 2 * len(unit) for unit in units)
        spreads = sizes * np.abs(outcome.weights * data.scale) * np.sqrt(np.maximum(1 - flat, 0))
        bulk, error = price * spreads.sum(), outcome.relative_error * math.sqrt(data.energy)
        return outcome.objective + bulk * (error + bulk / 2)

    return min(outcomes, key=objective if price else lambda outcome: outcome.objective)


def final_model(problem: Problem, factors: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The normalized model, in the user's units and precision."""
    data = problem.data
    weights, factors = problem.plan.finish(factors, np.float32 if data.single else np.float64)
    if data.scale != 1:
        with np.errstate(over="ignore"):
            weights = weights / data.scale
        if not np.isfinite(weights).all():
            raise ValueError("the fitted weights are not finite in float64; scale the tensor down")
    return weights, factors


def exact_squared_error(
    problem: Problem, weights: np.ndarray, factors: list[np.ndarray], estimate: float | None
) -> float:
    """Of the very model given, after its rounding."""
    data = problem.data
    weights = weights.astype(np.float64) * data.scale
    scaled = [factors[0] * weights, *factors[1:]]
    single = False
    if data.single and estimate is not None and data.observed >= _FLOAT32_ENTRIES:
        # Rounding errors grow with the components, which may cancel one another.
        sizes = math.prod(np.linalg.norm(factor.astype(np.float64), axis=0) for factor in scaled)
        single = math.sqrt(estimate) > _FLOAT32_IS_ENOUGH * max(
            float(np.linalg.norm(sizes)), math.sqrt(data.energy)
        )
    return data.squared_error(scaled, bool(single))
