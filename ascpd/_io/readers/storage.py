"""Where a tensor's entries are kept, seen in the file's own axis order."""

import math
from contextlib import nullcontext
from typing import Any, Protocol

import numpy as np

from ascpd._util.regions import Region, region_shape


class Storage(Protocol):
    """An array whose first axis is the slowest in the file."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None

    def read(self, region: Region, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        """Return a non-empty region as a C-ordered array of `dtype` that the caller may change."""


class ArrayStorage:
    """An array in memory, or another library's lazy one, which reads from its file when sliced."""

    def __init__(
        self, array: Any, dtype: np.dtype | None = None, lock: Any = None, chunks: Any = None
    ) -> None:
        """`dtype` reinterprets the entries; `lock` guards a library that is not thread-safe."""
        self._array = array
        self._lock = lock or nullcontext()
        self.shape: tuple[int, ...] = tuple(array.shape)
        self.dtype: np.dtype = np.dtype(array.dtype if dtype is None else dtype)
        self.chunks: tuple[int, ...] | None = chunks

    def read(self, region: Region, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        """Copy a region, or read it through the library."""
        if isinstance(self._array, np.ndarray):
            return np.array(self._array[region], dtype, order="C")
        with self._lock:
            entries = np.asarray(self._array[region])
        return np.ascontiguousarray(entries.astype(self.dtype, copy=False), dtype)


def allocate(region: Region, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
    """Return a C-ordered array for a region's entries, at the start of `buffer` if there is one."""
    shape = region_shape(region)
    if buffer is None:
        return np.empty(shape, dtype)
    return buffer[: math.prod(shape) * dtype.itemsize].view(dtype).reshape(shape)
