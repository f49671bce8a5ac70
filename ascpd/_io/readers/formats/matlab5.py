"""MATLAB files up to version 7, through SciPy."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ascpd._io.readers import matlab
from ascpd._io.readers.storage import MemoryStorage
from ascpd._io.readers.variables import Contents, Format, Variable, reversed_order


def _recognizes(path: Path, head: bytes) -> bool:
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    return [
        variable
        for name, value in _read_workspace(path).items()
        if not name.startswith("__")
        for variable in _arrays_in(name, value)
    ]


def _read_workspace(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    with path.open("rb") as file, warnings.catch_warnings():
        # MATLAB stores whole-numbered doubles as small integers. mat_dtype undoes that, but it
        # also drops imaginary parts.
        warnings.filterwarnings("error", "Casting complex values")
        try:
            try:
                return loadmat(file, mat_dtype=True)
            except RuntimeWarning:
                file.seek(0)
                return loadmat(file)
        except (OSError, IndexError, TypeError, ValueError, MatReadError) as error:
            raise ValueError(f"it is cut off, damaged or no binary MAT-file ({error})") from error


def _arrays_in(name: str, value: Any) -> Iterator[Variable]:
    """Yield the numeric arrays in a value, through structs, objects and cells."""
    if not isinstance(value, np.ndarray) or type(value).__name__ in (
        "MatlabOpaque",
        "MatlabFunction",
    ):
        return
    if value.dtype.kind in "biufc":
        yield Variable.of(Contents(MemoryStorage(value.T), reversed_order(value.ndim)), name)
    elif fields := value.dtype.names:
        if value.size == 1 and set(fields) == matlab.SPTENSOR_FIELDS:
            yield matlab.sptensor(name, lambda field: value[field].item())
            return
        for position, element in enumerate(value.ravel("F")):
            for field in fields:
                inner = matlab.field_name(name, field, position, value.size)
                yield from _arrays_in(inner, element[field])
    elif value.dtype.kind == "O":
        for position, element in enumerate(value.ravel("F")):
            yield from _arrays_in(matlab.cell_name(name, position), element)


FORMAT = Format("mat", (".mat",), _recognizes, _scan)
