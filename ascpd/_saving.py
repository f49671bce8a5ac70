"""The choice of a result's file format by extension."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ascpd import _archive, _exports
from ascpd._atomic import check_writable

if TYPE_CHECKING:
    from ascpd._result import CPResult

_WRITERS: dict[str, Callable[[CPResult, Path], list[Path]]] = {
    ".npz": _archive.write_archive,
    ".mat": _exports.write_mat,
    ".ktensor": _exports.write_ktensor,
    ".tns": _exports.write_ktensor,
    ".txt": _exports.write_ktensor,
    ".csv": _exports.write_csv,
}


def save(result: CPResult, path: str | os.PathLike[str]) -> list[Path]:
    """Write `result` in the format that `path` names, and return the files written."""
    return _WRITERS[_extension(path)](result, Path(os.path.expanduser(path)))


def check_destination(path: str | os.PathLike[str]) -> None:
    """Raise now, before a long fit, if `path` has no known format or cannot be written."""
    _extension(path)
    check_writable(path)


def _extension(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, (str, os.PathLike)):
        raise TypeError(f"path must be a str or a Path, got {type(path).__name__}")
    extension = Path(path).suffix.lower()
    if extension not in _WRITERS:
        raise ValueError(f"path must end in one of {', '.join(_WRITERS)}, got {os.fspath(path)!r}")
    return extension
