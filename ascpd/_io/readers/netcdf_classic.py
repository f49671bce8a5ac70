"""The length that a classic NetCDF file should have.

The NetCDF library reads past the end of a cut-off classic file without an error, and does not
tell where variables begin, so the header is walked here.
"""

import math
import os
from pathlib import Path
from typing import BinaryIO

_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def require_whole(path: Path) -> None:
    """Refuse a classic file that ends before its last entry; let other files pass."""
    with path.open("rb") as file:
        magic = file.read(4)
        needed = _Header(file, magic[3]).end_of_data() if magic[:-1] == b"CDF" else 0
    size = path.stat().st_size
    if size < needed:
        raise ValueError(
            f"the header describes {needed:,} bytes but the file holds {size:,}: it is cut off"
        )


class _Header:
    def __init__(self, file: BinaryIO, version: int) -> None:
        self._file = file
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        n_records = self._count()
        lengths = []
        for _ in self._list():
            self._skip(self._count())
            lengths.append(self._count())
        self._skip_attributes()
        ends, records = [0], []
        for _ in self._list():
            self._skip(self._count())
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = _TYPE_SIZES[self._integer(4)] * math.prod(length or 1 for length in shape)
            self._count()  # the size again, but clipped for large variables
            end = self._integer(self._offset_bytes) + size
            if shape[:1] == [0]:  # the unlimited dimension
                records.append((end, size))
            else:
                ends.append(end)
        is_streamed = n_records == 256**self._count_bytes - 1
        if records and n_records and not is_streamed:
            sizes = [size for _, size in records]
            stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
            ends.append(max(records)[0] + (n_records - 1) * stride)
        return max(ends)

    def _integer(self, size: int) -> int:
        data = self._file.read(size)
        if len(data) < size:
            raise ValueError("the file ends inside its header: it is cut off")
        return int.from_bytes(data, "big")

    def _count(self) -> int:
        return self._integer(self._count_bytes)

    def _list(self) -> range:
        self._integer(4)  # the tag that says what is listed
        return range(self._count())

    def _skip(self, size: int) -> None:
        self._file.seek(_padded(size), os.SEEK_CUR)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(self._count())
            self._skip(_TYPE_SIZES[self._integer(4)] * self._count())


def _padded(size: int) -> int:
    return size + -size % 4
