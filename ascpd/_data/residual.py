"""The residual of a model, contracted with other columns."""

import math
from collections.abc import Callable

import numpy as np

from ascpd import _native

# For a mode and trial factors: the MTTKRP of the observed entries' residual with them.
Residual = Callable[[int, list[np.ndarray]], np.ndarray]


def residual_of(
    source: _native.SweepSource, factors: list[np.ndarray], coverage: float = 1
) -> Residual:
    """`source` holds the data with this model in its holes, weighted by `coverage`."""

    def contract(mode: int, trials: list[np.ndarray]) -> np.ndarray:
        pairs = enumerate(zip(factors, trials, strict=True))
        overlaps = math.prod(factor.T @ trial for m, (factor, trial) in pairs if m != mode)
        return source.equations(mode, trials)[1] - coverage * factors[mode] @ overlaps

    return contract
