"""MATLAB 7.3 files: HDF5 with the axes reversed."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ascpd._io.readers import matlab
from ascpd._io.readers.cf import text_of
from ascpd._io.readers.storage import LibraryStorage
from ascpd._io.readers.variables import Contents, Format, Variable, reversed_order
from ascpd._util.extras import require


def _recognizes(path: Path, head: bytes) -> bool:
    return head[124:128] in (b"\x00\x02IM", b"\x02\x00MI") or head.startswith(b"MATLAB 7.3")


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    h5py = require("h5py", "hdf5", "Reading a MATLAB 7.3 file")
    file = resources.enter_context(h5py.File(path, "r"))
    return [
        variable
        for name in file
        if not name.startswith("#")  # where cells and objects keep their contents
        for variable in _arrays_in(name, file[name])
    ]


def _arrays_in(name: str, node: Any) -> Iterator[Variable]:
    """Yield the numeric arrays in a dataset or group, through structs, objects and cells."""
    matlab_class = text_of(node.attrs.get("MATLAB_class"))
    if matlab_class in ("char", "function_handle") or "MATLAB_sparse" in node.attrs:
        return
    if not hasattr(node, "dtype"):
        yield from _arrays_in_struct(name, node)
    elif node.attrs.get("MATLAB_empty") or "MATLAB_object_decode" in node.attrs:
        return  # the dataset holds sizes or object handles, not entries
    elif node.dtype.kind == "O":
        for position, element in enumerate(_referenced(node)):
            yield from _arrays_in(matlab.cell_name(name, position), element)
    else:
        is_complex = node.dtype.names == ("real", "imag")
        dtype = bool if matlab_class == "logical" else complex if is_complex else node.dtype
        storage = LibraryStorage(node, node.chunks, np.dtype(dtype))
        yield Variable.of(Contents(storage, reversed_order(node.ndim)), name)


def _arrays_in_struct(name: str, group: Any) -> Iterator[Variable]:
    if set(group) == matlab.SPTENSOR_FIELDS and all(map(_is_numeric, group.values())):
        yield matlab.sptensor(name, lambda field: _entries(group[field]))
        return
    for field, node in group.items():
        # Each field of a struct array is a list of references without a class of its own.
        is_list = hasattr(node, "dtype") and node.dtype.kind == "O"
        elements = _referenced(node) if is_list and "MATLAB_class" not in node.attrs else [node]
        for position, element in enumerate(elements):
            yield from _arrays_in(matlab.field_name(name, field, position, len(elements)), element)


def _is_numeric(node: Any) -> bool:
    return hasattr(node, "dtype") and node.dtype.kind in "biuf"


def _referenced(dataset: Any) -> list[Any]:
    return [dataset.file[reference] for reference in np.ravel(dataset[()])]


def _entries(dataset: Any) -> np.ndarray:
    return np.empty(0) if dataset.attrs.get("MATLAB_empty") else dataset[()].T


FORMAT = Format("mat73", (), _recognizes, _scan)
