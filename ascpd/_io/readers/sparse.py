"""Tensors given as a list of indices and values, with zeros elsewhere."""

import numpy as np

from ascpd._util.memory import require_fits
from ascpd._util.regions import Region, region_shape


class SparseStorage:
    """The listed entries, made dense region by region."""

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

    def read(self, region: Region, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        """Scatter the entries that lie in a region."""
        corners = np.ravel_multi_index([(side.start, side.stop - 1) for side in region], self.shape)
        nearby = slice(*np.searchsorted(self._positions, corners + [0, 1]))
        indices = np.unravel_index(self._positions[nearby], self.shape)
        inside = np.ones(nearby.stop - nearby.start, bool)
        for index, side in zip(indices, region, strict=True):
            inside &= (side.start <= index) & (index < side.stop)
        result = np.zeros(region_shape(region), dtype)
        local = tuple(
            index[inside] - side.start for index, side in zip(indices, region, strict=True)
        )
        result[local] = self._values[nearby][inside]
        return result


def _as_written(index: np.ndarray) -> tuple[int, ...]:
    return tuple(int(i) for i in index)
