"""Cells as numbers. Python reads the digits; this settles what the points and commas mean."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ascpd._io.readers.text import plain
from ascpd._io.tables.spelling import Spelling


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[-+]?[0-9]+)?"
    return re.compile(rf"[-+]?(?:{digits}|inf|infinity)", re.IGNORECASE)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def is_number(cell: str) -> bool:
    """Whether `cell` is a number under either decimal mark."""
    cell = _ascii(cell)
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def shown_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark of the first cell that only one of the two can explain."""
    for cell in map(_ascii, cells):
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


def _ascii(cell: str) -> str:
    # Normalizing would turn 10² into 102.
    return cell if cell.isascii() or re.search("[²³¹⁰-₉]", cell) else plain(cell)
