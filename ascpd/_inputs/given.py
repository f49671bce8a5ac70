"""What users pass as ``tensor=``, ``mask=`` and ``entry_weights=``, brought to one form."""

import math
import mmap
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ascpd._inputs import tables, weights
from ascpd._inputs.alignment import broadcast_mask, is_data_array, mask_by_name
from ascpd._inputs.blocks import Block, memory_order
from ascpd._inputs.weights import Weights
from ascpd._io import foreign_sparse
from ascpd._io.readers.tensor import LoadedTensor, listed_entries
from ascpd._model import link, reconstruct
from ascpd._model.forms import as_model
from ascpd._model.sparse import SparseTensor
from ascpd._util.checks import mask_flags, rectangular_array, refuse_dataset
from ascpd._util.memory import require_fits
from ascpd._util.regions import Region, Shape, whole


@dataclass
class Input:
    """`values` and `mask` are arrays, or lazy objects that give one when sliced."""

    values: Any
    mask: Any
    shape: Shape
    dtype: np.dtype
    dims: tuple[str, ...] | None
    coords: tuple[np.ndarray | None, ...] | None
    # The part of `values` that is meant, where processes share a file.
    offset: Shape
    weights: Weights | None = None

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @cached_property
    def sparse(self) -> SparseTensor | None:
        """The part that is meant as a list of entries, if it came as one."""
        tensor = listed_entries(self.values)
        if tensor is None or tensor.shape == self.shape:
            return tensor
        indices = tensor.indices.astype(np.int64) - self.offset
        inside = ((indices >= 0) & (indices < self.shape)).all(axis=1)
        values = tensor.values[inside]
        return SparseTensor(indices[inside], values, self.shape, unlisted=tensor.unlisted)

    @property
    def entry_bytes(self) -> int:
        """The memory that `read` takes for an entry; 0 if it returns views of the user's arrays."""
        size = 0 if _in_memory(self.values) else self.dtype.itemsize
        if self.mask is not None:
            size += 0 if _in_memory(self.mask) else self.mask.dtype.itemsize
            size += 0 if self.mask.dtype == np.bool_ else 2  # the flags, and their check
            size += np.ma.getmask(self.values) is not np.ma.nomask
        if self.weights is not None:
            held = self.weights.values
            size += (0 if _in_memory(held) else held.dtype.itemsize) + 2 * self.weights.has_zeros
        return size

    @property
    def order(self) -> list[int]:
        """The modes from slowest to fastest in storage."""
        if isinstance(self.values, np.ndarray):
            return memory_order(self.values)
        return list(getattr(self.values, "storage_order", range(len(self.shape))))

    @property
    def chunks(self) -> Shape | None:
        """The shape of the pieces that the storage is read in, if it has any."""
        if hasattr(self.values, "chunking"):  # netCDF4
            chunks = self.values.chunking()
        elif self.values.__class__.__module__.startswith("xarray"):  # backed by a file
            stored = self.values.encoding.get("preferred_chunks")
            chunks = [stored.get(dim, 1) for dim in self.values.dims] if stored else None
        else:
            chunks = getattr(self.values, "chunks", None)
        if not isinstance(chunks, tuple | list):
            return None
        # Dask lists every chunk's length.
        return tuple(max(side) if isinstance(side, tuple) else int(side) for side in chunks)

    def read(self, region: Region | None = None, buffer: np.ndarray | None = None) -> Block:
        """The entries of `region`, or all. Some files are read into `buffer`."""
        region = region or whole(self.shape)
        stored = tuple(
            slice(side.start + at, side.stop + at)
            for side, at in zip(region, self.offset, strict=True)
        )
        origin = tuple(side.start for side in region)
        values = _read(self.values, stored, buffer)
        missing = np.ma.getmask(values)
        values = np.asarray(values)
        observed = None if self.mask is None else mask_flags(_read(self.mask, stored))
        weighing = None
        if self.weights is not None:
            weighing = np.asarray(_read(self.weights.values, stored))
            if self.weights.has_zeros:
                observed = weighing > 0 if observed is None else observed & (weighing > 0)
            weighing = None if self.weights.is_mask else weighing
        if observed is None:
            holes = missing if isinstance(missing, np.ndarray) else None
            return Block(origin, values, holes, True, weighing)
        if missing is not np.ma.nomask:
            observed = observed > missing
        return Block(origin, values, observed, False, weighing)


