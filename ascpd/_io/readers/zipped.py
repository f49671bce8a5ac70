"""Zip files as people make them: of a whole folder, on a Mac or on Windows."""

import shutil
import tempfile
import zipfile
from contextlib import ExitStack, suppress
from pathlib import Path

from ascpd._util.memory import in_units


def members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """Return the files by their names with forward slashes, less what macOS adds."""
    named = {member.filename.replace("\\", "/"): member for member in archive.infolist()}
    return {
        name: member
        for name, member in named.items()
        if not name.endswith(("/", ".DS_Store"))
        and not any(part == "__MACOSX" or part.startswith("._") for part in name.split("/"))
    }


def only_member(path: Path) -> zipfile.ZipInfo | None:
    """Return the file in a zip archive of one file."""
    with suppress(zipfile.BadZipFile), path.open("rb") as file:
        files = members(zipfile.ZipFile(file)) if file.read(2) == b"PK" else {}
        return files.popitem()[1] if len(files) == 1 else None
    return None


def has_backslashes(archive: zipfile.ZipFile) -> bool:
    """Whether its names are as Windows PowerShell writes them, which other libraries miss."""
    return any("\\" in member.orig_filename for member in archive.infolist())


def unpack(archive: zipfile.ZipFile, resources: ExitStack) -> Path:
    """Unpack the files into a folder that lasts as long as `resources`."""
    folder = resources.enter_context(tempfile.TemporaryDirectory(prefix="ascpd-"))
    files = members(archive)
    needed, free = sum(file.file_size for file in files.values()), shutil.disk_usage(folder).free
    if needed > free // 2:
        raise ValueError(
            f"it must be unpacked, to {in_units(needed)}, but {tempfile.gettempdir()} has only "
            f"{in_units(free)} free: unzip it elsewhere"
        )
    for name, member in files.items():
        member.filename = name
        archive.extract(member, folder)
    return Path(folder)
