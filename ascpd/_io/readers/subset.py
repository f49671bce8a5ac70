"""A storage with some slices left out, such as an image's bad bands."""

import numpy as np

from ascpd._io.readers.storage import Storage, allocate
from ascpd._util.regions import Region, pieces, relative_to, with_side

_PIECE_ENTRIES = 1 << 18


class SubsetStorage:
    """The slices of `storage` at the ascending indices `kept` along `axis`."""

    chunks: tuple[int, ...] | None = None

    def __init__(self, storage: Storage, axis: int, kept: np.ndarray) -> None:
        self._storage = storage
        self._axis = axis
        self._kept = kept
        self.shape: tuple[int, ...] = (*storage.shape[:axis], len(kept), *storage.shape[axis + 1 :])
        self.dtype = storage.dtype

    def read(self, region: Region, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        """Read the span of the wanted slices piece by piece, and keep those slices."""
        result = allocate(region, dtype, buffer)
        axis = self._axis
        wanted = self._kept[region[axis]]
        span = with_side(region, axis, slice(int(wanted[0]), int(wanted[-1]) + 1))
        for piece in pieces(span, _PIECE_ENTRIES):
            first, stop = np.searchsorted(wanted, [piece[axis].start, piece[axis].stop])
            if first < stop:
                entries = self._storage.read(piece, dtype, None)
                target = with_side(relative_to(piece, span), axis, slice(first, stop))
                result[target] = entries.take(wanted[first:stop] - piece[axis].start, axis)
        return result