def interpret(
    tensor: Any, mask: Any, allow_empty: bool = False, entry_weights: Any = None
) -> Input:
    """Check the arguments' types and shapes. Only the weights are read."""
    tensor, mask = tables.opened(tensor, "tensor"), tables.opened(mask, "mask")
    values, dims, coords = _unwrap(tensor, "tensor")
    shape = tuple(values.shape)
    if len(shape) < 2:
        raise ValueError(f"tensor must have two or more modes, got shape {shape}")
    if not all(isinstance(length, int | np.integer) for length in shape):
        raise ValueError(f"tensor must have a known shape, got {shape}")
    shape = tuple(map(int, shape))
    if 0 in shape and not allow_empty:
        raise ValueError(f"tensor must have no mode of length 0, got shape {shape}")
    if mask is not None:
        mask = mask_by_name(mask, tensor)
        mask = broadcast_mask(_unwrap(mask, "mask")[0], shape)
    weighing = None
    if entry_weights is not None:
        given = mask_by_name(tables.opened(entry_weights, "entry_weights"), tensor, "entry_weights")
        weighing = weights.checked(_unwrap(given, "entry_weights")[0], shape, _read)
    elif mask is None and (_in_memory(values) or getattr(values, "format", None) == "frame"):
        tables.warn_of_pivoted_counts(values)
    dtype = np.dtype(values.dtype)
    if hasattr(values, "chunking") and 0 not in shape:
        # netCDF4 reports the packed type, but unpacks what it reads.
        dtype = _read(values, whole((1,) * len(shape))).dtype
    return Input(values, mask, shape, dtype, dims, coords, (0,) * len(shape), weighing)


def file_mapping(array: np.ndarray) -> mmap.mmap | None:
    """The mapped file that `array` is a view of, if any."""
    base: Any = array
    while isinstance(base, np.ndarray):
        base = base.base
    return base if isinstance(base, mmap.mmap) else None


def _in_memory(array: Any) -> bool:
    return isinstance(array, np.ndarray) and file_mapping(array) is None


def _unwrap(given: Any, name: str) -> tuple[Any, Any, Any]:
    """Return (array or lazy array, dims, coords)."""
    refuse_dataset(given, name)
    dims = coords = None
    values = given
    if isinstance(values, LoadedTensor | SparseTensor):
        dims, coords = values.dims, values.coords
    elif not isinstance(values, np.ndarray):
        if is_data_array(given):
            dims = tuple(map(str, given.dims))
            coords = tuple(
                np.array(given.coords[dim]) if dim in given.coords else None for dim in given.dims
            )
        values = _foreign_array(given, name)
    if not isinstance(values.dtype, np.dtype) or values.dtype.kind not in "biuf":
        hint = "; fit the real part or the magnitude" if str(values.dtype).startswith("com") else ""
        raise TypeError(
            f"{name} must be an array of real numbers, got {type(given).__name__} with dtype "
            f"{values.dtype}{hint}"
        )
    return values, dims, coords


def _foreign_array(given: Any, name: str) -> Any:
    if is_data_array(given):
        held = foreign_sparse.converted(getattr(given.variable, "_data", None), name)
        if isinstance(held, SparseTensor):
            return held
        # Asking a file-backed DataArray for its data would load it.
        loaded = given.chunks is not None or getattr(given.variable, "_in_memory", True)
        given = given.data if loaded else given.variable
    if hasattr(given, "weights") and not hasattr(given, "columns"):  # a CP model
        weights, factors = as_model(given, name)
        require_fits([len(factor) for factor in factors], weights.itemsize)
        return link.loss_of(given)._mean(reconstruct.dense(weights, factors))
    if type(given).__module__.startswith("pyttb"):
        require_fits(given.shape, 8)
        return given.data if hasattr(given, "data") else given.full().data
    chunked = hasattr(given, "chunks") or hasattr(given, "chunking")
    if chunked and hasattr(given, "shape") and hasattr(given, "dtype"):
        return given
    return rectangular_array(given, name)


def _read(source: Any, region: Region, buffer: np.ndarray | None = None) -> np.ndarray:
    if isinstance(source, LoadedTensor):
        return source.read(region, buffer)
    part = source[region]
    return np.asanyarray(part.compute() if hasattr(part, "compute") else part)
