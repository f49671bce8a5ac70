"""The file formats, one a module, and which of them a file is in."""

import importlib
from pathlib import Path

from ascpd._io.readers.formats import envi, table, zarr
from ascpd._io.readers.variables import Format
from ascpd._io.tables.doubts import USE_FROM_TABLE

# Of several that recognize a file, the one that owns its suffix wins, and then the earliest.
_MODULES = (
    "npy",
    "zarr",
    "npz",
    "matlab73",
    "matlab5",
    "hdf5",
    "netcdf",
    "tiff",
    "toolbox",
    "envi",
    "frostt",
)
FORMATS: tuple[Format, ...] = tuple(
    importlib.import_module(f"{__name__}.{module}").FORMAT for module in _MODULES
)


def detect_format(path: Path) -> Format:
    """Tell a file's format by its content, and by its suffix where that leaves a choice."""
    head = b""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(4096)
        if not head:
            raise ValueError(f"cannot read {path}: the file is empty")
    if table.EXCEL.recognizes(path, head):  # a zip archive, like others
        return table.EXCEL
    if head.startswith(b"PK") and table.TEXT.recognizes(path, head):
        return table.TEXT
    name = path.name.lower().removesuffix(".gz")
    recognized = [known for known in FORMATS if known.recognizes(path, head)]
    named = [known for known in FORMATS if name.endswith(known.suffixes)]
    if not recognized and table.TEXT.recognizes(path, head) and not envi.find_header(path):
        return table.TEXT
    # A file with only the right suffix still goes to its reader, which says what is wrong.
    candidates = [known for known in recognized if known in named] or recognized or named
    if candidates:
        return candidates[0]
    if path.is_file() and envi.find_header(path):
        return envi.FORMAT
    raise ValueError(
        f"cannot tell the format of {path}; expected NumPy (.npy, .npz), MATLAB, HDF5, NetCDF, "
        "Zarr, TIFF, ENVI (with its .hdr beside it), Tensor Toolbox text, FROSTT (.tns), or a "
        "matrix in text (.csv, .tsv, .txt, .dat) or Excel. " + USE_FROM_TABLE
    )


def is_folder_of_files(path: Path) -> bool:
    """Whether `path` is a folder, and not a store that holds one tensor."""
    is_store = zarr.FORMAT.recognizes(path, b"") or path.name.lower().endswith(zarr.FORMAT.suffixes)
    return path.is_dir() and not is_store
