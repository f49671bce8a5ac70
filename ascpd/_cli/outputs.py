"""Checks of output paths before the work starts, and the writing of pictures."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ascpd._cli.console import UsageError
from ascpd._util.atomic import atomic_write, check_writable
from ascpd._util.extras import require

_PICTURE_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff", "webp")


def refuse_overwriting(output: str, others: Mapping[str, str | list[str] | None]) -> None:
    """Raise if `output` is, under any name, one of the files in {role: path or paths}."""
    for role, other in others.items():
        if any(
            _same_file(output, path)
            for path in ([other] if isinstance(other, str) else other or ())
        ):
            raise UsageError(f"writing {output} would overwrite {role}: choose another path")


def check_picture(path: str) -> None:
    """Raise if `path` names no picture format or cannot be written."""
    if _format(path) not in _PICTURE_FORMATS:
        raise UsageError(f"a picture must end in .{', .'.join(_PICTURE_FORMATS)}, got {path!r}")
    check_writable(path)


def require_matplotlib(purpose: str) -> None:
    """Raise the ImportError that names the extra, if matplotlib is missing."""
    require("matplotlib", "plot", purpose)


def save_picture(figure: Any, path: str) -> None:
    """Write a matplotlib figure atomically."""
    with atomic_write(path) as file:
        figure.savefig(file, format=_format(path))


def _format(path: str) -> str:
    return Path(path).suffix[1:].lower()


def _same_file(first: str, second: str) -> bool:
    first, second = (os.path.realpath(os.path.expanduser(path)) for path in (first, second))
    both_exist = os.path.exists(first) and os.path.exists(second)
    return os.path.samefile(first, second) if both_exist else first == second
