"""`entry_weights`, checked in one pass. An entry of weight 0 is missing, and one that is missing
anyway may have anything for a weight."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ascpd._inputs.alignment import require_broadcast
from ascpd._inputs.arrays import is_in_memory, read_region
from ascpd._inputs.blocks import memory_order
from ascpd._inputs.patterns import Pattern, entries_at, pattern_of, rows_in
from ascpd._util.regions import Region, Shape, pieces, whole

if TYPE_CHECKING:
    from ascpd._inputs.given import Input

_PIECE = 2**16  # entries
_RANGE = (1e-30, 1e30)  # of the largest, so that it times a squared entry stays within float64


class Weights(NamedTuple):
    """`values` has the tensor's shape, and is an array or gives one when sliced."""

    values: Any
    largest: float
    has_zeros: bool
    is_mask: bool  # whether all are 0 or 1


def checked(values: Any, tensor: "Input") -> Weights:
    """`values` may have length 1 along any mode. `tensor` is read only if some are not weights."""
    own, shape = tuple(values.shape), tensor.shape
    require_broadcast(own, shape, "entry_weights")
    if type(values) is np.ndarray:  # what is broadcast already is looked at only once
        values = values[tuple(slice(None if stride else 1) for stride in values.strides)]
        own = values.shape
    if own != shape:
        values = read_region(values, whole(own))
    pattern = None if isinstance(values, np.ndarray) else pattern_of(values)
    if pattern is None:
        laid = values.transpose(memory_order(values)) if type(values) is np.ndarray else values
        parts = [_summary(read_region(laid, region)) for region in _pieces(tuple(laid.shape))]
    else:
        parts = [_summary(pattern.values), _summary(_range_of_unlisted(pattern))]
    largest = max((part.largest for part in parts), default=1.0)
    if largest and not _RANGE[0] <= largest <= _RANGE[1]:
        raise ValueError(
            f"the largest of entry_weights must lie between {_RANGE[0]} and {_RANGE[1]}, got "
            f"{largest:g}; rescale them"
        )
    values = values if pattern is None else pattern
    if any(part.has_invalid for part in parts):
        _require_valid_where_observed(values, tensor)
        if pattern is not None:
            values = pattern.mapped(_zero_if_invalid)
        else:
            values = _zero_if_invalid(values) if is_in_memory(values) else _ZeroIfInvalid(values)
    if own != shape:
        values = np.broadcast_to(values[whole(own)], shape)
    zeros, mask = any(part.has_zeros for part in parts), all(part.is_mask for part in parts)
    return Weights(values, largest, zeros, mask)


class _Summary(NamedTuple):
    """Invalid weights are negative, infinite, NaN or masked, and count as 0."""

    largest: float
    has_zeros: bool
    is_mask: bool
    has_invalid: bool = False


def _summary(values: np.ndarray) -> _Summary:
    if not values.size:
        return _Summary(0, False, True)
    masked = np.ma.is_masked(values)
    least, largest = (math.nan,) * 2 if masked else (float(values.min()), float(values.max()))
    if not 0 <= least <= largest < math.inf:
        return _summary(_zero_if_invalid(values))._replace(has_invalid=True)
    is_mask = largest in (0, 1) and bool(((values == 0) | (values == 1)).all())
    return _Summary(largest, least == 0, is_mask)


def _range_of_unlisted(pattern: Pattern) -> np.ndarray:
    """Values that are as extreme as those of its unlisted entries."""
    if len(pattern.values) == math.prod(pattern.shape):
        return np.empty(0)
    values = pattern.cycle
    for scales in pattern.scales:
        ends = [scales.min(), scales.max(), scales[scales > 0].min(initial=scales.max())]
        values = np.unique(np.outer(values, ends))
    return values


def _is_invalid(values: np.ndarray) -> np.ndarray:
    return ~np.ma.filled((values >= 0) & (values < math.inf), False)


def _zero_if_invalid(values: np.ndarray) -> np.ndarray:
    return np.where(_is_invalid(values), np.zeros((), values.dtype), np.ma.getdata(values))


@dataclass
class _ZeroIfInvalid:
    """For weights that stay in their file."""

    source: Any

    chunks = None

    def __post_init__(self) -> None:
        self.shape, self.dtype = tuple(self.source.shape), self.source.dtype

    def __getitem__(self, region: Region) -> np.ndarray:
        return _zero_if_invalid(read_region(self.source, region))


def _require_valid_where_observed(values: Any, tensor: "Input") -> None:
    for places, weights in _beside_observed(values, tensor):
        if (invalid := _is_invalid(weights)).any():
            first = int(invalid.argmax())
            found = "a masked entry" if np.ma.is_masked(weights[first]) else weights[first]
            place = "an unlisted zero" if places is None else tuple(map(int, places[first]))
            raise ValueError(
                f"entry_weights must be finite and at least 0, got {found} at {place}, which is "
                "observed; give an entry the weight 0 to leave it out"
            )


def _beside_observed(values: Any, tensor: "Input") -> Iterator[tuple[Any, np.ndarray]]:
    """Observed places that may have invalid weights, and their weights."""
    listed, shape = tensor.sparse, tensor.shape
    if tuple(values.shape) != shape:
        values = np.broadcast_to(np.ma.filled(values.astype(float), np.nan), shape)
    if listed is not None:
        places, seen = listed.indices, ~np.isnan(listed.values)
        pattern = pattern_of(values)
        mask = Pattern.constant(shape) if tensor.mask is None else tensor.mask
        flags, weights = entries_at(mask, places), entries_at(values, places)
        shown = pattern_of(mask)
        has_zeros = listed.unlisted == "zero"
        if flags is not None and weights is not None and (not has_zeros or (pattern and shown)):
            seen &= np.ma.filled(flags, 0) != 0
            yield places[seen], weights[seen]
            if has_zeros and pattern and shown:
                yield from _beside_zeros(pattern, shown, places)
            return
    for region in _pieces(shape):
        weights = read_region(values, region)
        if _is_invalid(weights).any():
            seen = ~np.isnan(tensor.read(region).to_float())
            yield np.argwhere(seen) + [side.start for side in region], weights[seen]


def _beside_zeros(
    weights: Pattern, mask: Pattern, listed: np.ndarray
) -> Iterator[tuple[Any, np.ndarray]]:
    mask = mask.mapped(lambda flags: flags > 0)
    for named in (weights.indices, mask.indices):
        places = named[(rows_in(listed, named, mask.shape) < 0) & (mask.at(named) > 0)]
        yield places, weights.at(places)
    if mask.cycle.any():
        shown = (own[on > 0] for own, on in zip(weights.scales, mask.scales, strict=True))
        yield None, np.concatenate([weights.cycle, *shown])


def _pieces(shape: Shape) -> Iterator[Region]:
    return pieces(whole(shape), _PIECE) if all(shape) else iter(())
