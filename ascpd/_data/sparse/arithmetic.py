"""Whether dense or sparse arithmetic suits a tensor, whichever way it came."""

import math

import numpy as np

from ascpd._data import costs
from ascpd._data.dense.stored import StoredTensor
from ascpd._data.sparse.data import MOST_INDICES
from ascpd._util.regions import Shape

# A listed entry costs as much as this many dense ones. Gathering its rows accounts for about 4.
# The rest is for sorting the list, and for the compression that only dense arithmetic has.
_ENTRY_COST = 25
_UNCOMPRESSED_ENTRY_COST = 6  # holes hinder compression, and other losses rule it out
_SMALL = 2**16  # entries, over which a dense pass takes less time than the rest of a sweep
_PROBES = 2048


def equivalent_size(shape: Shape, listed: float, compresses: bool) -> float:
    """The size of the dense tensor that costs what this one does, in the cheaper arithmetic."""
    as_list = listed * (_ENTRY_COST if compresses else _UNCOMPRESSED_ENTRY_COST)
    return min(math.prod(shape), max(as_list, _SMALL))


def default_tol(shape: Shape, listed: int, missing: bool, rank: int) -> float:
    """The gain that is worth a sweep over a list."""
    return costs.default_tol([math.ceil(equivalent_size(shape, listed, not missing))], rank)


def suits_a_list(shape: Shape, listed: float, compresses: bool) -> bool:
    """Whether sparse arithmetic is the cheaper."""
    return equivalent_size(shape, listed, compresses) < math.prod(shape)


def is_better_listed(data: StoredTensor, compresses: bool) -> bool:
    """Whether a dense tensor has so few entries that count that their list is cheaper, and fits."""
    if data.size <= _SMALL:
        return False
    mine = 0.0 if data.has_holes else _nonzeros(data)
    counts, memories = zip(*data.group.gather((mine, data.memory)), strict=True)
    listed = data.observed if data.has_holes else sum(counts)
    # The list, which is there twice as it is joined, and then its sorted copies.
    needed = listed * (12 * len(data.shape) + 24)
    fits = needed <= min(memories) and max(listed, *data.shape) <= MOST_INDICES
    return fits and suits_a_list(data.shape, listed, compresses and not data.has_holes)


def _nonzeros(data: StoredTensor) -> float:
    """This process's, from a sample. A file that is streamed counts as full."""
    size = math.prod(data.local_shape)
    if data.stream or not size:
        return size
    (block,) = data.blocks()
    places = np.unravel_index(
        np.random.default_rng(0).integers(size, size=_PROBES), data.local_shape
    )
    return size * (int(np.count_nonzero(block.values[places])) + 1) / _PROBES
