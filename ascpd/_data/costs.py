"""The cost model. Costs are in float32 operations at the rate of a large matrix product.

Choices rest on it, never on the clock, so that a seed fixes the result.
"""

import math
from collections.abc import Sequence

_ENTRY_READ = 24  # an entry from memory takes as long as this many operations
_UPDATE_OVERHEAD = 1e6


def padded(rank: int) -> int:
    """The kernels work on whole vectors of 8 columns."""
    return -(-rank // 8) * 8


def contraction(shape: Sequence[int], rank: int) -> float:
    """A sweep's two passes over a tensor."""
    return 2.0 * math.prod(shape) * max(2 * padded(rank), _ENTRY_READ)


def updates(shape: Sequence[int], rank: int) -> float:
    """The rest of a sweep."""
    return sum(_UPDATE_OVERHEAD + length * padded(rank) * (50.0 * rank + 1000) for length in shape)


def row_grams(pattern: Sequence[int], rank: int) -> float:
    """What it adds that each row has an H of its own, for a pattern of holes of that shape."""
    return contraction(pattern, rank * (rank + 1) // 2) + 200.0 * sum(pattern) * rank**2


def sweep(shape: Sequence[int], rank: int, core: Sequence[int] | None = None) -> float:
    """A whole sweep, over the tensor or over a core of that shape."""
    return contraction(core or shape, rank) + updates(shape, rank)


def eigenvectors(order: int) -> float:
    """Those of a symmetric matrix."""
    return 100.0 * order**3


def default_tol(shape: Sequence[int], rank: int) -> float:
    """The gain that is worth a sweep: 1e-9 for tiny tensors, then 1e-4, and 1e-3 for huge ones."""
    cost = contraction(shape, rank)
    tol = max(min(cost * 1e-13, 1e-4), min(cost * 5e-15, 1e-3), 1e-9)
    return float(f"{tol:.0e}")
