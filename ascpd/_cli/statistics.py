"""Statistics of a tensor's entries, from one pass in bounded memory."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ascpd._io.readers.tensor import LoadedTensor, stored_list
from ascpd._util.regions import grow, tiles, whole

_BLOCK_ENTRIES = 1 << 21


def entry_statistics(tensor: LoadedTensor) -> dict[str, Any]:
    """Count the missing, infinite and negative entries, and describe the finite ones."""
    from scipy.linalg import norm

    missing = infinite = negative = 0
    lowest, highest, share, total_norm = math.inf, -math.inf, 0.0, 0.0
    blocks: Iterable[np.ndarray] = _blocks(tensor)
    if (stored := stored_list(tensor)) is not None:
        _, values, others_missing = stored
        blocks, others = [values], tensor.size - len(values)
        if others_missing:
            missing = others
        elif others:
            lowest = highest = 0.0
    for block in blocks:
        finite = block[np.isfinite(block)].astype(np.float64, copy=False)
        holes = int(np.isnan(block).sum())
        missing += holes
        infinite += block.size - finite.size - holes
        if finite.size:
            negative += int((finite < 0).sum())
            lowest, highest = min(lowest, finite.min()), max(highest, finite.max())
            # Neither BLAS's norm nor a sum of shares overflows on large entries.
            total_norm = math.hypot(total_norm, norm(finite, check_finite=False))
            share += float((finite / float(tensor.size)).sum())
    counts = {"missing": missing, "infinite": infinite, "negative": negative}
    n_finite = tensor.size - missing - infinite
    if n_finite == 0:
        return {**counts, **dict.fromkeys(["min", "max", "mean", "norm"])}
    mean = share * (tensor.size / n_finite)
    return {**counts, "min": lowest, "max": highest, "mean": mean, "norm": total_norm}


def _blocks(tensor: LoadedTensor) -> Iterator[np.ndarray]:
    """Read in the file's order, and in whole chunks so that none is decompressed twice."""
    order = tensor.storage_order
    chunks = tensor.chunks or (1,) * tensor.ndim
    tile = grow(chunks, tensor.shape, order, max(_BLOCK_ENTRIES, math.prod(chunks)))
    for region in tiles(whole(tensor.shape), tile, order):
        yield tensor.read(region).ravel("K")
