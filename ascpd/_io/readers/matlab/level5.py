"""The elements of a level 5 MAT-file, which MATLAB 5 to 7 write.

SciPy's reader, and mat-io's copy of it, crash the interpreter on deep nesting and on a damaged
type code. SciPy's also gives up a whole file over one character beyond U+FFFF.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from ascpd._io.readers.matlab import values
from ascpd._io.readers.matlab.values import Cell, Limits, Opaque, Struct, Text, Value
from ascpd._io.readers.variables import Variable
from ascpd._util.memory import require_fits

_CHUNK_BYTES = 1 << 16
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED_TYPES |= {12: "i8", 13: "u8", _UTF8: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_LOGICAL, _COMPLEX = 0x200, 0x800


def read_variables(file: BinaryIO, header: bytes) -> Iterator[tuple[str, Value]]:
    """Yield the variables after a file's header. The store of classdef objects has no name."""
    order = "<" if header.rstrip(b"\0").endswith(b"IM") else ">"
    start, size = len(header), file.seek(0, os.SEEK_END)
    while start < size:
        file.seek(start)
        kind, length = struct.unpack(order + "II", file.read(8).ljust(8, b"\0"))
        if kind not in (_MATRIX, _COMPRESSED) or not length:
            yield f"the rest from byte {start:,}", Variable.unread(None, "is cut off or damaged")
            return
        elements = _Elements(_Bytes(file, start, length, kind == _COMPRESSED), order)
        where, start = f"the variable at byte {start:,}", start + 8 + length
        try:
            value = elements.matrix(0)
            if start > size + 8:  # Octave overstates some lengths by 8
                raise ValueError("it is cut off")
        except (ValueError, zlib.error) as error:
            value = Variable.unread(None, f"cannot be read: {error}")
        yield where if elements.name is None else elements.name, value


class _Bytes:
    """One variable's bytes. They are inflated only as far as they are read, and are not kept."""

    def __init__(self, file: BinaryIO, start: int, length: int, is_compressed: bool) -> None:
        self._file, self._is_compressed = file, is_compressed
        self._span = range(start + 8 * is_compressed, start + 8 + length, _CHUNK_BYTES)
        self._chunks, self._chunk, self._at = self._all_chunks(), b"", 0
        self._is_checked = not is_compressed

    def read(self, start: int, length: int) -> bytearray:
        """The bytes from `start` on."""
        if length > _CHUNK_BYTES:
            require_fits((length,), 1)
        if start < self._at:
            self._chunks, self._chunk, self._at = self._all_chunks(), b"", 0
        found = bytearray()
        while True:
            found += self._chunk[max(0, start - self._at) : start + length - self._at]
            if len(found) == length:
                return found
            self._at, self._chunk = self._at + len(self._chunk), next(self._chunks, b"")
            if not self._chunk:
                raise ValueError("it is cut off or damaged, with a part that runs past its end")

    def check(self, end: int) -> None:
        """Inflate the rest, once, for zlib finds damage only by the sum at the end."""
        if not self._is_checked:
            self._at += len(self._chunk) + sum(map(len, self._chunks))
            # Some sound files lack that sum, but they stop where their last part does.
            if not self._inflater.eof and self._at > end + 8:
                raise ValueError("its compressed data is damaged")
            self._chunk, self._is_checked = b"", True

    def _all_chunks(self) -> Iterator[bytes]:
        self._inflater = inflater = zlib.decompressobj()
        for at in self._span:
            self._file.seek(at)
            chunk = self._file.read(min(_CHUNK_BYTES, self._span.stop - at))
            if not self._is_compressed:
                yield chunk
            while self._is_compressed and (piece := inflater.decompress(chunk, _CHUNK_BYTES)):
                yield piece
                chunk = inflater.unconsumed_tail


class _Part(NamedTuple):
    """Where some numbers lie among a variable's bytes."""

    dtype: np.dtype
    start: int
    length: int


