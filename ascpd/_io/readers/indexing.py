"""NumPy's basic indices, as the ranges of entries to read."""

import operator
from typing import Any

import numpy as np


def parse_index(key: Any, shape: tuple[int, ...]) -> tuple[list[range], tuple[Any, ...]]:
    """Split a basic index into an ascending range a mode, and an index for what those read."""
    items = list(key) if isinstance(key, tuple) else [key]
    indexed = sum(item is not None and item is not Ellipsis for item in items)
    if indexed > len(shape):
        raise IndexError(f"{indexed} indices are too many for a tensor of {len(shape)} modes")
    if sum(item is Ellipsis for item in items) > 1:
        raise IndexError("an index can have only one ellipsis")
    ranges: list[range] = []
    finish: list[Any] = []
    for item in items:
        mode = len(ranges)
        if item is None or item is Ellipsis:
            skipped = 0 if item is None else len(shape) - indexed
            ranges.extend(map(range, shape[mode : mode + skipped]))
            finish.append(item)
        elif isinstance(item, slice):
            span = range(shape[mode])[item]
            direction = 1 if span.step > 0 else -1
            ranges.append(span[::direction])
            finish.append(slice(None, None, direction))
        else:
            index = _position(item, mode, shape[mode])
            ranges.append(range(index, index + 1))
            finish.append(0)
    ranges.extend(map(range, shape[len(ranges) :]))
    return ranges, tuple(finish)


def _position(item: Any, mode: int, length: int) -> int:
    if isinstance(item, bool) or not isinstance(item, int | np.integer):
        raise TypeError(
            f"an index must be an integer, a slice, ... or None, got {type(item).__name__}; "
            "call np.asarray first to index with arrays"
        )
    index = operator.index(item)
    if not -length <= index < length:
        raise IndexError(f"index {index} is outside mode {mode}, of length {length}")
    return index % length
