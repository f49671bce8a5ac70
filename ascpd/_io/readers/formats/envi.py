"""ENVI images: raw entries beside a text header."""

import gzip
import math
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ascpd._io.readers.decoding import Decoding, storable_fills
from ascpd._io.readers.envi_header import Header
from ascpd._io.readers.raw import RawStorage, require_bytes
from ascpd._io.readers.storage import ArrayStorage, Storage
from ascpd._io.readers.subset import SubsetStorage
from ascpd._io.readers.text import first_words
from ascpd._io.readers.variables import Contents, Format, Variable
from ascpd._util.memory import require_fits
from ascpd._util.warn import warn

_DATA_SUFFIXES = (".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin")
_SIDECAR_SUFFIXES = (
    *(".hdr", ".sta", ".enp", ".xml", ".ovr", ".prj", ".txt", ".log", ".json", ".bak"),
    *(".png", ".jpg", ".jpeg", ".tif", ".tiff", ".npy", ".npz", ".mat", ".h5", ".nc", ".csv"),
)
_DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_STORAGE_ORDERS = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
_BAND_MODE = 2


def find_header(data: Path) -> Path | None:
    """Return the header beside a data file: cube.img.hdr or cube.hdr, in either case."""
    for stem in (data.name, data.stem, Path(data.name.removesuffix(".gz")).stem):
        for suffix in (".hdr", ".HDR", ".Hdr"):
            if (data.parent / (stem + suffix)).is_file():
                return data.parent / (stem + suffix)
    return None


def _is_header(path: Path) -> bool:
    return path.suffix.lower() == ".hdr" or first_words(path)[:1] == ["envi"]


def _recognizes(path: Path, head: bytes) -> bool:
    if path.suffix.lower() in _DATA_SUFFIXES:
        return find_header(path) is not None
    return first_words(path)[:1] == ["envi"]


def _find_data(header: Path) -> Path:
    stem = header.stem.lower()
    beside = [
        file
        for file in sorted(header.parent.iterdir())
        if stem in (file.name.lower(), Path(file.name.lower().removesuffix(".gz")).stem)
        and file.suffix.lower() not in _SIDECAR_SUFFIXES
        and file != header
        and file.is_file()
    ]
    beside = [file for file in beside if file.name.startswith(header.stem)] or beside
    found = (
        [file for file in beside if file.name == header.stem]
        or [file for file in beside if file.suffix.lower() in _DATA_SUFFIXES]
        or beside
    )
    if not found:
        raise ValueError(f"no data file, such as {header.stem}.img, lies beside the header")
    if len(found) > 1:
        names = " or ".join(file.name for file in found)
        raise ValueError(f"the header could describe {names}: give the data file's path instead")
    return found[0]


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    header_path = path if _is_header(path) else find_header(path)
    if header_path is None:
        raise ValueError(f"raw data needs its header, {path.stem}.hdr, beside it")
    header = Header(header_path)
    shape = tuple(header.integer(key, least=1) for key in ("lines", "samples", "bands"))
    data = _find_data(path) if header_path == path else path
    order = _storage_order(header, data, shape[_BAND_MODE])
    storage = _storage(header, data, tuple(shape[mode] for mode in order), resources)
    labels = _band_labels(header, shape[_BAND_MODE])
    good = _good_bands(header, shape[_BAND_MODE])
    if good is not None:
        storage = SubsetStorage(storage, order.index(_BAND_MODE), good)
        labels = None if labels is None else labels[good]
    ignored = header.number("data ignore value")
    decoding = Decoding(storable_fills([] if ignored is None else [ignored], storage.dtype))
    dims = ("line", "sample", "band")
    return [Variable.of(Contents(storage, order, decoding, dims, (None, None, labels)))]


def _storage_order(header: Header, data: Path, n_bands: int) -> tuple[int, ...]:
    stated = header.text("interleave")
    interleave = (stated or ("bsq" if n_bands == 1 else data.suffix[1:])).lower()
    if interleave not in _STORAGE_ORDERS:
        raise ValueError(f"the header's 'interleave' should be bsq, bil or bip, got {stated!r}")
    return _STORAGE_ORDERS[interleave]


def _dtype(header: Header) -> np.dtype:
    code, byte_order = header.integer("data type"), header.integer("byte order", default=0)
    if code not in _DATA_TYPES:
        real = ", ".join(map(str, _DATA_TYPES))
        raise ValueError(f"the header's 'data type' should be a real type ({real}), got {code}")
    if byte_order > 1:
        raise ValueError(f"the header's 'byte order' should be 0 or 1, got {byte_order}")
    return np.dtype("<>"[byte_order] + _DATA_TYPES[code])


def _storage(header: Header, data: Path, shape: tuple[int, ...], resources: ExitStack) -> Storage:
    dtype, offset = _dtype(header), header.integer("header offset", default=0)
    for key in ("major frame offsets", "minor frame offsets"):
        if any(header.numbers(key) or ()):
            raise ValueError(f"padding between frames ('{key}') is not supported")
    size = math.prod(shape) * dtype.itemsize
    if header.integer("file compression", default=0) or data.suffix.lower() == ".gz":
        require_fits(shape, dtype.itemsize)
        with gzip.open(data) as stream:
            entries = memoryview(stream.read())[offset:]
        require_bytes(shape, dtype, len(entries))
        return ArrayStorage(np.frombuffer(entries[:size], dtype).reshape(shape))
    storage = RawStorage(resources.enter_context(data.open("rb")), offset, shape, dtype)
    if spare := data.stat().st_size - offset - size:
        warn(
            f"{data} has {spare:,} bytes more than its header describes; check the header's "
            "sizes, 'data type' and 'header offset'"
        )
    return storage


def _band_labels(header: Header, n_bands: int) -> np.ndarray | None:
    try:
        labels = header.numbers("wavelength") or header.items("band names")
        if labels is not None and len(labels) != n_bands:
            raise ValueError(f"the header has {len(labels)} labels for {n_bands} bands")
    except ValueError as error:
        warn(f"{error}, so the bands are left unlabelled")
        return None
    return None if labels is None else np.array(labels)


def _good_bands(header: Header, n_bands: int) -> np.ndarray | None:
    """Return the bands to keep, or None for all of them."""
    flags = header.numbers("bbl")
    if flags is None:
        return None
    if len(flags) != n_bands:
        raise ValueError(f"the header's 'bbl' has {len(flags)} values for {n_bands} bands")
    if not any(flags):
        raise ValueError("the header's 'bbl' marks every band as bad")
    return None if all(flags) else np.flatnonzero(flags)


FORMAT = Format("envi", (".hdr", *_DATA_SUFFIXES), _recognizes, _scan)
