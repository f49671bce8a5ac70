"""MATLAB 7.3 files: HDF5 with the axes reversed."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ascpd._io.readers.cf import text_of
from ascpd._io.readers.matlab import values
from ascpd._io.readers.matlab.arrays import arrays_of
from ascpd._io.readers.matlab.classdef import with_objects
from ascpd._io.readers.matlab.values import Cell, Limits, Opaque, Struct, Text, Value
from ascpd._io.readers.storage import ArrayStorage
from ascpd._io.readers.variables import Contents, Format, Variable, reversed_order
from ascpd._util.extras import require

_CLASSDEF = 3  # of MATLAB_object_decode, which is 2 for older objects


def _recognizes(path: Path, head: bytes) -> bool:
    return head[124:128] in (b"\x00\x02IM", b"\x02\x00MI") or head.startswith(b"MATLAB 7.3")


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    h5py = require("h5py", "hdf5", "Reading a MATLAB 7.3 file")
    file = resources.enter_context(h5py.File(path, "r"))
    workspace: dict[str, Value] = {}
    for name in file:
        if not name.startswith("#"):  # where cells and objects keep their contents
            try:
                workspace[name] = _Walk().value(file[name], 0)
            except (OSError, LookupError, RuntimeError, TypeError, ValueError) as error:
                workspace[name] = Variable.unread(name, f"cannot be read: {error}")
    return arrays_of(with_objects(path, workspace))


class _Walk:
    """A pass through one variable's groups and references."""

    def __init__(self) -> None:
        self._limits = Limits()
        self._entered: set[Any] = set()

    def value(self, node: Any, depth: int) -> Value:
        attributes = node.attrs
        class_name = text_of(attributes.get("MATLAB_class"))
        if class_name == "function_handle" or attributes.get("MATLAB_object_decode") == _CLASSDEF:
            return Opaque(class_name)
        if attributes.get("MATLAB_empty"):
            return None  # the dataset holds sizes, not entries
        if "MATLAB_sparse" in attributes:
            parts = node.get("ir", np.empty(0)), node["jc"], node.get("data", np.empty(0))
            shape = int(attributes["MATLAB_sparse"]), len(parts[1]) - 1
            return values.sparse(shape, _entry_type(parts[2], class_name), lambda: parts)
        if not hasattr(node, "dtype"):
            return Struct(self._elements(node, depth), "" if class_name == "struct" else class_name)
        if node.dtype.kind == "O":
            return Cell(node.shape[::-1], self._referenced(node, depth))
        if class_name == "char":
            return Text(lambda: values.rows_of(node[()].reshape(-1, node.shape[-1]).T))
        storage = ArrayStorage(node, _entry_type(node, class_name), chunks=node.chunks)
        return Variable.of(Contents(storage, reversed_order(node.ndim)))

    def _elements(self, group: Any, depth: int) -> list[dict[str, Value]]:
        self._enter(group, len(group), depth)
        # Each field of a struct array is a list of references without a class of its own.
        columns = [
            self._referenced(node, depth)
            if getattr(node, "dtype", None) == "O" and "MATLAB_class" not in node.attrs
            else [self.value(node, depth + 1)]
            for node in map(group.__getitem__, group)
        ]
        return [dict(zip(group, row, strict=True)) for row in zip(*columns, strict=True)]

    def _referenced(self, dataset: Any, depth: int) -> list[Value]:
        self._enter(dataset, dataset.size, depth)
        file = dataset.file
        return [self.value(file[reference], depth + 1) for reference in np.ravel(dataset[()])]

    def _enter(self, node: Any, count: int, depth: int) -> None:
        self._limits.admit(count, depth)
        if node in self._entered:  # MATLAB never shares one, and a few could stand for billions
            raise ValueError("its references lead twice to one cell or struct: it is damaged")
        self._entered.add(node)


def _entry_type(dataset: Any, class_name: str) -> np.dtype:
    is_complex = dataset.dtype.names == ("real", "imag")
    return np.dtype(bool if class_name == "logical" else complex if is_complex else dataset.dtype)


FORMAT = Format("mat73", (), _recognizes, _scan)
