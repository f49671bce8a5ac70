"""Tensors given as a list of indices and values, with zeros elsewhere."""

import numpy as np

from ascpd._boxes import Box, box_shape
from ascpd._memory import require_fits


class SparseStorage:
    """The listed entries, made dense box by box."""

    chunks: tuple[int, ...] | None = None

    def __init__(
        self, shape: tuple[int, ...], indices: np.ndarray, values: np.ndarray, base: int
    ) -> None:
        """`indices` has one row of whole numbers an entry, which count from `base`."""
        require_fits(shape, values.itemsize)
        self.shape = shape
        self.dtype: np.dtype = values.dtype
        outside = ((indices < base) | (indices >= np.add(shape, base))).any(axis=1)
        if outside.any():
            raise ValueError(
                f"the entry at {_as_written(indices[outside.argmax()])} lies outside the shape "
                f"{shape}, with indices counted from {base}"
            )
        positions = np.ravel_multi_index(tuple(indices.T.astype(np.intp) - base), shape)
        order = np.argsort(positions, kind="stable")
        self._positions, self._values = positions[order], values[order]
        repeats = np.flatnonzero(np.diff(self._positions) == 0)
        if repeats.size:
            raise ValueError(
                f"the entry at {_as_written(indices[order[repeats[0]]])} is listed more than once; "
                "some programs add such values and others keep the last, so list it once"
            )

    def read(self, box: Box, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        """Scatter the entries that lie in a box."""
        corners = np.ravel_multi_index([(side.start, side.stop - 1) for side in box], self.shape)
        nearby = slice(*np.searchsorted(self._positions, corners + [0, 1]))
        indices = np.unravel_index(self._positions[nearby], self.shape)
        inside = np.ones(nearby.stop - nearby.start, bool)
        for index, side in zip(indices, box, strict=True):
            inside &= (side.start <= index) & (index < side.stop)
        result = np.zeros(box_shape(box), dtype)
        local = tuple(index[inside] - side.start for index, side in zip(indices, box, strict=True))
        result[local] = self._values[nearby][inside]
        return result


def _as_written(index: np.ndarray) -> tuple[int, ...]:
    return tuple(int(i) for i in index)
