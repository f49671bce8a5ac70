"""`entry_weights`, checked in one pass. An entry of weight 0 is missing."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ascpd._inputs.alignment import require_broadcast
from ascpd._util.regions import Region, Shape, grow, tiles, whole

_PIECE = 2**16  # entries
_RANGE = (1e-30, 1e30)  # of the largest, so that it times a squared entry stays within float64


class Weights(NamedTuple):
    """`values` has the tensor's shape, and is an array or gives one when sliced."""

    values: Any
    largest: float
    has_zeros: bool
    is_mask: bool  # whether all are 0 or 1


def checked(values: Any, shape: Shape, read: Callable[[Any, Region], np.ndarray]) -> Weights:
    """`values` may have length 1 along any mode."""
    own = tuple(values.shape)
    require_broadcast(own, shape, "entry_weights")
    order = range(len(own))
    regions = (
        tiles(whole(own), grow((1,) * len(own), own, order, _PIECE), order) if all(own) else ()
    )
    parts = [summary(read(values, region)) for region in regions]
    largest = max((part.largest for part in parts), default=1.0)
    if largest and not _RANGE[0] <= largest <= _RANGE[1]:
        raise ValueError(
            f"the largest of entry_weights must lie between {_RANGE[0]} and {_RANGE[1]}, got "
            f"{largest:g}; rescale them"
        )
    if own != shape:
        values = np.broadcast_to(read(values, whole(own)), shape)
    zeros, mask = any(part.has_zeros for part in parts), all(part.is_mask for part in parts)
    return Weights(values, largest, zeros, mask)


def summary(values: np.ndarray) -> Weights:
    """Of weights in memory."""
    masked = np.ma.is_masked(values)
    least, largest = (math.nan,) * 2 if masked else (float(values.min()), float(values.max()))
    if not 0 <= least <= largest < math.inf:
        found = "a masked entry" if masked else largest if least >= 0 else least
        raise ValueError(
            f"entry_weights must be finite and at least 0, got {found}; give an entry the weight "
            "0 to leave it out"
        )
    is_mask = largest in (0, 1) and bool(((values == 0) | (values == 1)).all())
    return Weights(values, largest, least == 0, is_mask)
