"""Tensors given as a list of indices and values, with zeros or NaN elsewhere."""

import numpy as np

from ascpd._util.memory import require_fits
from ascpd._util.regions import Region, region_shape

Batch = tuple[np.ndarray, np.ndarray]  # one row of whole numbers an entry, and the values
_BLOCK_ENTRIES = 1 << 18


class SparseStorage:
    """The listed entries, made dense region by region."""

    chunks: tuple[int, ...] | None = None

    def __init__(
        self, shape: tuple[int, ...], batches: list[Batch], base: int, unlisted: float = 0.0
    ) -> None:
        """Indices count from `base`. `batches` is emptied, so that no entry is held twice."""
        self.shape = shape
        self.dtype: np.dtype = np.dtype(float)
        self._unlisted = unlisted
        require_fits(shape, self.dtype.itemsize)
        stop = sum(len(values) for _, values in batches)
        self._positions, self._values = np.empty(stop, np.int64), np.empty(stop)
        while batches:
            indices, values = batches.pop()
            self._positions[stop - len(values) : stop] = _positions(indices, shape, base)
            self._values[stop - len(values) : stop] = values
            stop -= len(values)
        if (self._positions[1:] <= self._positions[:-1]).any():
            self._sort()
            repeats = self._positions[1:][self._positions[1:] == self._positions[:-1]]
            if repeats.size:
                index = np.add(np.unravel_index(repeats[0], shape), base)
                raise ValueError(
                    f"the entry at {_as_written(index)} is listed more than once; "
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
        result = np.full(region_shape(region), self._unlisted, dtype)
        local = tuple(
            index[inside] - side.start for index, side in zip(indices, region, strict=True)
        )
        result[local] = self._values[nearby][inside]
        return result

    def _sort(self) -> None:
        order = np.argsort(self._positions).astype(np.int64, copy=False)
        self._positions.sort()
        values = order.view(float)  # each block of the order gives way to the values that it picks
        for start in range(0, len(order), _BLOCK_ENTRIES):
            block = slice(start, start + _BLOCK_ENTRIES)
            values[block] = self._values[order[block]]
        self._values = values


def _positions(indices: np.ndarray, shape: tuple[int, ...], base: int) -> np.ndarray:
    positions = np.zeros(len(indices), np.int64)
    for column, length in zip(indices.T, shape, strict=True):
        index = column.astype(float) - base
        inside = (index >= 0) & (index < length) & (index == np.floor(index))
        if not inside.all():
            raise ValueError(
                f"the entry at {_as_written(indices[inside.argmin()])} lies outside the shape "
                f"{shape}, whose indices are whole numbers from {base}"
            )
        positions = positions * length + index.astype(np.int64)
    return positions


def _as_written(index: np.ndarray) -> str:
    return f"({', '.join(f'{number:.16g}' for number in index.tolist())})"
