"""NumPy's .npy files."""

from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ascpd._io.readers.raw import RawStorage
from ascpd._io.readers.variables import Contents, Format, Variable, reversed_order


class Header(NamedTuple):
    """What the start of a .npy stream says."""

    shape: tuple[int, ...]
    dtype: np.dtype
    fortran_order: bool
    size: int

    @property
    def stored_shape(self) -> tuple[int, ...]:
        """The shape with the slowest axis first."""
        return self.shape[::-1] if self.fortran_order else self.shape

    @property
    def storage_order(self) -> tuple[int, ...] | None:
        """The modes from slowest to fastest, or None for C order."""
        return reversed_order(len(self.shape)) if self.fortran_order else None


def read_header(file: IO[bytes]) -> Header:
    """Read the header, and leave the stream at the first entry."""
    npy = np.lib.format
    major, _ = npy.read_magic(file)
    # Version 3 differs from 2 only in how the names of record fields are encoded.
    read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, fortran_order, dtype = read(file)
    return Header(shape, dtype, fortran_order, file.tell())


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    file = resources.enter_context(path.open("rb"))
    header = read_header(file)
    if header.dtype.hasobject:
        raise ValueError("it holds pickled Python objects, which are never loaded; save numbers")
    storage = RawStorage(file, header.size, header.stored_shape, header.dtype)
    return [Variable.of(Contents(storage, header.storage_order))]


FORMAT = Format("npy", (".npy",), lambda path, head: head.startswith(b"\x93NUMPY"), _scan)
