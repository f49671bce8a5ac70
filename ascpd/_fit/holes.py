"""What the holes mean for a fit: how much to shrink."""

import math

import numpy as np

from ascpd._data import Data

_SHRINKAGE = 0.5  # with as many numbers in the model as entries observed
_OVERFITTING = 5  # near that load the model absorbs the noise, and the error understates the pull
MANY_HOLES = 0.1  # of the entries; fewer get less shrinkage, so that none is the limit of few


def default_shrinkage(data: Data, rank: int, free_modes: list[int]) -> float:
    """It grows as the observed entries get few beside the numbers that they must determine."""
    load = min(rank * sum(data.shape[mode] for mode in free_modes) / data.observed, 1)
    missing = 1 - data.observed / data.size
    strength = _SHRINKAGE * math.sqrt(load * min(missing / MANY_HOLES, 1))
    return float(f"{strength + _OVERFITTING * (missing * load) ** 2:.2g}")


def unobserved_slices(data: Data) -> dict[int, np.ndarray]:
    """For each mode that has any, their indices."""
    if data.observed == 0:
        raise ValueError(
            "tensor has no observed entry: all are NaN or masked (mask is True where observed)"
        )
    return data.unobserved_slices()
