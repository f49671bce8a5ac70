"""Tensors given as a list of indices and values, with zeros or NaN elsewhere."""

import math
from functools import cached_property

import numpy as np

from ascpd._model import repeats
from ascpd._util.memory import require_fits
from ascpd._util.regions import Region, region_shape

Batch = tuple[np.ndarray, np.ndarray]  # one row of whole numbers an entry, and the values
_LONGEST_MODE = 2**53  # float64 holds its indices exactly


class SparseStorage:
    """The listed entries, from 0. They are made dense only region by region, when asked."""

    chunks: tuple[int, ...] | None = None

    def __init__(
        self, shape: tuple[int, ...], batches: list[Batch], base: int, unlisted: float = 0.0
    ) -> None:
        """Indices count from `base`. `batches` is emptied, so that no entry is held twice."""
        if max(shape) > _LONGEST_MODE:
            raise ValueError(f"the shape {shape} has a mode longer than 2**53, which is the limit")
        self.shape, self.unlisted = shape, unlisted
        self.dtype: np.dtype = np.dtype(float)
        stop = sum(len(values) for _, values in batches)
        self.indices = np.empty((stop, len(shape)), np.min_scalar_type(max(shape)))
        self.values = np.empty(stop)
        while batches:
            indices, values = batches.pop()
            _require_inside(indices, shape, base)
            self.indices[stop - len(values) : stop] = indices
            self.values[stop - len(values) : stop] = values
            stop -= len(values)
        self.indices -= base
        if (twice := repeats.find(self.indices, shape)) is not None:
            raise ValueError(
                f"the entry at {_as_written(twice + base)} is listed more than once; "
                "some programs add such values and others keep the last, so list it once"
            )

    def read(self, region: Region, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        """Scatter the entries that lie in a region."""
        require_fits(region_shape(region), dtype.itemsize)
        order, positions, leading = self._by_position
        ends = [(side.start, side.stop - 1) for side in region[: len(leading)]]
        corners = repeats.keys_of(np.array(ends).T, leading)
        first, last = (
            positions.searchsorted(corners[0]),
            positions.searchsorted(corners[1], "right"),
        )
        picked = order[first:last]
        for mode, side in enumerate(region):
            if side.stop - side.start < self.shape[mode]:
                index = self.indices[picked, mode]
                picked = picked[(side.start <= index) & (index < side.stop)]
        result = np.full(region_shape(region), self.unlisted, dtype)
        local = (self.indices[picked, mode] - side.start for mode, side in enumerate(region))
        result[tuple(local)] = self.values[picked]
        return result

    @cached_property
    def _by_position(self) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
        """The entries' order and places in as many leading modes as 64 bits can number."""
        leading = self.shape
        while math.prod(leading) > 2**64:
            leading = leading[:-1]
        positions = repeats.keys_of(self.indices[:, : len(leading)], leading)
        order = np.argsort(positions)
        positions.sort()
        return order, positions, leading


def _require_inside(indices: np.ndarray, shape: tuple[int, ...], base: int) -> None:
    for column, length in zip(indices.T, shape, strict=True):
        index = column.astype(float) - base
        inside = (index >= 0) & (index < length) & (index == np.floor(index))
        if not inside.all():
            raise ValueError(
                f"the entry at {_as_written(indices[inside.argmin()])} lies outside the shape "
                f"{shape}, whose indices are whole numbers from {base}"
            )


def _as_written(index: np.ndarray) -> str:
    return f"({', '.join(f'{number:.16g}' for number in index.tolist())})"
