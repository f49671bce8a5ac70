"""Brings a start of the wrong scale to the size of the data.

From one that is far too large, the first steps would overflow, wipe components out, or under a loss
that is nearly linear so far out, gain too little to count as progress. A component that is far too
small just grows, unless a prior is learned from it, which would keep it small.
"""

import math

import numpy as np

from ascpd._solvers.base import Factors, Problem
from ascpd._util.norms import safe_norms

# Times the norm of the data:
_OVERSIZE = 10
_UNDERSIZE = 1e-3
_SMALL_START = 0.1


def rescaled(problem: Problem, factors: Factors) -> Factors | None:
    """None if the start needs no change. Large components stay if they fit better as they are."""
    carriers, norm = problem.plan.carriers, math.sqrt(problem.mean_square * problem.data.size)
    if not (carriers and norm):
        return None

    def scaled(factors: Factors, ratios: np.ndarray) -> Factors:
        scales = ratios ** (1 / len(carriers))
        return [f * scales if mode in carriers else f for mode, f in enumerate(factors)]

    given, sizes = factors, np.prod([safe_norms(f) * f.any(axis=0) for f in factors], axis=0) / norm
    if (large := sizes > _OVERSIZE).any():
        smaller = scaled(factors, 1 / np.where(large, sizes, 1))
        before, after = (problem.measure(each, None).loss for each in (factors, smaller))
        factors = factors if before <= after else smaller
    if problem.learns_prior and (small := (sizes > 0) & (sizes < _UNDERSIZE)).any():
        factors = scaled(factors, _SMALL_START / np.where(small, sizes, _SMALL_START))
    return None if factors is given else factors
