"""Tensors from files: `load` and `list_variables`."""

import errno
import os
from contextlib import ExitStack
from pathlib import Path

from ascpd._io.readers.formats import detect_format
from ascpd._io.readers.tensor import LoadedTensor, reading
from ascpd._io.readers.variables import VariableInfo, choose

__all__ = ["LoadedTensor", "VariableInfo", "list_variables", "load"]


def load(path: str | os.PathLike[str], variable: str | None = None) -> LoadedTensor:
    """Open the tensor in a file, without reading its entries where the format allows.

    Parameters
    ----------
    path
        A NumPy, MATLAB, HDF5, NetCDF, Zarr, TIFF, ENVI, Tensor Toolbox or FROSTT file.
    variable
        The array's name, needed only when the file holds several tensors.

    Returns
    -------
    LoadedTensor
        Slice it, or pass it to `np.asarray` or `decompose`. Missing entries read as NaN.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or of an unknown format.
    ImportError
        If the format needs an extra that is not installed.
    """
    if variable is not None and not isinstance(variable, str):
        raise TypeError(f"variable must be a name (str) or None, got {variable!r}")
    file = _existing(path)
    file_format = detect_format(file)
    with ExitStack() as resources, reading(file, file_format.name):
        chosen = choose(file_format.scan(file, resources), variable)
        contents = chosen.open()
        reopen = load, (file, chosen.name)
        return LoadedTensor(
            contents, file, file_format.name, chosen.name, resources.pop_all(), reopen
        )


load.__module__ = "ascpd"  # so that pickles name no private module


def list_variables(path: str | os.PathLike[str]) -> list[VariableInfo]:
    """List the numeric arrays in a file as (name, shape, dtype), as `load` would give them.

    The name is None in formats that hold one unnamed array.
    """
    file = _existing(path)
    file_format = detect_format(file)
    with ExitStack() as resources, reading(file, file_format.name):
        return [
            VariableInfo(found.name, found.shape, found.dtype.newbyteorder("="))
            for found in file_format.scan(file, resources)
            if found.is_real
        ]


def _existing(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or os.PathLike, got {type(path).__name__}")
    file = Path(os.path.expanduser(path))
    if not os.fspath(path) or not file.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(path))
    if not (file.is_file() or file.is_dir()):
        raise ValueError(f"path must be a file or a Zarr folder, but {file} is a pipe or a device")
    return file.absolute()
