"""The lazy tensor that `load` returns."""

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ascpd._io.readers.decoding import Decoding
from ascpd._io.readers.indexing import parse_index
from ascpd._io.readers.sparse import SparseStorage
from ascpd._io.readers.storage import ArrayStorage
from ascpd._io.readers.variables import Contents
from ascpd._io.tables.labelled import Labelled
from ascpd._model.folds import chosen_samples, coords_of_samples
from ascpd._model.sparse import SparseTensor
from ascpd._util.memory import TooLarge, require_fits
from ascpd._util.regions import Region, region_shape, whole

_LARGEST_THINNED_REGION = 1 << 21  # entries read at once for a slice with a step


@contextmanager
def reading(path: Path | None, format_name: str) -> Iterator[None]:
    """Report a damaged file as a ValueError that names it, whatever its library raises."""
    try:
        yield
    except (ImportError, PermissionError, FileNotFoundError, Warning):
        raise
    except BaseException as error:
        # A library written in Rust panics with something that is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        kind, reason = ValueError, " ".join(str(error).split()) or type(error).__name__
        if isinstance(error, MemoryError):
            kind, reason = TooLarge, f"it needs more than the memory that is free here ({reason})"
        raise kind(f"cannot read {path or 'the tensor'} ({format_name}): {reason}") from error


class LoadedTensor:
    """A tensor in a file, made by `ascpd.load`.

    Indexing reads the entries asked for, and `np.asarray` reads them all. Each read returns an
    array of its own, with NaN for missing entries. Reads may come from any thread. The file
    stays open until `close`, the end of a `with` block, or garbage collection. As scikit-learn
    needs, ``tensor[rows, ...]`` with an array gives a labelled tensor of those samples.

    Attributes
    ----------
    shape, ndim, size, dtype
        As for the array that reads return.
    dims
        The modes' names, or None.
    coords
        An array of labels or None for each mode. It is None if no mode has labels.
    notes
        The rows of a table that hold neither values nor labels, such as titles and settings.
    chunks
        The shape of the blocks that the file stores, or None.
    storage_order
        The modes from slowest to fastest in the file.
    path, format, variable
        The file, its format's short name, and the array's name in it or None. A stack is held in
        memory, and has no path.
    """

    def __init__(
        self,
        contents: Contents,
        path: Path | None,
        format: str,
        variable: str | None,
        resources: ExitStack,
        reopen: tuple[Callable[..., Any], tuple[Any, ...]],
    ) -> None:
        self._contents = contents
        self._reopen = reopen  # a function and its arguments, which are all that a pickle holds
        self._closer = weakref.finalize(self, resources.close)
        self.path = path
        self.format = format
        self.variable = variable
        self.shape = contents.shape
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)
        self.dtype = contents.dtype
        self.dims, self.notes = contents.dims, contents.notes
        labelled = any(labels is not None for labels in contents.coords or ())
        self.coords = contents.coords if labelled else None
        chunks = contents.storage.chunks
        self.chunks = None if chunks is None else contents.in_tensor_order(chunks)
        self.storage_order = contents.storage_order or tuple(range(self.ndim))

    def read(self, region: tuple[slice, ...], buffer: np.ndarray | None = None) -> np.ndarray:
        """Read a region, given as one unit-step slice for each mode.

        The result is laid out in `storage_order`. Raw files put it at the start of `buffer`, a
        uint8 array of at least the result's bytes, instead of allocating; others ignore `buffer`.
        """
        self._require_open()
        region = self._bounded(region)
        if 0 in region_shape(region):
            return np.empty(region_shape(region), self.dtype)
        if buffer is not None:
            _check_buffer(buffer, math.prod(region_shape(region)) * self.dtype.itemsize)
        stored_box = tuple(region[mode] for mode in self.storage_order)
        with reading(self.path, self.format):
            entries = self._contents.storage.read(stored_box, self.dtype, buffer)
        self._contents.decoding.apply(entries)
        return entries.transpose(self._contents.in_tensor_order(range(self.ndim)))

    def close(self) -> None:
        """Close the file. Arrays that were read from it stay valid."""
        self._closer()

    def __getitem__(self, key: Any) -> Any:
        if (rows := chosen_samples(key, self.shape[0])) is not None:
            return self._samples(rows)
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
        return self._reopen

    def __repr__(self) -> str:
        modes = (
            map(str, self.shape)
            if self.dims is None
            else map("{}: {}".format, self.dims, self.shape)
        )
        source = self.path.name if self.path else "memory"
        source += f", {self.variable}" if self.variable else ""
        return f"<LoadedTensor ({', '.join(modes)}) {self.dtype} from {source} ({self.format})>"

    def _samples(self, rows: np.ndarray) -> Any:
        if (listed := listed_entries(self)) is not None:
            return listed[rows, ...]
        require_fits((len(rows), *self.shape[1:]), self.dtype.itemsize)
        values = np.empty((len(rows), *self.shape[1:]), self.dtype)
        for at, row in enumerate(rows):
            values[at] = self[row]
        coords = coords_of_samples(self.coords, rows) or (None,) * self.ndim
        return in_memory(Labelled(values, self.dims, coords), self.format)

    def _require_open(self) -> None:
        if not self._closer.alive:
            raise ValueError(f"{self.path or 'the tensor'} is closed: load it again")

    def _bounded(self, region: tuple[slice, ...]) -> Region:
        if not (
            isinstance(region, tuple | list)
            and len(region) == self.ndim
            and all(isinstance(side, slice) and side.step in (None, 1) for side in region)
        ):
            raise ValueError(f"region must be {self.ndim} slices with step 1, got {region!r}")
        ranges = (range(length)[side] for side, length in zip(region, self.shape, strict=True))
        return tuple(slice(span.start, span.start + len(span)) for span in ranges)

    def _read_ranges(self, ranges: list[range]) -> np.ndarray:
        """Read ascending ranges, halving them until the region around each part is small."""
        if not all(ranges):
            return np.empty([len(span) for span in ranges], self.dtype)
        region = tuple(slice(span[0], span[-1] + 1) for span in ranges)
        spanned = math.prod(region_shape(region))
        if spanned == math.prod(map(len, ranges)):
            return self.read(region)
        if spanned <= _LARGEST_THINNED_REGION:
            return self.read(region)[tuple(slice(None, None, span.step) for span in ranges)].copy(
                "K"
            )
        mode = next(mode for mode in self.storage_order if len(ranges[mode]) > 1)
        middle = len(ranges[mode]) // 2
        halves = [
            self._read_ranges([*ranges[:mode], half, *ranges[mode + 1 :]])
            for half in (ranges[mode][:middle], ranges[mode][middle:])
        ]
        return np.concatenate(halves, axis=mode)


