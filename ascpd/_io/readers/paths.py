"""The files that a path, a folder or a pattern stands for."""

import errno
import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ascpd._io.tables.order import natural_order

_LITTER = ("thumbs.db", "desktop.ini", "__macosx", "icon\r")


def existing(path: Any) -> Path:
    """The absolute path of a file or a folder."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or os.PathLike, got {type(path).__name__}")
    file = Path(os.path.expanduser(path))
    if not os.fspath(path) or not file.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(path))
    if not (file.is_file() or file.is_dir()):
        raise ValueError(f"path must be a file or a folder, but {file} is a pipe or a device")
    return file.absolute()


def is_pattern(path: Any) -> bool:
    """Whether `path` has wildcards, and is not simply a file's name."""
    if not isinstance(path, str | os.PathLike) or os.path.exists(os.path.expanduser(path)):
        return False
    return any(wildcard in os.fspath(path) for wildcard in "*?[")


def matching(pattern: Any) -> list[Path]:
    """What a pattern matches, in natural order. Its leading folders may have any names."""
    parts = Path(os.path.expanduser(pattern)).absolute().parts
    known = next(n for n in range(len(parts), 0, -1) if Path(*parts[:n]).exists())
    root = Path(*parts[:known])
    names = glob.glob(os.path.join(*parts[known:]), root_dir=root, recursive=True)
    if found := _without_litter([root / name for name in names]):
        return found
    raise FileNotFoundError(errno.ENOENT, "No file matches the pattern", os.fspath(pattern))


def in_folder(folder: Path) -> list[Path]:
    """What a folder holds, in natural order."""
    return _without_litter(list(folder.iterdir()))


def unpacked_name(name: str) -> str:
    """A file's name without the suffix of its compression."""
    return re.sub(r"(?i)\.(gz|zip)$", "", name)


def sample_names(files: Sequence[Path]) -> list[str]:
    """The files' names without their suffixes, and with the folders that tell them apart."""
    root = os.path.commonpath([os.path.abspath(file.parent) for file in files])
    relative = (Path(os.path.relpath(file, root)) for file in files)
    names = [Path(unpacked_name(str(path))).with_suffix("").as_posix() for path in relative]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        twins = [file.name for file, own in zip(files, names, strict=True) if own == name]
        raise ValueError(f"the files {twins} would be the same sample, {name!r}; pick one of them")
    return names


def _without_litter(paths: list[Path]) -> list[Path]:
    """Leave out hidden files, and the locks and backups of editors."""
    kept = [
        path
        for path in paths
        if not path.name.startswith((".", "~$"))
        and not path.name.endswith(("~", ".lock"))
        and path.name.lower() not in _LITTER
    ]
    return [kept[at] for at in natural_order([str(path.with_suffix("")) for path in kept])]
