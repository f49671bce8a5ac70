"""MATLAB files up to version 7."""

import io
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from ascpd._io.readers.matlab import values
from ascpd._io.readers.matlab.arrays import arrays_of
from ascpd._io.readers.matlab.classdef import with_objects
from ascpd._io.readers.matlab.level5 import read_variables
from ascpd._io.readers.matlab.values import Value
from ascpd._io.readers.variables import Format, Variable

_STORE_HEADER_BYTES = 8


def _recognizes(path: Path, head: bytes) -> bool:
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    file = resources.enter_context(path.open("rb"))
    if not _recognizes(path, head := file.read(128)):
        return arrays_of(_read_version_4(path))
    workspace = dict(read_variables(file, head))
    store = workspace.pop("", None)
    return arrays_of(with_objects(path, workspace, partial(_check_store, store)))


def _check_store(store: Value) -> None:
    """Check the file within the file that holds the objects, since damage there crashes mat-io."""
    file = io.BytesIO(values.numbers_in(store).tobytes())
    found = [value for _, value in read_variables(file, file.read(_STORE_HEADER_BYTES))]
    if not found:
        raise ValueError("the file's store of objects is missing or damaged")
    if isinstance(found[0], Variable) and found[0].fault:
        raise ValueError(f"the file's store of objects {found[0].fault}")


def _read_version_4(path: Path) -> dict[str, Value]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        with path.open("rb") as file:
            if 0 not in file.read(4):  # SciPy would take it for a later version
                raise ValueError("its header gives no version")
            loaded = loadmat(file, mat_dtype=True)
    except (OSError, LookupError, TypeError, ValueError, MatReadError) as error:
        raise ValueError(f"it is cut off, damaged or no binary MAT-file ({error})") from error
    return {name: values.matrix(array) for name, array in loaded.items() if array.dtype.kind != "U"}


FORMAT = Format("mat", (".mat",), _recognizes, _scan)
