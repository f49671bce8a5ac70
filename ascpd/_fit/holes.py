"""What the holes mean for a fit: whether to learn a prior, and how much to shrink."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from ascpd._data import Data
from ascpd._fit.neighbors import Neighbors

_SHRINKAGE = 0.1
MANY_HOLES = 0.1  # of the entries; fewer get less shrinkage, so that none is the limit of few
# What a component's standard deviation may lose, as a share of the noise's. With few entries, more
# would add to what the prior takes, and wipe out weak components.
_MOST_LOST = 0.01
_FEWEST_ENTRIES = 20  # from which to learn a prior
_LEAST_DOUBT = 1e-3  # the missing share, times a row's numbers for each of its entries
_NEGLIGIBLE_GAIN = 1e-4  # in log-likelihood, for each of the model's numbers
_TEMPERING_SLOPE = 6  # against the missing share, where smooth data lacks whole fibers
_MOST_TEMPERING = 4

_reaches: WeakKeyDictionary[Data, float] = WeakKeyDictionary()  # for a tensor's other ranks


def default_shrinkage(data: Data) -> float:
    """It is the same for every rank."""
    missing = 1 - data.observed / data.size
    strength = _SHRINKAGE * math.sqrt(min(missing / MANY_HOLES, 1))
    return float(f"{min(strength, _MOST_LOST * math.sqrt(data.observed / sum(data.shape))):.1g}")


def needs_a_prior(data: Data, rank: int, free_modes: list[int]) -> bool:
    """Not if the holes are few and every row has hundreds of entries for each of its numbers."""
    if not _FEWEST_ENTRIES <= data.observed < data.size:
        return False
    counts = data.slice_counts()
    least = 0.5 if data.mostly_observed else -1  # otherwise empty slices are to get typical rows
    fewest = max(min(counts[mode][counts[mode] > least].min() for mode in free_modes), 1)
    return bool((1 - data.observed / data.size) * rank / fewest > _LEAST_DOUBT)


def tempering(data: Data, rank: int) -> float:
    """How many entries the prior counts as one.

    The residuals of smooth data are alike among neighbors. A model that follows them predicts
    scattered holes the better for it, but carries them far into large ones. Rounding to a half
    keeps most of the sample's error out of the objective.
    """
    slices = [np.flatnonzero(counts) for counts in data.slice_counts()]
    missing = 1 - data.observed / math.prod(map(len, slices))
    # The entries still outnumber the model's numbers, so that exact data is fitted exactly.
    most = min(_MOST_TEMPERING, math.sqrt(data.observed / (rank * sum(map(len, slices)))))

    def at(reach: float) -> float:
        return max(round(2 * min(1 + _TEMPERING_SLOPE * missing * reach, most)) / 2, 1)

    if at(1) == 1:
        return 1
    if data not in _reaches:
        neighbors = Neighbors(data, slices)
        _reaches[data] = neighbors.clumping() * neighbors.smoothness()
    return at(_reaches[data])


def least_tol(data: Data, rank: int) -> float:
    """Learning a prior gains ever less for ever, and soon nothing that the data could confirm."""
    return float(f"{_NEGLIGIBLE_GAIN * rank * sum(data.shape) / data.observed:.0e}")


def unobserved_slices(data: Data) -> dict[int, np.ndarray]:
    """For each mode that has any, their indices."""
    if data.observed == 0:
        raise ValueError(
            "tensor has no observed entry: all are NaN or masked (mask is True where observed)"
        )
    if data.observed == data.size:
        return {}
    empty = {mode: np.flatnonzero(counts == 0) for mode, counts in enumerate(data.slice_counts())}
    return {mode: indices for mode, indices in empty.items() if len(indices)}
