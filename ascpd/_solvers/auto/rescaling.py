"""Brings a start that is far too large to the size of the data.

From there, the first steps would overflow, wipe components out, or under a loss that is nearly
linear so far out, gain too little to count as progress. A start that is too small just grows.
"""

import math

import numpy as np

from ascpd._solvers.base import Factors, Problem
from ascpd._util.norms import safe_norms

_OVERSIZE = 10  # times the norm of the data, from which on a component is suspect


def rescaled(problem: Problem, factors: Factors) -> Factors | None:
    """The start with its oversized components scaled down, if it has any and that fits better."""
    carriers, norm = problem.plan.carriers, math.sqrt(problem.mean_square * problem.data.size)
    if not (carriers and norm):
        return None
    sizes = math.prod(safe_norms(factor) * factor.any(axis=0) for factor in factors) / norm
    if not np.any(sizes > _OVERSIZE):
        return None
    scales = np.where(sizes > _OVERSIZE, sizes, 1) ** (-1 / len(carriers))
    smaller = [f * scales if mode in carriers else f for mode, f in enumerate(factors)]
    before, after = (problem.measure(each, None).loss for each in (factors, smaller))
    return None if before <= after else smaller