def stored_list(tensor: LoadedTensor) -> tuple[np.ndarray, np.ndarray, bool] | None:
    """A sparse file's indices and values, and whether the other entries are missing."""
    storage, decoding = tensor._contents.storage, tensor._contents.decoding
    if not isinstance(storage, SparseStorage):
        return None
    tensor._require_open()
    values, unlisted = storage.values, np.array([storage.unlisted])
    if decoding != Decoding():
        decoding.apply(values := values.copy())
        decoding.apply(unlisted)
    return storage.indices, values, bool(np.isnan(unlisted[0]))


def listed_entries(tensor: object) -> SparseTensor | None:
    """The entries of a SparseTensor or a sparse file as a list; None for anything else."""
    if not isinstance(tensor, LoadedTensor):
        return tensor if isinstance(tensor, SparseTensor) else None
    if (stored := stored_list(tensor)) is None:
        return None
    indices, values, missing = stored
    return SparseTensor(
        indices,
        values,
        tensor.shape,
        unlisted="missing" if missing else "zero",
        dims=tensor.dims,
        coords=tensor.coords,
    )


def contents_of(array: Labelled) -> Contents:
    """Present an array that is already in memory."""
    return Contents(ArrayStorage(array.values), dims=array.dims, coords=array.coords)


def in_memory(array: Labelled, format_name: str) -> LoadedTensor:
    """A tensor that no one file holds. Its pickle has the entries."""
    reopen = in_memory, (array, format_name)
    return LoadedTensor(contents_of(array), None, format_name, None, ExitStack(), reopen)


def _check_buffer(buffer: np.ndarray, needed: int) -> None:
    if not isinstance(buffer, np.ndarray) or buffer.dtype != np.uint8 or buffer.ndim != 1:
        given = f"{np.ndim(buffer)}-D {getattr(buffer, 'dtype', type(buffer).__name__)}"
        raise TypeError(f"buffer must be a 1-D uint8 array, got {given}")
    if buffer.size < needed or not (buffer.flags.c_contiguous and buffer.flags.writeable):
        raise ValueError(
            f"buffer must be {needed} or more contiguous, writable bytes, got {buffer.size}"
        )
