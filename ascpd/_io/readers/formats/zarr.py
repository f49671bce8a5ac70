"""Zarr arrays and groups of format 2 or 3, in a folder or a zip file."""

import base64
import json
import posixpath
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ascpd._io.readers import cf
from ascpd._io.readers.storage import LibraryStorage
from ascpd._io.readers.variables import Contents, Format, Variable
from ascpd._util.extras import require

_METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")


def _recognizes(path: Path, head: bytes) -> bool:
    if head.startswith(b"PK\x03\x04"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return not set(archive.namelist()).isdisjoint(_METADATA_FILES)
    return path.is_dir() and any((path / name).exists() for name in _METADATA_FILES)


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    zarr = require("zarr", "zarr", "Reading a Zarr store")
    store = str(path)
    folder: Path | zipfile.Path = path
    if not path.is_dir():
        store = resources.enter_context(zarr.storage.ZipStore(store, mode="r"))
        folder = zipfile.Path(resources.enter_context(zipfile.ZipFile(path)))
    elif not _recognizes(path, b""):
        raise ValueError(f"the folder has none of {', '.join(_METADATA_FILES)}")
    if _holds_records(folder):
        raise ValueError("the array holds records, not numbers")
    root = zarr.open(store=store, mode="r")
    is_array = isinstance(root, zarr.Array)
    arrays = {"": root} if is_array else dict(sorted(_arrays_in(root, folder, "")))
    auxiliary = cf.auxiliary_names(array.attrs for array in arrays.values())
    return [
        Variable(
            name or None,
            array.shape,
            cf.result_type(_attributes(array), array.dtype),
            partial(_open, name, arrays),
            auxiliary=posixpath.basename(name) in auxiliary,
        )
        for name, array in arrays.items()
    ]


def _arrays_in(group: Any, folder: Path | zipfile.Path, prefix: str) -> Iterator[tuple[str, Any]]:
    for name in group.array_keys():
        if not _holds_records(folder / name):
            yield prefix + name, group[name]
    for name, child in group.groups():
        yield from _arrays_in(child, folder / name, f"{prefix}{name}/")


def _holds_records(folder: Path | zipfile.Path) -> bool:
    """Whether an array holds records, whose fill value zarr-python 2 may unpickle on opening."""
    if not (folder / ".zarray").exists():
        return False
    dtype = json.loads((folder / ".zarray").read_bytes()).get("dtype")
    return isinstance(dtype, list)


def _attributes(array: Any) -> dict[str, Any]:
    attributes = dict(array.attrs)
    fill = attributes.get("_FillValue")
    if isinstance(fill, str) and len(fill) == 12 and fill.endswith("="):
        # xarray writes a float's eight bytes in base 64, as JSON has no NaN.
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(fill), "<f8")
    if "_ARRAY_DIMENSIONS" in attributes and array.fill_value is not None:
        attributes.setdefault("_FillValue", array.fill_value)  # xarray's place for it in format 2
    return cf.with_container_fill(attributes, array.fill_value)


def _dims(array: Any) -> tuple[str, ...] | None:
    declared = getattr(getattr(array, "metadata", None), "dimension_names", None)
    names = declared or array.attrs.get("_ARRAY_DIMENSIONS") or ()
    return tuple(names) if len(names) == array.ndim and all(names) else None


def _is_pickled(array: Any) -> bool:
    if hasattr(array, "compressors"):
        codecs = [*array.filters, *array.compressors, getattr(array, "serializer", None)]
    else:  # zarr-python 2
        codecs = [*(array.filters or ()), array.compressor]
    return any("pickle" in repr(codec).lower() for codec in codecs)


def _open(name: str, arrays: dict[str, Any]) -> Contents:
    array = arrays[name]
    if _is_pickled(array):
        raise ValueError("its chunks are pickled, and are never loaded; save plain numbers")
    attributes, dims = _attributes(array), _dims(array)
    siblings = [arrays.get(posixpath.join(posixpath.dirname(name), dim)) for dim in dims or ()]
    return Contents(
        LibraryStorage(array, array.chunks, cf.stored_type(attributes, array.dtype)),
        decoding=cf.decoding(attributes, array.dtype),
        dims=dims,
        coords=tuple(map(_labels, siblings, array.shape)),
    )


def _labels(array: Any, length: int) -> np.ndarray | None:
    if array is None or array.shape != (length,) or _is_pickled(array):
        return None
    return cf.labels(np.asarray(array[:]), _attributes(array))


FORMAT = Format("zarr", (".zarr",), _recognizes, _scan)
