"""Paths, data frames, sparse arrays and lists of labelled arrays, as tensors with their labels."""

import os
from typing import Any

import numpy as np

from ascpd._inputs.patterns import with_fill
from ascpd._io import foreign_sparse
from ascpd._io.readers import load
from ascpd._io.readers.tensor import in_memory
from ascpd._io.tables import doubts, frames
from ascpd._io.tables.labelled import MATRIX_DIMS
from ascpd._io.tables.long import from_series
from ascpd._io.tables.stack import Unmatched, stack
from ascpd._util.warn import warn

_BESIDE_A_TENSOR = ("mask", "entry_weights")


def opened(given: Any, name: str) -> Any:
    """`given` as a LoadedTensor or a SparseTensor if it is one of those forms, or else as it is."""
    items = given if isinstance(given, list | tuple) else ()
    if _is_path(given) or (items and all(map(_is_path, items)) and os.path.exists(items[0])):
        return load(given)
    if items and all(map(frames.is_labelled, items)):
        return _stacked(items, name)
    if frames.is_series(given) and given.index.nlevels > 1:
        return from_series(given)
    if frames.is_frame(given):
        frame = frames.labelled(given, name)
        if frame.dims == MATRIX_DIMS and all(labels is None for labels in frame.coords):
            return frame.values
        if name not in _BESIDE_A_TENSOR:
            doubts.doubt_frame(frame)
        return in_memory(frame, "frame")
    if name in _BESIDE_A_TENSOR:
        given = with_fill(given, name)
    return foreign_sparse.converted(given, name)


def warn_of_pivoted_counts(values: Any) -> None:
    """A pivot leaves NaN where nothing was counted. Other data ends the scan at its first piece."""
    if values.dtype.kind == "f" and not np.ma.isMaskedArray(values):
        advice = "fill the holes with 0, or use ascpd.from_table; if not, mark them with mask"
        doubts.warn_if_counts(values, values.size, advice)


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def _stacked(items: Any, name: str) -> Any:
    parts = [frames.labelled(item, f"item {at} of {name}") for at, item in enumerate(items)]
    try:
        return in_memory(stack(parts, None), "stack")
    except Unmatched as error:
        if len({part.values.shape for part in parts}) > 1:
            raise
        warn(f"in {name}, {error}. The items are matched by position instead")
        return np.array([part.values for part in parts])
