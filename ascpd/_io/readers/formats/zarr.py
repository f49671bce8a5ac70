"""Zarr arrays and groups of format 2 or 3, in a folder or a zip file."""

import base64
import json
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ascpd._io.readers import cf, zipped
from ascpd._io.readers.variables import Contents, Format, Variable
from ascpd._util.extras import require
from ascpd._util.warn import warn

_METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")
_IMAGE = re.compile(r"(.*/)?s?\d*")


def _recognizes(path: Path, head: bytes) -> bool:
    if head.startswith(b"PK\x03\x04"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return bool(_roots(archive))
    return path.is_dir() and any((path / name).exists() for name in _METADATA_FILES)


def _roots(archive: zipfile.ZipFile) -> list[str]:
    """Return the folders of an archive that are stores and lie in no other, each with its slash."""
    paths = (name.rpartition("/") for name in zipped.members(archive))
    roots: list[str] = []
    for node in sorted(folder + slash for folder, slash, file in paths if file in _METADATA_FILES):
        if not roots or not node.startswith(roots[-1]):
            roots.append(node)
    return roots


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    zarr = require("zarr", "zarr", "Reading a Zarr store")
    store, roots = str(path), [""]
    folder: Path | zipfile.Path = path
    if not path.is_dir():
        archive = resources.enter_context(zipfile.ZipFile(path))
        roots = _roots(archive)
        if zipped.has_backslashes(archive):  # zarr would find no chunks, and return its fill
            folder = zipped.unpack(archive, resources)
            store = str(folder)
        else:
            store = resources.enter_context(zarr.storage.ZipStore(store, mode="r"))
            folder = zipfile.Path(archive)
    elif not _recognizes(path, b""):
        raise ValueError(f"the folder has none of {', '.join(_METADATA_FILES)}")
    arrays = {}
    for root in roots:
        prefix, inner = root if len(roots) > 1 else "", folder / root if root else folder
        if _holds_records(inner):
            raise ValueError("the array holds records, not numbers")
        node = zarr.open(store=store, path=root.rstrip("/"), mode="r")
        if isinstance(node, zarr.Array):
            arrays[prefix.rstrip("/")] = node
        else:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Object at .* is not recognized")  # .DS_Store
                arrays.update(sorted(_arrays_in(node, inner, prefix)))
    attributes = {name: _attributes(array) for name, array in arrays.items()}
    return cf.variables(arrays, attributes, partial(_open, arrays=arrays))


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
    if _may_mark_missing(array) and not {"scale_factor", "add_offset"}.isdisjoint(attributes):
        attributes.setdefault("_FillValue", array.fill_value)  # packed, and so no plain image
    return cf.with_container_fill(attributes, array.fill_value)


def _may_mark_missing(array: Any) -> bool:
    """Whether a fill of 0 or 1 could be `_FillValue`, which xarray keeps there in format 2.

    Images name their dimensions in the same way, and have 0 merely as Zarr's default.
    """
    is_named = "_ARRAY_DIMENSIONS" in array.attrs and "_FillValue" not in array.attrs
    return is_named and array.dtype.kind in "iuf" and array.fill_value in (0, 1)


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
    # xarray gives its arrays names, whereas images stand alone or are numbered by resolution.
    if _may_mark_missing(array) and "_FillValue" not in attributes and not _IMAGE.fullmatch(name):
        warn(
            f"{name} has the fill value {array.fill_value}, which is read as data although xarray "
            "would take it for missing; give the array a missing_value attribute if it is"
        )
    coords = map(_labels, siblings, array.shape)
    return cf.contents(array, attributes, dims, coords, chunks=array.chunks)


def _labels(array: Any, length: int) -> np.ndarray | None:
    if array is None or array.shape != (length,) or _is_pickled(array):
        return None
    return cf.labels(np.asarray(array[:]), _attributes(array))


FORMAT = Format("zarr", (".zarr",), _recognizes, _scan)
