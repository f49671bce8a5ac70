"""The lazy tensor that `load` returns."""

import math
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ascpd._boxes import Box, box_shape, whole
from ascpd._memory import require_fits
from ascpd._readers.indexing import parse_index
from ascpd._readers.variables import Contents

_LARGEST_THINNED_BOX = 1 << 21  # entries read at once for a slice with a step


@contextmanager
def reading(path: Path, format_name: str) -> Iterator[None]:
    """Report a damaged file as a ValueError that names it, whatever its library raises."""
    try:
        yield
    except (ImportError, MemoryError, PermissionError, FileNotFoundError, Warning):
        raise
    except Exception as error:
        reason = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(f"cannot read {path} ({format_name}): {reason}") from error


class LoadedTensor:
    """A tensor in a file, made by `ascpd.load`.

    Indexing reads the entries asked for, and `np.asarray` reads them all. Each read returns an
    array of its own, with NaN for missing entries. Reads may come from any thread. The file
    stays open until `close`, the end of a `with` block, or garbage collection.

    Attributes
    ----------
    shape, ndim, size, dtype
        As for the array that reads return.
    dims
        The modes' names, or None.
    coords
        For each mode an array of labels or None; None if no mode has labels.
    chunks
        The shape of the blocks that the file stores, or None.
    storage_order
        The modes from slowest to fastest in the file.
    path, format, variable
        The file, its format's short name, and the array's name in it or None.
    """

    def __init__(
        self,
        contents: Contents,
        path: Path,
        format: str,
        variable: str | None,
        resources: ExitStack,
    ) -> None:
        self._contents = contents
        self._closer = weakref.finalize(self, resources.close)
        self.path = path
        self.format = format
        self.variable = variable
        self.shape = contents.shape
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)
        self.dtype = contents.dtype
        self.dims = contents.dims
        labelled = any(labels is not None for labels in contents.coords or ())
        self.coords = contents.coords if labelled else None
        chunks = contents.storage.chunks
        self.chunks = None if chunks is None else contents.in_tensor_order(chunks)
        self.storage_order = contents.storage_order or tuple(range(self.ndim))

    def read(self, box: tuple[slice, ...], buffer: np.ndarray | None = None) -> np.ndarray:
        """Read a box, given as one unit-step slice a mode.

        The result is laid out in `storage_order`. Raw files put it at the start of `buffer`, a
        uint8 array of at least the result's bytes, instead of allocating; others ignore `buffer`.
        """
        if not self._closer.alive:
            raise ValueError(f"{self.path} is closed: load it again")
        box = self._bounded(box)
        if 0 in box_shape(box):
            return np.empty(box_shape(box), self.dtype)
        if buffer is not None:
            _check_buffer(buffer, math.prod(box_shape(box)) * self.dtype.itemsize)
        stored_box = tuple(box[mode] for mode in self.storage_order)
        with reading(self.path, self.format):
            entries = self._contents.storage.read(stored_box, self.dtype, buffer)
        self._contents.decoding.apply(entries)
        return entries.transpose(self._contents.in_tensor_order(range(self.ndim)))

    def close(self) -> None:
        """Close the file. Arrays that were read from it stay valid."""
        self._closer()

    def __getitem__(self, key: Any) -> Any:
        ranges, finish = parse_index(key, self.shape)
        return self._read_ranges(ranges)[finish]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("copy=False is not possible: reading a file makes a new array")
        with reading(self.path, self.format):
            require_fits(self.shape, self.dtype.itemsize)
        return np.asarray(self.read(whole(self.shape)), dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __enter__(self) -> "LoadedTensor":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        from ascpd._readers import load

        return load, (self.path, self.variable)

    def __repr__(self) -> str:
        modes = (
            map(str, self.shape)
            if self.dims is None
            else map("{}: {}".format, self.dims, self.shape)
        )
        source = self.path.name + (f", {self.variable}" if self.variable else "")
        return f"<LoadedTensor ({', '.join(modes)}) {self.dtype} from {source} ({self.format})>"

    def _bounded(self, box: tuple[slice, ...]) -> Box:
        if not (
            isinstance(box, tuple | list)
            and len(box) == self.ndim
            and all(isinstance(side, slice) and side.step in (None, 1) for side in box)
        ):
            raise ValueError(f"box must be {self.ndim} slices with step 1, got {box!r}")
        ranges = (range(length)[side] for side, length in zip(box, self.shape, strict=True))
        return tuple(slice(span.start, span.start + len(span)) for span in ranges)

    def _read_ranges(self, ranges: list[range]) -> np.ndarray:
        """Read ascending ranges, halving them until the box around each part is small."""
        if not all(ranges):
            return np.empty([len(span) for span in ranges], self.dtype)
        box = tuple(slice(span[0], span[-1] + 1) for span in ranges)
        spanned = math.prod(box_shape(box))
        if spanned == math.prod(map(len, ranges)):
            return self.read(box)
        if spanned <= _LARGEST_THINNED_BOX:
            return self.read(box)[tuple(slice(None, None, span.step) for span in ranges)].copy("K")
        mode = next(mode for mode in self.storage_order if len(ranges[mode]) > 1)
        middle = len(ranges[mode]) // 2
        halves = [
            self._read_ranges([*ranges[:mode], half, *ranges[mode + 1 :]])
            for half in (ranges[mode][:middle], ranges[mode][middle:])
        ]
        return np.concatenate(halves, axis=mode)


def _check_buffer(buffer: np.ndarray, needed: int) -> None:
    if not isinstance(buffer, np.ndarray) or buffer.dtype != np.uint8 or buffer.ndim != 1:
        given = f"{np.ndim(buffer)}-D {getattr(buffer, 'dtype', type(buffer).__name__)}"
        raise TypeError(f"buffer must be a 1-D uint8 array, got {given}")
    if buffer.size < needed or not (buffer.flags.c_contiguous and buffer.flags.writeable):
        raise ValueError(
            f"buffer must be {needed} or more contiguous, writable bytes, got {buffer.size}"
        )
