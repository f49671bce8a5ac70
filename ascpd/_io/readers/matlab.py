"""What the two MATLAB formats share: names of nested arrays and Tensor Toolbox's sptensor."""

from collections.abc import Callable

import numpy as np

from ascpd._io.readers.sparse import SparseStorage
from ascpd._io.readers.variables import Contents, Variable

SPTENSOR_FIELDS = {"subs", "vals", "size"}


def field_name(struct: str, field: str, position: int, length: int) -> str:
    """Name a field of a struct array's element, as MATLAB would."""
    return f"{struct}.{field}" if length == 1 else f"{struct}({position + 1}).{field}"


def cell_name(cell: str, position: int) -> str:
    """Name an element of a cell array, as MATLAB would."""
    return f"{cell}{{{position + 1}}}"


def sptensor(name: str, field: Callable[[str], np.ndarray]) -> Variable:
    """Describe an sptensor, given a function that reads its fields in MATLAB's axis order."""
    shape = tuple(int(length) for length in field("size").ravel())

    def open_sptensor() -> Contents:
        indices = field("subs").reshape(-1, len(shape))
        values = field("vals").ravel()
        if len(values) != len(indices) or values.dtype.kind not in "biuf":
            raise ValueError(f"{name}.vals should hold one real value for each row of {name}.subs")
        return Contents(SparseStorage(shape, [(indices, values)], base=1))

    return Variable(name, shape, np.dtype(float), open_sptensor)
