"""NetCDF files, classic and version 4, through netCDF4."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ascpd._io.readers import cf
from ascpd._io.readers.formats.hdf5 import is_hdf5
from ascpd._io.readers.netcdf_classic import require_whole
from ascpd._io.readers.variables import Contents, Format, Variable
from ascpd._util.extras import require

# The C library is not thread-safe, even across files. Garbage collection may close one file in
# the middle of a read of another, so the lock is reentrant.
_LOCK = threading.RLock()


def _recognizes(path: Path, head: bytes) -> bool:
    return head[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05") or is_hdf5(path, head)


def _library() -> ModuleType:
    return require("netCDF4", "netcdf", "Reading a NetCDF file")


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    netcdf = _library()
    require_whole(path)
    with _LOCK:
        file = netcdf.Dataset(path)
        resources.callback(_close, file)
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        arrays = dict(_arrays_in(file, ""))
        attributes = {name: _with_default_fill(array) for name, array in arrays.items()}
        return cf.variables(arrays, attributes, lambda name: _open(arrays[name], attributes[name]))


def _close(file: Any) -> None:
    with _LOCK:
        file.close()


def _arrays_in(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, array in group.variables.items():
        yield prefix + name, array
    for name, child in group.groups.items():
        yield from _arrays_in(child, f"{prefix}{name}/")


def _attributes(array: Any) -> dict[str, Any]:
    return {name: array.getncattr(name) for name in array.ncattrs() if name in cf.ATTRIBUTES}


def _with_default_fill(array: Any) -> dict[str, Any]:
    """Return the attributes, with the value that the library gives to unwritten entries."""
    attributes, dtype = _attributes(array), cf.declared_type(array)
    # Any byte may be data, and as an unsigned number the default lies in the middle of the range.
    if dtype.kind in "iuf" and dtype.itemsize > 1 and cf.stored_type(attributes, dtype) == dtype:
        attributes.setdefault("_FillValue", dtype.type(_library().default_fillvals[dtype.str[1:]]))
    return attributes


def _open(array: Any, attributes: dict[str, Any]) -> Contents:
    with _LOCK:
        chunking = array.chunking()
        chunks = tuple(chunking) if isinstance(chunking, list) else None
        dims, coords = tuple(array.dimensions), map(_labels, array.get_dims())
        return cf.contents(array, attributes, dims, coords, lock=_LOCK, chunks=chunks)


def _labels(dimension: Any) -> np.ndarray | None:
    array = dimension.group().variables.get(dimension.name)
    if array is None or array.dimensions[:1] != (dimension.name,):
        return None
    values = np.asarray(array[:])
    if values.ndim == 2 and values.dtype == "S1":  # classic files spell text out along an axis
        values = np.array([b"".join(row) for row in values])
    # Whole numbers stay whole as labels, so they get no default fill.
    attributes = _with_default_fill(array) if values.dtype.kind == "f" else _attributes(array)
    return cf.labels(values, attributes) if values.ndim == 1 else None


FORMAT = Format("netcdf", (".nc", ".nc3", ".nc4", ".cdf", ".netcdf"), _recognizes, _scan)
