"""MATLAB's values, as each version's reader hands them on. Entries are read when asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ascpd._io.readers.sparse import SparseStorage
from ascpd._io.readers.storage import ArrayStorage
from ascpd._io.readers.variables import DEEPEST_NESTING, Contents, Variable, reversed_order
from ascpd._util.memory import require_fits
from ascpd._util.regions import whole

_MOST_VALUES = 250_000
# MATLAB's own classes that describe data, but never hold a tensor.
_DESCRIPTIVE_CLASSES = (
    *("string", "categorical", "datetime", "duration", "calendarDuration", "table", "timetable"),
    *("containers.Map", "function_handle", "function_handle_workspace", "missing"),
)


@dataclass(frozen=True)
class Text:
    """A character array, with a function that reads its rows."""

    rows: Callable[[], list[str]]


@dataclass(frozen=True)
class Cell:
    """A cell array, whose items are listed with the first index fastest."""

    shape: tuple[int, ...]
    items: list["Value"]


@dataclass(frozen=True)
class Struct:
    """A struct array, or an array of objects if it has a class."""

    elements: list[dict[str, "Value"]]
    class_name: str = ""


@dataclass(frozen=True)
class Opaque:
    """A classdef object, whose properties lie elsewhere in the file."""

    class_name: str

    @property
    def is_descriptive(self) -> bool:
        """Whether its class rules out a tensor."""
        return self.class_name in _DESCRIPTIVE_CLASSES


# Numbers are a nameless Variable, and what could not be read is one with a fault.
Value = Variable | Text | Cell | Struct | Opaque | None


class Limits:
    """Keeps one variable's nesting and count of values within what the docs promise."""

    def __init__(self) -> None:
        self._count = 0

    def admit(self, count: int, depth: int) -> None:
        """Count the values of a cell or struct that lies `depth` levels down."""
        self._count += count
        if depth >= DEEPEST_NESTING:
            raise ValueError(f"it nests more than {DEEPEST_NESTING} levels deep")
        if self._count > _MOST_VALUES:
            raise ValueError(f"it has more than {_MOST_VALUES:,} cells and fields")


def dense(shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], np.ndarray]) -> Variable:
    """Describe an array of class `dtype`, whose entries MATLAB may store in a narrower type."""

    def open_dense() -> Contents:
        require_fits(shape, dtype.itemsize)
        stored = read().reshape(shape, order="F").T
        return Contents(ArrayStorage(stored, dtype), reversed_order(len(shape)))

    return Variable(None, shape, dtype, open_dense)


def sparse(
    shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], tuple[Any, ...]]
) -> Variable:
    """Describe a matrix in compressed columns. `read` gives its three arrays or HDF5 datasets."""

    def open_sparse() -> Contents:
        rows, starts, data = read()
        counts: np.ndarray = np.diff(np.asarray(starts, np.int64))
        if len(counts) != shape[1] or counts.min() < 0 or counts.sum() > min(len(rows), len(data)):
            raise ValueError("the sparse matrix's columns and entries disagree: it is damaged")
        columns = np.repeat(np.arange(shape[1]), counts)
        indices = np.column_stack([rows[: len(columns)], columns])
        return Contents(SparseStorage(shape, [(indices, data[: len(columns)])], base=0))

    return Variable(None, shape, np.result_type(dtype, float), open_sparse)


def matrix(array: Any) -> Variable:
    """Describe a NumPy array or SciPy sparse matrix that a library has read."""
    if isinstance(array, np.ndarray):
        return dense(array.shape, array.dtype, lambda: np.asarray(array))
    held = array.tocsc()
    return sparse(held.shape, held.dtype, lambda: (held.indices, held.indptr, held.data))


def rows_of(units: np.ndarray) -> list[str]:
    """Decode a matrix of UTF-16 units, in which a character may take two."""
    return [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in units]


def numbers_in(value: Value) -> np.ndarray:
    """Read a real array whole. Anything else gives no numbers."""
    if not isinstance(value, Variable) or not value.is_real or 0 in value.shape:
        return np.empty(0)
    contents = value.open()
    stored = contents.storage.read(whole(contents.storage.shape), contents.dtype, None)
    return stored.transpose(contents.in_tensor_order(range(stored.ndim)))


def texts_in(value: Value) -> list[str]:
    """Read the rows of a character array or a cell of them, less their padding."""
    if isinstance(value, Cell):
        return ["".join(texts_in(item)) for item in value.items]
    return [row.rstrip(" \0") for row in value.rows()] if isinstance(value, Text) else []
