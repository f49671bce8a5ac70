"""NumPy's .npz archives."""

import struct
import zipfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ascpd._io.readers import zipped
from ascpd._io.readers.formats.npy import Header, read_header
from ascpd._io.readers.raw import RawStorage, require_bytes
from ascpd._io.readers.storage import ArrayStorage
from ascpd._io.readers.variables import Contents, Format, Variable
from ascpd._util.memory import require_fits

_LOCAL_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and the extra field


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    file = resources.enter_context(path.open("rb"))
    if not zipfile.is_zipfile(file):
        raise ValueError("the archive has no directory at its end: it is cut off, or no .npz file")
    archive = resources.enter_context(zipfile.ZipFile(file))
    variables = []
    files = zipped.members(archive)
    for name, member in files.items():
        if name.lower().endswith(".npy"):
            with archive.open(member) as stream:
                header = read_header(stream)
            opener = partial(_open, file, archive, member, header)
            variables.append(Variable(name[:-4], header.shape, header.dtype, opener))
    if files and not variables:
        raise ValueError(
            f"the archive holds no .npy file or Zarr store, but {', '.join(list(files)[:3])}"
            f"{' and more' * (len(files) > 3)}: unzip it first"
        )
    return variables


def _open(
    file: BinaryIO, archive: zipfile.ZipFile, member: zipfile.ZipInfo, header: Header
) -> Contents:
    require_bytes(header.shape, header.dtype, member.file_size - header.size)
    if member.compress_type == zipfile.ZIP_STORED:
        file.seek(member.header_offset)
        skipped = sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size)))
        offset = file.tell() + skipped + header.size
        storage = RawStorage(file, offset, header.stored_shape, header.dtype)
        return Contents(storage, header.storage_order)
    require_fits(header.shape, header.dtype.itemsize)
    with archive.open(member) as stream:
        array = np.lib.format.read_array(stream, allow_pickle=False)
    return Contents(ArrayStorage(array.T if header.fortran_order else array), header.storage_order)


FORMAT = Format("npz", (".npz",), lambda path, head: head.startswith(b"PK\x03\x04"), _scan)
