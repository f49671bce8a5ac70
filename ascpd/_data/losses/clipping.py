"""The size to which a Huber fit clips the data.

Moving an outlier nearer leaves a minimum of Huber's loss where it is, as long as the entry remains
an outlier. But it takes away the reward for spending a component on that entry, and keeps a fill
value from drowning the other entries in rounding. So the limit stays well above the model, less
any component that only follows a few clipped entries.
"""

import math

import numpy as np

_GAP = 10  # times the next smaller entry, from which on the entries are not typical
_FIRST_LIMIT = 4  # times the ninth decile of the typical entries
_LEAST_ROOM = 1.25  # the limit against the model, before it is raised
_NEW_ROOM = 2.5
_OVERSHOOT = 2  # times the limit, where no clipped entry could have drawn a component
_FILL_GAP = 1e3
_MOST_FILLED = 0.08  # of the entries; more on one side can outvote the sound ones of a slice
_CLEAR = 10  # thresholds, beyond which a component describes more than noise
_SUPPORT = 2  # entries for each number of a component, beyond which it is more than a patch


def first_limit(sample: np.ndarray, threshold: float) -> float:
    """For data with that sample of nonzero entries, before there is a model."""
    sizes = np.sort(np.abs(sample))
    middle = max(len(sizes) - 1, 0) // 2
    gaps = np.flatnonzero(sizes[middle + 1 :] / _GAP > sizes[middle:-1])
    typical = sizes[: middle + gaps[0] + 1] if len(gaps) else sizes
    return _FIRST_LIMIT * max(float(np.quantile(typical, 0.9)) if len(sizes) else 0, threshold)


def fill_value(sample: np.ndarray) -> tuple[float, float] | None:
    """An enormous value that is too common for Huber's loss to withstand, and its share."""
    if not len(sample):
        return None
    value = sample[np.abs(sample).argmax()]
    share, others = float(np.mean(sample == value)), np.abs(sample[sample != value])
    is_apart = len(others) and abs(value) / _FILL_GAP > others.max()
    return (float(value), share) if is_apart and share > _MOST_FILLED else None


def raised(limit: float, threshold: float, factors: list[np.ndarray], trusts_all: bool) -> float:
    """The limit that leaves that model room."""
    sizes = peaks(factors)
    trusted = trusts_all | _is_broad(factors, threshold) | (sizes > _OVERSHOOT * limit)
    reach = float(sizes[trusted].sum())
    return _NEW_ROOM * reach if _LEAST_ROOM * reach > limit else limit


def held_back(limit: float, threshold: float, factors: list[np.ndarray]) -> np.ndarray:
    """The components that have come near the limit without raising it."""
    return np.flatnonzero((_NEW_ROOM * peaks(factors) > limit) & ~_is_broad(factors, threshold))


def peaks(factors: list[np.ndarray]) -> np.ndarray:
    """The size of each component's largest entry."""
    return np.prod([np.abs(factor).max(axis=0) for factor in factors], axis=0)


def _is_broad(factors: list[np.ndarray], threshold: float) -> np.ndarray:
    """Whether each component describes many more entries than it has numbers. One that lies on a
    single entry or fiber could fit anything there."""
    sizes, widths = peaks(factors), []
    for factor in factors:
        shares = np.abs(factor) / np.abs(factor).max(axis=0).clip(1e-300)
        clear = shares * sizes > _CLEAR * threshold  # along the fiber through the peak
        widths.append(np.where(clear, 1, shares**2).sum(axis=0))
    return np.asarray(math.prod(widths) > _SUPPORT * (sum(widths) - len(widths) + 1))
