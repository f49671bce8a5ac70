"""TIFF, BigTIFF and GeoTIFF images, through tifffile."""

import itertools
import math
import struct
import threading
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ascpd._io.readers import scanimage
from ascpd._io.readers.decoding import Decoding, storable_fills
from ascpd._io.readers.raw import RawStorage
from ascpd._io.readers.storage import ArrayStorage, Storage
from ascpd._io.readers.variables import Contents, Format, Variable
from ascpd._util.extras import require
from ascpd._util.memory import require_fits
from ascpd._util.regions import Region, region_shape, relative_to

_GDAL_NODATA = 42113
_AXIS_NAMES = {"Y": "line", "X": "sample", "S": "band", "C": "channel", "Z": "depth", "T": "time"}


def _recognizes(path: Path, head: bytes) -> bool:
    return head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    tifffile = require("tifffile", "tiff", "Reading a TIFF file")
    tiff = resources.enter_context(tifffile.TiffFile(path))
    file = resources.enter_context(path.open("rb"))
    if tiff.is_scanimage and not scanimage.is_described(tiff):
        tiff = resources.enter_context(tifffile.TiffFile(path, is_scanimage=False))
        if movie := scanimage.overlong_movie(tifffile, tiff):
            return _variables([movie], file)
    _require_all_pages(tiff, file)
    return _variables(tiff.series, file)


def _variables(images: list[Any], file: BinaryIO) -> list[Variable]:
    return [
        Variable(
            f"series{number}" if len(images) > 1 else None,
            tuple(series.shape[axis] for axis in _bands_last(series.axes)),
            _decoding(series).result_type(series.dtype),
            partial(_open, series, file),
            auxiliary=series.keyframe.is_reduced or series.keyframe.is_mask,
        )
        for number, series in enumerate(images)
    ]


def _require_all_pages(tiff: Any, file: BinaryIO) -> None:
    """Refuse a broken chain of pages, where tifffile would carry on with those it found."""
    if len(tiff.pages):
        file.seek(tiff.pages.next_page_offset)
        link = file.read(struct.calcsize(tiff.tiff.offsetformat))
        if link == bytes(struct.calcsize(tiff.tiff.offsetformat)):
            return
    raise ValueError("its list of pages leads past the end of the file: it is cut off or damaged")


def _bands_last(axes: str) -> list[int]:
    return sorted(range(len(axes)), key=lambda axis: axes[axis] == "S")


def _decoding(series: Any) -> Decoding:
    nodata = series.keyframe.tags.valueof(_GDAL_NODATA)
    if nodata is None or not str(nodata).strip():
        return Decoding()
    return Decoding(storable_fills([float(str(nodata).replace(",", "."))], series.dtype))


def _open(series: Any, file: BinaryIO) -> Contents:
    modes, decoding = _bands_last(series.axes), _decoding(series)
    names = tuple(_AXIS_NAMES.get(series.axes[axis], "page") for axis in modes)
    return Contents(
        _storage(series, file, decoding),
        storage_order=tuple(modes.index(axis) for axis in range(len(modes))),
        decoding=decoding,
        dims=names if len(set(names)) == len(names) else None,
    )


def _storage(series: Any, file: BinaryIO, decoding: Decoding) -> Storage:
    if series.dataoffset is not None and not series.is_multifile:
        dtype = series.dtype.newbyteorder(series.parent.byteorder)
        return RawStorage(file, series.dataoffset, series.shape, dtype)
    pages = list(series)
    if any(page is None for page in pages):
        raise ValueError("some of the pages that its metadata lists are missing")
    for page in pages:
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > page.parent.filehandle.size:
            raise ValueError("its image data lies past the end of the file: it is cut off")
    page_shape = series.keyframe.shape
    is_stack = series.shape[-len(page_shape) :] == page_shape
    if is_stack and series.size == len(pages) * math.prod(page_shape) and not series.is_multifile:
        return _SegmentStorage(series, pages, blank=next(iter(decoding.fills), 0))
    require_fits(series.shape, series.dtype.itemsize)
    return ArrayStorage(series.asarray())


class _SegmentStorage:
    """A stack of equal pages, decoded one strip or tile at a time.

    tifffile places segments in a page of five axes: separate bands, depth, lines, samples and
    interleaved bands.
    """

    def __init__(self, series: Any, pages: list[Any], blank: Any) -> None:
        key = self._key = series.keyframe
        self._pages = pages
        self._blank = blank
        self._lock = threading.Lock()
        self.shape: tuple[int, ...] = series.shape
        self.dtype: np.dtype = series.dtype
        self._stack_shape = self.shape[: -len(key.shape)]
        places = {"S": 0 if key.axes[0] == "S" else 4, "Z": 1, "Y": 2, "X": 3}
        self._page_axes = [places[axis] for axis in key.axes]
        if key.is_tiled:
            extent = (key.tiledepth, key.tilelength, key.tilewidth)
        else:
            extent = (1, min(key.rowsperstrip, key.imagelength), key.imagewidth)
        self._segment = (1, *extent, key.shaped[4])
        self._grid = [-(-n // step) for n, step in zip(key.shaped, self._segment, strict=True)]
        self.chunks: tuple[int, ...] | None = (1,) * len(self._stack_shape) + tuple(
            min(self._segment[axis], key.shaped[axis]) for axis in self._page_axes
        )

    def read(self, region: Region, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        stack_box = region[: len(self._stack_shape)]
        sides = dict(zip(self._page_axes, region[len(stack_box) :], strict=True))
        page_box = tuple(sides.get(axis, slice(0, 1)) for axis in range(5))
        numbers = np.arange(len(self._pages)).reshape(self._stack_shape)[stack_box].ravel()
        result = np.full((len(numbers), *region_shape(page_box)), self._blank, dtype)
        for number, target in zip(numbers, result, strict=True):
            self._read_page(self._pages[number], page_box, target)
        return result.reshape(region_shape(region))

    def _read_page(self, page: Any, region: Region, target: np.ndarray) -> None:
        touched = (
            range(side.start // step, (side.stop - 1) // step + 1)
            for side, step in zip(region, self._segment, strict=True)
        )
        for cell in itertools.product(*touched):
            entries = self._decode(page, int(np.ravel_multi_index(cell, self._grid)))
            if entries is not None:
                held = tuple(
                    slice(i * step, (i + 1) * step)
                    for i, step in zip(cell, self._segment, strict=True)
                )
                shared = tuple(
                    slice(max(ours.start, its.start), min(ours.stop, its.stop))
                    for ours, its in zip(region, held, strict=True)
                )
                target[relative_to(shared, region)] = entries[None][relative_to(shared, held)]

    def _decode(self, page: Any, index: int) -> np.ndarray | None:
        """Return a segment's entries, or None if it was never written."""
        if not page.databytecounts[index]:
            return None
        with self._lock:
            page.parent.filehandle.seek(page.dataoffsets[index])
            data = page.parent.filehandle.read(page.databytecounts[index])
        tables = {"jpegtables": page.jpegtables, "jpegheader": self._key.jpegheader}
        return self._key.decode(data, index, **tables)[0]


FORMAT = Format("tiff", (".tif", ".tiff", ".btf"), _recognizes, _scan)
