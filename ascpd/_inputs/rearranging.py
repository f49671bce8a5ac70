"""A tensor's entries in the order that a match gives. What was lazy or sparse stays so."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from ascpd._inputs.arrays import is_in_memory, read_region, unwrap
from ascpd._inputs.matching import Match, inverted
from ascpd._io.readers.storage import allocate
from ascpd._io.readers.tensor import LoadedTensor, listed_entries
from ascpd._io.readers.variables import Contents
from ascpd._model.sparse import SparseTensor
from ascpd._util.memory import require_fits
from ascpd._util.regions import Region, pieces

_PIECE_ENTRIES = 1 << 20


def rearranged(tensor: Any, found: Match, name: str, fill: float = np.nan) -> Any:
    """`tensor` as it is if `found` moves nothing, or else its entries alone, without labels.

    A mode that it lacks gets length 1. Indices that it lacks hold `fill`, or in a list of entries
    are unlisted.
    """
    if not found.moves:
        return tensor
    values = unwrap(tensor, name)[0]
    if 0 in values.shape:
        raise ValueError(f"{name} must have no mode of length 0, got shape {tuple(values.shape)}")
    if (listed := listed_entries(values)) is not None:
        return _of_list(listed, found)
    if is_in_memory(values):
        return _of_array(values, found, fill)
    return _lazily(values, found, fill)


def _dtype(own: np.dtype, found: Match, fill: float) -> np.dtype:
    lacks = any(rows is not None and (rows < 0).any() for rows in found.rows)
    return np.dtype(np.float64 if lacks and np.isnan(fill) and own.kind != "f" else own)


def _turned(values: np.ndarray, found: Match) -> np.ndarray:
    values = values.transpose([mode for mode in found.modes if mode is not None])
    return values[tuple(None if mode is None else slice(None) for mode in found.modes)]


def _of_list(tensor: SparseTensor, found: Match) -> SparseTensor:
    indices = np.zeros((len(tensor.values), len(found.modes)), np.int64)
    for at, (mode, rows) in enumerate(zip(*found, strict=True)):
        if mode is not None:
            places = inverted(rows, tensor.shape[mode])
            indices[:, at] = (
                tensor.indices[:, mode] if places is None else places[tensor.indices[:, mode]]
            )
    kept, shape = (indices >= 0).all(axis=1), found.shape(tensor.shape)
    return SparseTensor(indices[kept], tensor.values[kept], shape, unlisted=tensor.unlisted)


def _of_array(values: np.ndarray, found: Match, fill: float) -> np.ndarray:
    dtype = _dtype(values.dtype, found, fill)
    if any(rows is not None for rows in found.rows):
        require_fits(found.shape(values.shape), dtype.itemsize)
    values = _turned(values, found)
    for mode, rows in enumerate(found.rows):
        if rows is not None:
            values = values.take(rows, mode).astype(dtype, copy=False)
            if (rows < 0).any():
                values.swapaxes(0, mode)[rows < 0] = fill
    return values


def _lazily(source: Any, found: Match, fill: float) -> LoadedTensor:
    contents = Contents(_RearrangedStorage(source, found, fill))
    return LoadedTensor(
        contents, None, "array", None, ExitStack(), (_lazily, (source, found, fill))
    )


class _RearrangedStorage:
    """Reads those pieces of a file, or of a lazy array, that hold some of a region's entries."""

    chunks: tuple[int, ...] | None = None

    def __init__(self, source: Any, found: Match, fill: float) -> None:
        self._source, self._found, self._fill = source, found, fill
        self.shape = found.shape(source.shape)
        self.dtype = _dtype(np.dtype(source.dtype), found, fill)
        self._rows = [
            np.arange(length) if rows is None else rows
            for rows, length in zip(found.rows, self.shape, strict=True)
        ]

    def read(self, region: Region, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        result, modes = allocate(region, dtype, buffer), self._found.modes
        wanted = [rows[side] for rows, side in zip(self._rows, region, strict=True)]
        if any(rows.min() < 0 for rows in wanted):
            result[...] = self._fill
        if any(rows.max() < 0 for rows in wanted):
            return result
        spans = [slice(int(rows[rows >= 0].min()), int(rows.max()) + 1) for rows in wanted]
        area = tuple(spans[modes.index(mode)] for mode in range(len(self._source.shape)))
        for piece in pieces(area, _PIECE_ENTRIES, getattr(self._source, "storage_order", None)):
            sides = [slice(0, 1) if mode is None else piece[mode] for mode in modes]
            targets = [
                np.flatnonzero((side.start <= rows) & (rows < side.stop))
                for rows, side in zip(wanted, sides, strict=True)
            ]
            if all(map(len, targets)):
                entries = _turned(read_region(self._source, piece), self._found)
                within = (r[at] - s.start for r, at, s in zip(wanted, targets, sides, strict=True))
                result[np.ix_(*targets)] = entries[np.ix_(*within)]
        return result
