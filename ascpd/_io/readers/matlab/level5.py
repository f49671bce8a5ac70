"""The elements of a level 5 MAT-file, which MATLAB 5 to 7 write.

SciPy's reader, and mat-io's copy of it, crash the interpreter on deep nesting and on a damaged
type code. SciPy's also gives up a whole file over one character beyond U+FFFF.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import numpy as np

from ascpd._io.readers.matlab import values
from ascpd._io.readers.matlab.values import Cell, Limits, Opaque, Struct, Text, Unread, Value
from ascpd._util.memory import require_fits

_CHUNK_BYTES = 1 << 20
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
            yield f"the rest from byte {start:,}", Unread("is cut off or damaged")
            return
        content = bytearray()
        try:
            _read_matrix(file, order, length, kind == _COMPRESSED, content)
            yield _Elements(content, order).matrix(Limits(), 0)
        except (ValueError, zlib.error) as error:
            name = f"the variable at byte {start:,}"
            with suppress(ValueError):
                name = _Elements(content, order).heading()[2]
            yield name, Unread(f"cannot be read: {error}")
        start += 8 + length


def _read_matrix(
    file: BinaryIO, order: str, length: int, is_compressed: bool, content: bytearray
) -> None:
    """Fill `content` with a matrix's elements, of which the first name it even after a fault."""
    chunks: Iterator[bytes]
    chunks = (file.read(min(left, _CHUNK_BYTES)) for left in range(length, 0, -_CHUNK_BYTES))
    if is_compressed:
        chunks = _inflated(chunks)
        content += next(chunks, b"")
        length = int.from_bytes(content[4:8], "little" if order == "<" else "big")
        del content[:8]
    require_fits((length,), 1)
    for chunk in chunks:
        content += chunk
        if len(content) > length:
            break
    if len(content) != length:
        raise ValueError("it is cut off or damaged")


def _inflated(chunks: Iterator[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for chunk in chunks:
        while piece := inflater.decompress(chunk, _CHUNK_BYTES):
            yield piece
            chunk = inflater.unconsumed_tail


class _Elements:
    """The tagged elements of one matrix, taken in order."""

    def __init__(self, content: bytearray | memoryview, order: str) -> None:
        self._rest = memoryview(content)
        self._order = order

    def heading(self) -> tuple[int, tuple[int, ...], str]:
        """Return the flags, whose low byte is the class, the shape and the name."""
        flags = self._counts()[0]
        shape = () if flags & 0xFF == _OPAQUE else self._counts()
        return flags, shape, self._name()

    def matrix(self, limits: Limits, depth: int) -> tuple[str, Value]:
        """Return the name and the value."""
        if not self._rest:
            return "", None  # an empty cell or field
        flags, shape, name = self.heading()
        kind = flags & 0xFF
        if kind == _CELL:
            return name, Cell(shape, self._matrices(math.prod(shape), limits, depth))
        if kind in (_STRUCT, _OBJECT):
            class_name = self._name() if kind == _OBJECT else ""
            return name, Struct(self._records(math.prod(shape), limits, depth), class_name)
        if kind in (_FUNCTION, _OPAQUE):
            class_name = (self._name(), self._name())[1] if kind == _OPAQUE else "function_handle"
            self._matrices(1, limits, depth)  # checked, since mat-io may be given this file
            return name, Opaque(class_name)
        return name, self._text(shape) if kind == _CHAR else self._array(flags, shape)

    def _array(self, flags: int, shape: tuple[int, ...]) -> Value:
        kind = flags & 0xFF
        if (kind != _SPARSE and kind not in _NUMERIC_CLASSES) or len(shape) < 2:
            raise ValueError(f"it is damaged, with class {kind} and shape {shape}")
        dtype = np.dtype(bool if flags & _LOGICAL else _NUMERIC_CLASSES.get(kind, "f8"))
        structure = (self._numbers(), self._numbers()) if kind == _SPARSE else None
        # MATLAB tags the bytes of a logical sparse matrix as doubles.
        data = self._numbers(as_bytes=dtype.kind == "b" and kind == _SPARSE)
        if flags & _COMPLEX:
            self._numbers()
            dtype = np.result_type(dtype, np.complex64)
        if structure:
            return values.sparse(shape[:2], dtype, *structure, data)
        if data.size != math.prod(shape):
            raise ValueError(f"it is damaged, with {data.size:,} entries for the shape {shape}")
        return values.dense(data.reshape(shape, order="F"), dtype)

    def _text(self, shape: tuple[int, ...]) -> Text:
        units = self._numbers()

        def rows() -> list[str]:
            wide = units
            if units.itemsize == 1:
                text = units.tobytes().decode(errors="replace")
                wide = np.frombuffer(text.encode("utf-16-le"), "<u2")
            is_matrix = wide.size and shape[0] and wide.size % shape[0] == 0
            return values.rows_of(wide.reshape(-1, shape[0]).T) if is_matrix else []

        return Text(rows)

    def _records(self, count: int, limits: Limits, depth: int) -> list[dict[str, Value]]:
        width, names = max(self._counts()[0], 1), self._element()[1]
        limits.admit(len(names) // width, depth)
        fields = [_decoded(names[at : at + width]) for at in range(0, len(names), width)]
        items = self._matrices(count * len(fields), limits, depth)
        starts = range(0, len(items), len(fields) or 1)
        return [dict(zip(fields, items[at : at + len(fields)], strict=True)) for at in starts]

    def _matrices(self, count: int, limits: Limits, depth: int) -> list[Value]:
        limits.admit(count, depth)
        contents = (self._element()[1] for _ in range(count))
        return [_Elements(each, self._order).matrix(limits, depth + 1)[1] for each in contents]

    def _name(self) -> str:
        return _decoded(self._element()[1])

    def _counts(self) -> tuple[int, ...]:
        counts = self._numbers()
        if counts.dtype.kind == "f" or not 0 < counts.size <= 32 or min(counts.tolist()) < 0:
            raise ValueError("it is damaged where its class or size should be")
        return tuple(counts.tolist())

    def _numbers(self, as_bytes: bool = False) -> np.ndarray:
        kind, data = self._element()
        if kind not in _STORED_TYPES:
            raise ValueError(f"it is damaged, with the unknown type code {kind}")
        dtype = np.dtype("u1" if as_bytes else self._order + _STORED_TYPES[kind])
        return np.frombuffer(data, dtype, len(data) // dtype.itemsize)

    def _element(self) -> tuple[int, memoryview]:
        if len(self._rest) < 8:
            raise ValueError("it is damaged, and ends before its last part")
        kind, length = struct.unpack_from(self._order + "II", self._rest)
        start = 8
        if kind >> 16:  # up to four bytes of data share the eight of their tag
            kind, length, start = kind & 0xFFFF, kind >> 16, 4
        stop = start + length
        if stop > (len(self._rest) if start == 8 else 8):
            raise ValueError("it is damaged, with a part that runs past its end")
        data, self._rest = self._rest[start:stop], self._rest[stop + -stop % 8 :]
        return kind, data


def _decoded(name: memoryview) -> str:
    return bytes(name).partition(b"\0")[0].decode("latin-1")
