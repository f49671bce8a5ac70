"""Writing a file so that it is either wholly replaced or left as it was."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` once the block ends without an error.

    A symbolic link is followed, and a replaced file keeps its permissions.
    """
    target, temporary, file = _open_beside(path)
    try:
        with file:
            with contextlib.suppress(OSError):  # no old file, or a disk without permissions
                os.chmod(temporary, stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
    _sync_directory(target.parent)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the OSError that `atomic_write(path)` would raise on opening; change nothing."""
    _, temporary, file = _open_beside(path)
    file.close()
    temporary.unlink()


def _open_beside(path: str | os.PathLike[str]) -> tuple[Path, Path, BinaryIO]:
    name = os.fspath(path)
    target = Path(os.path.realpath(os.path.expanduser(name)))
    if target.is_dir() or name.endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "Is a directory, not a file", name)
    if target.exists():
        # A rename would replace these, although nobody means it to.
        if not target.is_file():
            raise OSError(errno.EINVAL, "Not a regular file", name)
        if not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "The file is read-only", name)
    temporary = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        return target, temporary, open(temporary, "xb")
    except FileNotFoundError:
        raise FileNotFoundError(errno.ENOENT, "No such folder to write in", name) from None
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None


def _sync_directory(directory: Path) -> None:
    """Make the rename survive a power cut, on the systems that can open a directory."""
    with contextlib.suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
