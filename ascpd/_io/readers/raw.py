"""Arrays stored as plain bytes, read by position.

Nothing is memory-mapped: a mapping counts against an address-space limit, and turns a file
that shrinks into a crash instead of an error.
"""

import itertools
import math
import os
import threading
from typing import BinaryIO

import numpy as np

from ascpd._io.readers.storage import allocate
from ascpd._util.regions import Region, pieces, region_shape, relative_to, with_side

_SCRATCH_BYTES = 1 << 20
_LARGEST_READ = (1 << 31) - 4096  # what one system call may transfer
_GAP_WORTH_READING = 4096  # the disk delivers whole pages anyway


class RawStorage:
    """A C-ordered array that starts `offset` bytes into an open file."""

    chunks: tuple[int, ...] | None = None

    def __init__(
        self, file: BinaryIO, offset: int, shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self.shape = shape
        self.dtype = dtype
        self._file = file
        self._offset = offset
        self._strides = [math.prod(shape[i + 1 :]) * dtype.itemsize for i in range(len(shape))]
        self._seek_lock = threading.Lock()
        require_bytes(shape, dtype, os.fstat(file.fileno()).st_size - offset)

    def read(self, region: Region, dtype: np.dtype, buffer: np.ndarray | None) -> np.ndarray:
        """Read a region straight into the result, or through a small scratch to convert it."""
        result = allocate(region, dtype, buffer)
        if dtype == self.dtype.newbyteorder("="):
            self._fill(result, region)
            if not self.dtype.isnative:
                result.byteswap(inplace=True)
        else:
            for piece in pieces(region, _SCRATCH_BYTES // self.dtype.itemsize):
                scratch = np.empty(region_shape(piece), self.dtype)
                self._fill(scratch, piece)
                result[relative_to(piece, region)] = scratch
        return result

    def _fill(self, result: np.ndarray, region: Region) -> None:
        """Put the region's bytes in `result`, with one read for each run that is contiguous."""
        cut = max((i for i, n in enumerate(result.shape) if n < self.shape[i]), default=0)
        run_bytes = result.shape[cut] * self._strides[cut]
        if run_bytes < result.nbytes:
            row_bytes = self._strides[cut - 1]
            if row_bytes - run_bytes < _GAP_WORTH_READING and run_bytes < _GAP_WORTH_READING:
                self._fill_across_gaps(result, region, cut)
                return
        first = self._offset + region[cut].start * self._strides[cut]
        outer_offsets = (
            range(side.start * stride, side.stop * stride, stride)
            for side, stride in zip(region[:cut], self._strides, strict=False)
        )
        target = result.reshape(-1).view(np.uint8).data
        for run, offsets in enumerate(itertools.product(*outer_offsets)):
            self._read_at(first + sum(offsets), target[run * run_bytes : (run + 1) * run_bytes])

    def _fill_across_gaps(self, result: np.ndarray, region: Region, cut: int) -> None:
        """Read whole rows and keep a part, to spare a system call for every few entries."""
        rows = with_side(region, cut, slice(0, self.shape[cut]))
        for piece in pieces(rows, _SCRATCH_BYTES // self.dtype.itemsize):
            scratch = np.empty(region_shape(piece), result.dtype)
            self._fill(scratch, piece)
            result[relative_to(piece, rows)[:cut]] = scratch[(slice(None),) * cut + (region[cut],)]

    def _read_at(self, position: int, target: memoryview) -> None:
        while len(target):
            if hasattr(os, "preadv"):
                count = os.preadv(self._file.fileno(), [target[:_LARGEST_READ]], position)
            else:
                with self._seek_lock:
                    self._file.seek(position)
                    count = self._file.readinto(target[:_LARGEST_READ])  # type: ignore[attr-defined]
            if not count:
                raise ValueError(f"the file was cut off at byte {position} after it was opened")
            position, target = position + count, target[count:]


def require_bytes(shape: tuple[int, ...], dtype: np.dtype, available: int) -> None:
    """Refuse a header that claims more entries than its file holds."""
    needed = math.prod(shape) * dtype.itemsize
    if needed > available:
        raise ValueError(
            f"the header describes {needed:,} bytes of {dtype.name} entries but the file holds "
            f"{max(available, 0):,}: it is cut off, or the header is wrong"
        )
