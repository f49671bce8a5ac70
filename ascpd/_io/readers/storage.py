"""Where a tensor's entries are kept, seen in the file's own axis order."""

import math
from contextlib import AbstractContextManager, nullcontext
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


class MemoryStorage:
    """An array that had to be read whole."""

    chunks: tuple[int, ...] | None = None

    def __init__(self, array: np.ndarray, dtype: np.dtype | None = None) -> None:
        """`dtype` is that of the entries, if `array` holds them in a narrower one."""
        self._array = array
        self.shape: tuple[int, ...] = array.shape
        self.dtype: np.dtype = dtype or array.dtype

    def read(self, region: Region, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        """Copy a region."""
        return np.array(self._array[region], dtype, order="C")


class LibraryStorage:
    """Another library's lazy array, which reads from its file when sliced."""

    def __init__(
        self,
        array: Any,
        chunks: tuple[int, ...] | None,
        dtype: np.dtype | None = None,
        lock: AbstractContextManager[Any] | None = None,
    ) -> None:
        """`dtype` reinterprets the entries; `lock` guards a library that is not thread-safe."""
        self._array = array
        self._lock = lock or nullcontext()
        self.shape: tuple[int, ...] = tuple(array.shape)
        self.dtype: np.dtype = np.dtype(array.dtype if dtype is None else dtype)
        self.chunks = chunks

    def read(self, region: Region, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        """Read a region through the library."""
        with self._lock:
            entries = np.asarray(self._array[region])
        return np.ascontiguousarray(entries.astype(self.dtype, copy=False), dtype)


def allocate(region: Region, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
    """Return a C-ordered array for a region's entries, at the start of `buffer` if there is one."""
    shape = region_shape(region)
    if buffer is None:
        return np.empty(shape, dtype)
    return buffer[: math.prod(shape) * dtype.itemsize].view(dtype).reshape(shape)