class _Elements:
    """The tagged elements of one variable, taken in order. Entries are read when asked for."""

    def __init__(self, content: _Bytes, order: str) -> None:
        self._content, self._order, self._at, self._limits = content, order, 0, Limits()
        self.name: str | None = None

    def matrix(self, depth: int) -> Value:
        """The next value. It ends with its last part, whatever length its tag declares."""
        tag, self._at = self._content.read(self._at, 8), self._at + 8
        if not any(tag[4:]):
            return None  # an empty cell or field
        flags = self._counts()[0]
        kind = flags & 0xFF
        shape, name = () if kind == _OPAQUE else self._counts(), self._name()
        self.name = self.name if depth else name
        if kind == _CELL:
            return Cell(shape, self._matrices(math.prod(shape), depth))
        if kind in (_STRUCT, _OBJECT):
            class_name = self._name() if kind == _OBJECT else ""
            return Struct(self._records(math.prod(shape), depth), class_name)
        if kind in (_FUNCTION, _OPAQUE):
            class_name = (self._name(), self._name())[1] if kind == _OPAQUE else "function_handle"
            self._matrices(1, depth)  # checked, since mat-io may be given this file
            return Opaque(class_name)
        return self._text(shape) if kind == _CHAR else self._array(flags, shape)

    def _array(self, flags: int, shape: tuple[int, ...]) -> Value:
        kind = flags & 0xFF
        if (kind != _SPARSE and kind not in _NUMERIC_CLASSES) or len(shape) < 2:
            raise ValueError(f"it is damaged, with class {kind} and shape {shape}")
        dtype = np.dtype(bool if flags & _LOGICAL else _NUMERIC_CLASSES.get(kind, "f8"))
        *structure, data = (self._part() for _ in range(3 if kind == _SPARSE else 1))
        if flags & _COMPLEX:
            self._part()
            dtype = np.result_type(dtype, np.complex64)

        def entries(part: _Part = data) -> np.ndarray:
            numbers = self._numbers(part)
            self._content.check(self._at)
            return numbers

        def columns() -> tuple[np.ndarray, ...]:
            rows, starts = map(self._numbers, structure)
            # MATLAB tags the bytes of a logical sparse matrix as doubles.
            as_bytes = dtype.kind == "b" and data.length // data.dtype.itemsize < starts[-1]
            return rows, starts, entries(data._replace(dtype=np.dtype("u1")) if as_bytes else data)

        if structure:
            return values.sparse(shape[:2], dtype, columns)
        if (size := data.length // data.dtype.itemsize) != math.prod(shape):
            raise ValueError(f"it is damaged, with {size:,} entries for the shape {shape}")
        return values.dense(shape, dtype, entries)

    def _text(self, shape: tuple[int, ...]) -> Text:
        part = self._part()

        def rows() -> list[str]:
            wide = self._numbers(part)
            if wide.itemsize == 1:
                text = wide.tobytes().decode(errors="replace")
                wide = np.frombuffer(text.encode("utf-16-le"), "<u2")
            is_matrix = wide.size and shape[0] and wide.size % shape[0] == 0
            return values.rows_of(wide.reshape(-1, shape[0]).T) if is_matrix else []

        return Text(rows)

    def _records(self, count: int, depth: int) -> list[dict[str, Value]]:
        width, part = max(self._counts()[0], 1), self._part()
        self._limits.admit(part.length // width, depth)
        names = self._numbers(part).tobytes()
        fields = [_decoded(names[at : at + width]) for at in range(0, len(names), width)]
        items = self._matrices(count * len(fields), depth)
        starts = range(0, len(items), len(fields) or 1)
        return [dict(zip(fields, items[at : at + len(fields)], strict=True)) for at in starts]

    def _matrices(self, count: int, depth: int) -> list[Value]:
        self._limits.admit(count, depth)
        return [self.matrix(depth + 1) for _ in range(count)]

    def _name(self) -> str:
        return _decoded(self._numbers(self._part()).tobytes())

    def _counts(self) -> tuple[int, ...]:
        counts = self._numbers(self._part())
        if counts.dtype.kind == "f" or not 0 < counts.size <= 32 or min(counts.tolist()) < 0:
            raise ValueError("it is damaged where its class or size should be")
        return tuple(counts.tolist())

    def _numbers(self, part: _Part) -> np.ndarray:
        data = self._content.read(part.start, part.length)
        return np.frombuffer(data, part.dtype, part.length // part.dtype.itemsize)

    def _part(self) -> _Part:
        kind, length = struct.unpack(self._order + "II", self._content.read(self._at, 8))
        start, stop = self._at + 8, self._at + 8 + length + -length % 8
        if kind >> 16:  # up to four bytes of data share the eight of their tag
            kind, length, start, stop = kind & 0xFFFF, kind >> 16, start - 4, start
        if kind not in _STORED_TYPES or start + length > stop:
            raise ValueError(f"it is damaged, with the type code {kind} for {length:,} bytes")
        self._at = stop
        return _Part(np.dtype(self._order + _STORED_TYPES[kind]), start, length)


def _decoded(name: bytes) -> str:
    return name.partition(b"\0")[0].decode("latin-1")
