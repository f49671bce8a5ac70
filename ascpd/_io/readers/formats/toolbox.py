"""Tensor Toolbox text: a keyword, the shape, and then all values or a list of entries."""

import math
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ascpd._io.readers.entry_lists import read_entries, read_shape, require_count
from ascpd._io.readers.number_lines import NumberLines
from ascpd._io.readers.storage import ArrayStorage
from ascpd._io.readers.text import first_words, is_gzip, open_text
from ascpd._io.readers.variables import Contents, Format, Variable, reversed_order
from ascpd._util.memory import require_fits
from ascpd._util.warn import warn

_KEYWORDS = ("tensor", "sptensor", "matrix", "ktensor")
_DECLARED_BASES = {"indices-start-at-zero": 0, "indices-start-at-one": 1}  # GenTen's addition
# Only MATLAB's export_data ends the header's numbers with a space, and not its keyword.
_MATLAB_HEADER = re.compile(r"matrix(\s*?)\n2 \1\n\d+ \d+ \1\n", re.IGNORECASE)


def _recognizes(path: Path, head: bytes) -> bool:
    return any(word in _KEYWORDS for word in first_words(path)[:1])


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    with ExitStack() as text_file:
        lines = NumberLines(open_text(path, text_file))
        header = lines.take()
        keyword, *options = header.lower().split()
        if keyword not in _KEYWORDS[:3]:
            raise ValueError(f"it holds a {keyword}; expected a tensor, sptensor or matrix")
        if len(options) > 1 or not set(options) <= set(_DECLARED_BASES):
            raise ValueError(
                f"line {lines.line_number} should have only {' or '.join(_DECLARED_BASES)} "
                f"after '{keyword}', but has {' '.join(options)[:40]!r}"
            )
        header += lines.peek()
        (ndim,) = lines.counts("the number of modes", 1)
        header += lines.peek()
        shape = read_shape(lines, ndim)
        if keyword == "sptensor":
            (count,) = lines.counts("the number of entries", 1)
            _require_room(path, count * (ndim + 1))
            base = _DECLARED_BASES[options[0]] if options else None
            return [Variable.of(read_entries(lines, shape, count, base))]
        _require_room(path, math.prod(shape))
        return [Variable.of(_read_dense(lines, shape, header))]


def _require_room(path: Path, n_numbers: int) -> None:
    size = path.stat().st_size
    if 2 * n_numbers > size and not is_gzip(path):
        raise ValueError(
            f"the header announces {n_numbers:,} numbers, more than {size:,} bytes can hold: "
            "the file is cut off, or the header is wrong"
        )


def _read_values(lines: NumberLines, shape: tuple[int, ...]) -> np.ndarray:
    require_fits(shape, 8)
    values, found = np.empty(math.prod(shape)), 0
    for batch in lines.values():
        found += len(batch)
        if found > len(values):
            break
        values[found - len(batch) : found] = batch
    require_count(lines, found, len(values), "values")
    return values


def _read_dense(lines: NumberLines, shape: tuple[int, ...], header: str) -> Contents:
    is_matrix = header.lower().startswith("matrix") and sum(length > 1 for length in shape) > 1
    has_row_a_line = len(lines.peek().split(maxsplit=shape[-1])) == shape[-1] > 1
    # Tensor Toolbox writes a matrix by columns and pyttb by rows, both one value a line.
    by_rows = is_matrix and (has_row_a_line or not _MATLAB_HEADER.fullmatch(header))
    values = _read_values(lines, shape)
    if not by_rows:
        return Contents(ArrayStorage(values.reshape(shape[::-1])), reversed_order(len(shape)))
    if not has_row_a_line:
        warn(
            "a 'matrix' could run by rows, as pyttb writes it, or by columns, as MATLAB does; "
            "taking rows. To settle it, put each row on a line of its own, or for columns "
            "change the word 'matrix' to 'tensor'"
        )
    return Contents(ArrayStorage(values.reshape(shape)))


FORMAT = Format("toolbox", (), _recognizes, _scan)
