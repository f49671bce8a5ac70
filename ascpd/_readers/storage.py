"""Where a tensor's entries are kept, seen in the file's own axis order."""

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol

import numpy as np

from ascpd._boxes import Box, box_shape


class Storage(Protocol):
    """An array whose first axis is the slowest in the file."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None

    def read(self, box: Box, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        """Return a non-empty box as a C-ordered array of `dtype` that the caller may change."""


class MemoryStorage:
    """An array that had to be read whole."""

    chunks: tuple[int, ...] | None = None

    def __init__(self, array: np.ndarray) -> None:
        self._array = array
        self.shape: tuple[int, ...] = array.shape
        self.dtype: np.dtype = array.dtype

    def read(self, box: Box, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        """Copy a box."""
        return np.array(self._array[box], dtype, order="C")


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

    def read(self, box: Box, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        """Read a box through the library."""
        with self._lock:
            entries = np.asarray(self._array[box])
        return np.ascontiguousarray(entries.astype(self.dtype, copy=False), dtype)


def allocate(box: Box, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
    """Return a C-ordered array for a box's entries, at the start of `buffer` if there is one."""
    shape = box_shape(box)
    if buffer is None:
        return np.empty(shape, dtype)
    return buffer[: math.prod(shape) * dtype.itemsize].view(dtype).reshape(shape)
