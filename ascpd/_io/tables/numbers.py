"""Cells as numbers. Python reads the digits; this settles what the points and commas mean."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ascpd._io.readers.text import plain
from ascpd._io.tables.spelling import Spelling


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[-+]?[0-9]+)?"
    return re.compile(rf"[-+]?(?:{digits}|inf|infinity)", re.IGNORECASE)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_SWAPPED = {",": bytes.maketrans(b",.", b".,"), None: bytes.maketrans(b".", b",")}


def is_number(cell: str) -> bool:
    """Whether `cell` is a number under either decimal mark."""
    cell = _ascii(cell)
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def has_any(cells: Sequence[str]) -> bool:
    """Whether some cell is a number."""
    return any(map(is_number, cells))


def are_all(cells: Sequence[str]) -> bool:
    """Whether every cell is a number."""
    if not all(map(is_number, cells[:1])):
        return False
    rest = "".join(cells).encode().translate(None, b"0123456789")
    if all(cells) and not rest.strip(b".-"):
        with suppress(ValueError):  # many times faster than the patterns
            return not rest or np.array(cells, float).size > 0
    return all(map(is_number, cells))


def shown_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark of the first cell that only one of the two can explain."""
    for cell in (_ascii(cell) for cell in cells if not cell.isdigit()):
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
    return None


def decimal_mark(cells: Sequence[str], spelling: Spelling, separator: str | None) -> str:
    """The decimal mark of `cells`, which may also hold text."""
    if mark := spelling.decimal or shown_mark(cells):
        return mark
    # Points group thousands where commas are decimal, and files from there use semicolons.
    doubtful = ",." if separator == ";" else ","
    for cell in cells:
        if any(mark in cell for mark in doubtful) and is_number(cell):
            raise ValueError(
                f"{cell!r} may have a decimal mark or a mark between thousands; "
                "set decimal to '.' or ','"
            )
    return "."


def to_numbers(
    cells: Sequence[str], mark: str, spelling: Spelling, place: Callable[[int], str]
) -> np.ndarray:
    """`cells` as float64, with NaN for missing words. `place` says where a cell is, for errors."""
    joined = "".join(cells)
    if mark == "." and "_" not in joined and spelling.missing_words.isdisjoint(cells):
        with suppress(ValueError):
            return np.array(cells, np.float64)
    numbers = np.full(len(cells), np.nan)
    for at, cell in enumerate(cells):
        if cell.lower() in spelling.missing_words:
            continue
        if not _NUMBER[mark].fullmatch(text := _ascii(cell)):
            advice = "correct it, or set missing to it if it means 'not measured'"
            if is_number(cell):
                advice = f"the decimal mark is {mark!r} here"
            raise ValueError(f"{place(at)} has {cell[:60]!r}, which is not a number; {advice}")
        numbers[at] = float(text.translate(_TO_PYTHON[mark]))
    return numbers


def guessed(cells: Sequence[str], mark: str) -> np.ndarray:
    """`cells` as numbers or none, where a wrong mark matters little. `mark` settles a doubt."""
    try:
        return to_numbers(cells, shown_mark(cells) or mark, Spelling(), str)
    except ValueError:
        return np.empty(0)


def cast(cells: Any, mark: str | None, spelling: Spelling) -> np.ndarray:
    """`to_numbers` for plain numbers in an Arrow array. With no `mark`, they must be whole."""
    import pyarrow as arrow
    from pyarrow import compute

    words = {form for w in spelling.missing_words for form in (w, w.upper(), w.title(), "NaN")}
    cells = compute.ascii_trim_whitespace(cells)
    absent = compute.is_in(cells, arrow.array(words)).to_numpy(zero_copy_only=False)
    _, offsets, text = cells.buffers()
    if mark != ".":
        text = arrow.py_buffer(text.to_pybytes().translate(_SWAPPED[mark]))
    present = arrow.py_buffer(np.packbits(~absent, bitorder="little"))
    cells = arrow.Array.from_buffers(cells.type, len(cells), [present, offsets, text])
    found = compute.cast(cells, arrow.float64()).buffers()[1]
    return np.where(absent, np.nan, np.frombuffer(found, float, len(cells)))


def _ascii(cell: str) -> str:
    # Normalizing would turn 10² into 102.
    return cell if cell.isascii() or re.search("[²³¹⁰-₉]", cell) else plain(cell)
