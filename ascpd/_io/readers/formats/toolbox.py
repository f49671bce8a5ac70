"""Tensor Toolbox text: a keyword, the shape, and then all values or a list of entries."""

import math
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ascpd._io.readers.number_lines import NumberLines
from ascpd._io.readers.sparse import SparseStorage
from ascpd._io.readers.storage import MemoryStorage
from ascpd._io.readers.text import first_words, is_gzip, open_text
from ascpd._io.readers.variables import Contents, Format, Variable, reversed_order
from ascpd._util.memory import require_fits
from ascpd._util.warn import warn

_KEYWORDS = ("tensor", "sptensor", "matrix", "ktensor")
_DECLARED_BASES = {"indices-start-at-zero": 0, "indices-start-at-one": 1}  # GenTen's addition


def _recognizes(path: Path, head: bytes) -> bool:
    return any(word in _KEYWORDS for word in first_words(path)[:1])


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    with ExitStack() as text_file:
        lines = NumberLines(open_text(path, text_file))
        keyword, *options = (word.lower() for word in lines.words())
        if keyword not in _KEYWORDS[:3]:
            raise ValueError(f"it holds a {keyword}; expected a tensor, sptensor or matrix")
        if len(options) > 1 or not set(options) <= set(_DECLARED_BASES):
            raise ValueError(
                f"line {lines.line_number} should have only {' or '.join(_DECLARED_BASES)} "
                f"after '{keyword}', but has {' '.join(options)[:40]!r}"
            )
        (ndim,) = lines.counts("the number of modes", 1)
        shape = lines.counts("the shape", ndim)
        if keyword == "sptensor":
            (count,) = lines.counts("the number of entries", 1)
            _require_room(path, count * (ndim + 1))
            base = _DECLARED_BASES[options[0]] if options else None
            return [Variable.of(read_sparse(lines, shape, count, base))]
        _require_room(path, math.prod(shape))
        return [Variable.of(_read_dense(lines, shape, by_rows=keyword == "matrix"))]


def _require_room(path: Path, n_numbers: int) -> None:
    size = path.stat().st_size
    if 2 * n_numbers > size and not is_gzip(path):
        raise ValueError(
            f"the header announces {n_numbers:,} numbers, more than {size:,} bytes can hold: "
            "the file is cut off, or the header is wrong"
        )


def _require_count(found: int, announced: int, what: str) -> None:
    if found != announced:
        cause = "the file is cut off, or the header" if found < announced else "the header"
        raise ValueError(
            f"the header announces {announced:,} {what} but {found:,} follow: {cause} is wrong"
        )


def _read_dense(lines: NumberLines, shape: tuple[int, ...], by_rows: bool) -> Contents:
    require_fits(shape, 8)
    values = lines.values()
    _require_count(len(values), math.prod(shape), "values")
    if by_rows:
        return Contents(MemoryStorage(values.reshape(shape)))
    return Contents(MemoryStorage(values.reshape(shape[::-1])), reversed_order(len(shape)))


def read_sparse(
    lines: NumberLines, shape: tuple[int, ...], count: int | None, base: int | None
) -> Contents:
    """Read the entries that follow a header. `count` and `base` are None if it omits them."""
    require_fits(shape, 8)
    entries = np.concatenate([np.empty((0, len(shape) + 1)), *lines.entries(len(shape))])
    if count is not None:
        _require_count(len(entries), count, "entries")
    indices, values = entries[:, :-1], entries[:, -1]
    if base is None:
        base = _infer_base(indices, shape)
    return Contents(SparseStorage(shape, indices, values, base))


def _infer_base(indices: np.ndarray, shape: tuple[int, ...]) -> int:
    has_zero, has_length = (indices == 0).any(), (indices == shape).any()
    if has_zero and has_length:
        raise ValueError(
            f"indices count neither from 0 nor from 1: some are 0, and some reach the shape {shape}"
        )
    if indices.size and not (has_zero or has_length):
        warn(
            "no index is 0 or a mode's length, so they could count from 0 or from 1; taking 1, "
            "as Tensor Toolbox does. Start the file with 'sptensor indices-start-at-zero' or "
            "'sptensor indices-start-at-one' to settle it"
        )
    return 0 if has_zero else 1


FORMAT = Format("toolbox", (), _recognizes, _scan)
