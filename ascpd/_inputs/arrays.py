"""The entries inside any library's tensor, as an array or as something that reads like one."""

import mmap
from typing import Any

import numpy as np

from ascpd._io import foreign_sparse
from ascpd._io.readers.tensor import LoadedTensor
from ascpd._io.tables.frames import is_data_array
from ascpd._model import link, reconstruct
from ascpd._model.forms import as_model
from ascpd._model.sparse import SparseTensor
from ascpd._util.checks import rectangular_array, refuse_dataset
from ascpd._util.memory import require_fits
from ascpd._util.regions import Region


def file_mapping(array: np.ndarray) -> mmap.mmap | None:
    """The mapped file that `array` is a view of, if any."""
    base: Any = array
    while isinstance(base, np.ndarray):
        base = base.base
    return base if isinstance(base, mmap.mmap) else None


def is_in_memory(array: Any) -> bool:
    """Whether it is an array that no file backs."""
    return isinstance(array, np.ndarray) and file_mapping(array) is None


def unwrap(given: Any, name: str) -> tuple[Any, Any, Any]:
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


def read_region(source: Any, region: Region, buffer: np.ndarray | None = None) -> np.ndarray:
    """The entries of a region of what `unwrap` returned."""
    if isinstance(source, LoadedTensor):
        return source.read(region, buffer)
    part = source[region]
    return np.asanyarray(part.compute() if hasattr(part, "compute") else part)
