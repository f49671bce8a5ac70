"""From a solver's factors to the model that is returned, and to the form that is measured."""

import numpy as np

from ascpd._solvers.base import Factors, Problem


def final_model(problem: Problem, factors: Factors) -> tuple[np.ndarray, Factors]:
    """The normalized model, in the user's units and precision."""
    data = problem.data
    weights, factors = problem.plan.finish(factors, np.float32 if data.single else np.float64)
    if data.scale != 1:
        with np.errstate(over="ignore"):
            weights = weights / data.scale
        if not np.isfinite(weights).all():
            raise ValueError("the fitted weights are not finite in float64; scale the tensor down")
    return weights, factors


def weighted(problem: Problem, weights: np.ndarray, factors: Factors) -> Factors:
    """That very model, after its rounding, as factors in the data's units."""
    return [factors[0] * (weights.astype(np.float64) * problem.data.scale), *factors[1:]]
