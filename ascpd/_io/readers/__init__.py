"""Tensors from files: `load` and `list_variables`."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ascpd._io.readers import paths
from ascpd._io.readers.decoding import storable_fills
from ascpd._io.readers.formats import detect_format, is_folder_of_files, table
from ascpd._io.readers.tensor import LoadedTensor, contents_of, in_memory, reading
from ascpd._io.readers.variables import Contents, VariableInfo, choose
from ascpd._io.tables import frames
from ascpd._io.tables.labelled import Labelled
from ascpd._io.tables.layout import LABELS
from ascpd._io.tables.spelling import Spelling
from ascpd._io.tables.stack import stack
from ascpd._model.mode_names import checked_dims, one_of
from ascpd._util.memory import require_fits

__all__ = ["LoadedTensor", "VariableInfo", "files_of", "list_variables", "load"]


def load(
    path: str | os.PathLike[str] | Sequence[Any],
    variable: str | None = None,
    *,
    dims: Sequence[str] | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    labels: Literal["both", "rows", "columns", "none"] | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
) -> LoadedTensor:
    """Open the tensor in a file, without reading its entries where the format allows.

    Parameters
    ----------
    path
        A NumPy, MATLAB, HDF5, NetCDF, Zarr, TIFF, ENVI, Tensor Toolbox or FROSTT file, or a matrix
        in a text file or a workbook. A folder of such matrices, a pattern such as "runs/*.csv", or
        a list of files, DataFrames or DataArrays is stacked along a new first mode. Their rows and
        columns are matched by label, and what one of them lacks is missing.
    variable
        The name of the array or the sheet, needed only when the file holds several tensors.
        "*" stacks all the sheets of a workbook.
    dims
        Names for the modes.
    missing
        Numbers, or words in a table, that mean "not measured".
    labels, decimal, dayfirst, encoding
        Which sides of a table have labels, its decimal mark, the order of dates such as
        01/02/2024, and its text encoding. They are needed only where a file leaves them open, and
        an error then asks for them.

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
    spelling = Spelling(missing, decimal, dayfirst, encoding)
    request = _Request(variable, one_of(labels, "labels", LABELS), spelling)
    items = path if isinstance(path, list | tuple) else files_of(path)
    if items is not None:
        stacked = request.stacked(items)
        stacked = stacked._replace(dims=checked_dims(dims, stacked.values.ndim) or stacked.dims)
        return in_memory(stacked, "stack")
    file = paths.existing(path)
    with ExitStack() as resources:
        contents, format_name, name = request.open(file, resources)
        if dims is not None:
            contents = replace(contents, dims=(dims := checked_dims(dims, len(contents.shape))))
        options = {"dims": dims, "missing": missing, "labels": labels, "decimal": decimal}
        options |= {"dayfirst": dayfirst, "encoding": encoding}
        given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
        reopen = partial(load, **given) if given else load, (file, name)
        return LoadedTensor(contents, file, format_name, name, resources.pop_all(), reopen)


load.__module__ = "ascpd"  # so that pickles name no private module


def files_of(path: Any) -> list[Path] | None:
    """The files that a folder or a pattern stacks, or None for the path of one tensor."""
    if paths.is_pattern(path):
        return paths.matching(path)
    folder = paths.existing(path)
    if not is_folder_of_files(folder):
        return None
    files = paths.in_folder(folder)
    suffixes = table.TEXT.suffixes + table.EXCEL.suffixes
    strays = [
        file.name
        for file in files
        if file.is_dir() or not paths.unpacked_name(file.name).lower().endswith(suffixes)
    ]
    advice = f"a pattern such as '{folder.name}/*.csv' picks the files to stack"
    if len(strays) == len(files):
        raise ValueError(
            f"cannot tell the format of {folder}: it is no Zarr store, and holds no text files or "
            f"workbooks; {advice}, in any format"
        )
    if strays:
        raise ValueError(f"{folder} also holds {strays[:10]}, which are not tables; {advice}")
    return files


def list_variables(path: str | os.PathLike[str]) -> list[VariableInfo]:
    """List the numeric arrays in a file as (name, shape, dtype), as `load` would give them.

    The name is None in formats that hold one unnamed array.
    """
    file = paths.existing(path)
    file_format = detect_format(file)
    with ExitStack() as resources, reading(file, file_format.name):
        return [
            VariableInfo(found.name, found.shape, found.dtype.newbyteorder("="))
            for found in file_format.scan(file, resources)
            if found.is_real
        ]


@dataclass(frozen=True)
class _Request:
    """The arguments of `load` that apply to each file."""

    variable: str | None
    labels: str | None
    spelling: Spelling

    def open(self, file: Path, resources: ExitStack) -> tuple[Contents, str, str | None]:
        """Return the contents, the format's name and the variable's."""
        file_format = detect_format(file)
        with reading(file, file_format.name):
            if file_format in table.FORMATS:
                name = self.variable
                spelling = replace(self.spelling, file_name=file.name)
                contents = contents_of(table.read(file, name, self.labels, spelling))
                contents = replace(contents, notes=tuple(spelling.notes))
            else:
                chosen = choose(file_format.scan(file, resources), self.variable)
                name, contents = chosen.name, chosen.open()
        return self._with_holes(contents), file_format.name, name

    def stacked(self, items: Sequence[Any]) -> Labelled:
        if not items:
            raise ValueError("path must list at least one file, DataFrame or DataArray")
        if all(isinstance(item, str | os.PathLike) for item in items):
            files = list(map(paths.existing, items))
            names = paths.sample_names(files)
            first = self._read_file(files[0])
            shape = len(files), *first.values.shape
            require_fits(shape, 2 * first.values.itemsize)  # as read, and as stacked
            parts = [first, *map(self._read_file, files[1:])]
            with reading(None, "stack"):
                return stack(parts, names)
        for item in items:
            if not frames.is_labelled(item):
                raise TypeError(
                    "path must list only paths, or only DataFrames or DataArrays, but has a "
                    f"{type(item).__name__}"
                )
        given = (frames.labelled(item, f"item {at}") for at, item in enumerate(items))
        return stack([_read(self._with_holes(contents_of(part)), None, "") for part in given], None)

    def _read_file(self, file: Path) -> Labelled:
        with ExitStack() as resources:
            contents, format_name, _ = self.open(file, resources)
            return _read(contents, file, format_name)

    def _with_holes(self, contents: Contents) -> Contents:
        decoding = contents.decoding
        marks = np.array(self.spelling.missing_numbers)
        # Fill values are compared before packed numbers are unpacked.
        marks = (marks - (decoding.offset or 0)) / (decoding.scale or 1)
        if decoding.scale is not None and contents.storage.dtype.kind in "iu":
            marks = marks.round()
        fills = storable_fills(marks, contents.storage.dtype)
        return replace(contents, decoding=replace(decoding, fills=decoding.fills + fills))


def _read(contents: Contents, file: Path | None, format_name: str) -> Labelled:
    tensor = LoadedTensor(contents, file, format_name, None, ExitStack(), (load, ()))
    return Labelled(np.asarray(tensor), tensor.dims, tensor.coords or (None,) * tensor.ndim)
