"""The numbers in a text file, with errors that name the line."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import TextIO

import numpy as np
from numpy.typing import DTypeLike

from ascpd import _native
from ascpd._io.readers.text import without_comments

_BATCH_CHARACTERS = 1 << 20
_LONGEST_STRETCH = 1 << 26  # of a line, or with no number: a small gzip file can hold far more
_FILLED_LINE = re.compile(r"\S.*\n?")
_FORTRAN_EXPONENT = re.compile(r"[dD](?<=[\d.].)(?=[-+\d])")
_NOT_AVAILABLE = re.compile(r"[nN](?<!\S.)/?[aA](?!\S)")
_WORD_A_LINE = str.maketrans(" \t\v\f", "\n" * 4)
_PRINTED_DIGITS = 6  # with this many after every point, a program wrote the numbers


class NumberLines:
    """Reads a file of numbers in order, skipping comments and blank lines."""

    def __init__(self, file: TextIO) -> None:
        self._unread = _batches(file)
        self._text = ""  # what is left of the current batch
        self.line_number = 0  # of the last line taken

    def peek(self) -> str:
        """Return the next line from its first word on, or nothing at the end of the file."""
        while not (line := _FILLED_LINE.search(self._text)):
            self.line_number, self._text = next(self._unread, (self.line_number, ""))
            if not self._text:
                return ""
        self.line_number += self._text.count("\n", 0, line.start())
        self._text = self._text[line.start() :]
        return line[0]

    def take(self) -> str:
        """Return the next line, and move past it."""
        line = self.peek()
        self._text = self._text[len(line) :]
        self.line_number += 1
        return line

    def counts(self, what: str, how_many: int) -> tuple[int, ...]:
        """Return the next line as whole numbers."""
        line = self.take()
        if not line:
            raise ValueError(f"the file ends before {what}: it is cut off")
        numbers = _numbers(line, self.line_number)
        if len(numbers) != how_many or not _are_whole(numbers).all():
            raise ValueError(
                f"line {self.line_number} should give {what} as {how_many} whole "
                f"number{'s' * (how_many != 1)}, but reads {_quoted(line.strip())}"
            )
        return tuple(map(int, numbers))

    def values(self) -> Iterator[np.ndarray]:
        """Yield the remaining numbers in batches, however many there are on a line."""
        for first_line, text in self._rest():
            yield _numbers(text, first_line)

    def entries(self, ndim: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the remaining lines in batches, as rows of `ndim` indices and their values."""
        for first_line, text in self._rest():
            indices, values = _native.parse_entries(text, ndim) or _entries(text, ndim, first_line)
            yield indices.astype(np.min_scalar_type(int(indices.max()))), values

    def _rest(self) -> Iterator[tuple[int, str]]:
        while self.peek():
            text, self._text = self._text, ""
            yield self.line_number + 1, _respelled(text)


def _batches(file: TextIO) -> Iterator[tuple[int, str]]:
    """Yield runs of whole lines that hold something, each after the count of earlier lines."""
    lines_before = empty_characters = 0
    previous = ""
    while raw := file.read(_BATCH_CHARACTERS) + (tail := file.readline(_LONGEST_STRETCH)):
        text = without_comments(raw)
        empty_characters = 0 if text.strip() else empty_characters + len(raw)
        if max(len(tail), empty_characters) >= _LONGEST_STRETCH:
            raise ValueError(
                f"near line {lines_before + 1:,} it runs for over {_LONGEST_STRETCH:,} characters "
                f"without {'a number' if empty_characters else 'a line break'}, which is the limit"
            )
        if not empty_characters:
            yield lines_before, text
        lines_before += raw.count("\n")
        if text and not text[-1].isspace():
            _require_whole_last_number(previous + text, lines_before + 1)
        previous = text


def _respelled(text: str) -> str:
    """Write Fortran's exponents and R's missing values as NumPy does."""
    if "d" in text or "D" in text:
        text = _FORTRAN_EXPONENT.sub("e", text)
    return _NOT_AVAILABLE.sub("nan", text) if "a" in text or "A" in text else text


def _parsed(text: str, row: DTypeLike) -> np.ndarray | None:
    """Return a record for each line that is not blank, or None if one does not fit."""
    with warnings.catch_warnings():
        # Older NumPy only warns when it reads 2.5 as the integer 2.
        warnings.simplefilter("error", DeprecationWarning)
        try:
            return np.loadtxt(io.StringIO(text), row, comments=None, ndmin=1)
        except (ValueError, DeprecationWarning):
            return None


def _entries(text: str, ndim: int, first_line: int) -> tuple[np.ndarray, np.ndarray]:
    """Parse lines in any spelling: some programs write indices as 1.0e+00."""
    rows = _parsed(text, [("indices", float, (ndim,)), ("value", float)])
    if rows is None or not _are_whole(rows["indices"]).all():
        raise ValueError(_fault_in_entries(text, ndim, first_line))
    return rows["indices"], rows["value"].copy()


def _as_numbers(text: str) -> np.ndarray | None:
    rows = _parsed(_respelled(text).translate(_WORD_A_LINE), [("value", float)])
    return None if rows is None else rows["value"]


def _numbers(text: str, first_line: int) -> np.ndarray:
    """Return all the numbers in text that is not blank."""
    numbers = _as_numbers(text)
    if numbers is not None:
        return numbers
    # Halving finds the first faulty word in about the time of one more pass.
    words = text.translate(_WORD_A_LINE)
    start, stop = 0, len(words)
    while stop - start > 1:
        middle = (start + stop) // 2
        if _is_sound(words[words.rfind("\n", 0, start) + 1 : words.rfind("\n", 0, middle) + 1]):
            start = middle
        else:
            stop = middle
    word = words[words.rfind("\n", 0, start) + 1 : stop].strip()
    line_number = first_line + text.count("\n", 0, start)
    hint = "; separate numbers by spaces or tabs and use a decimal point"
    raise ValueError(
        f"line {line_number} has {_quoted(word)} where a number should be"
        + (hint if "," in word or ";" in word else "")
    )


def _is_sound(text: str) -> bool:
    return not text.strip() or _as_numbers(text) is not None


def _are_whole(numbers: np.ndarray) -> np.ndarray:
    return (numbers >= 0) & (numbers < 2.0**53) & (numbers == np.floor(numbers))


def _fault_in_entries(text: str, ndim: int, first_line: int) -> str:
    numbers = _numbers(text, first_line)
    widths = np.array([len(line.split()) for line in text.split("\n")])
    filled = np.flatnonzero(widths)
    if (misfits := filled[widths[filled] != ndim + 1]).size:
        return (
            f"line {first_line + misfits[0]} should have {ndim} indices and a value, but has "
            f"{widths[misfits[0]]} numbers"
        )
    indices = numbers.reshape(-1, ndim + 1)[:, :-1]
    row, mode = np.argwhere(~_are_whole(indices))[0]
    return (
        f"line {first_line + filled[row]} has the index {indices[row, mode]:g}; "
        "indices are whole numbers from 0 or 1"
    )


def _require_whole_last_number(text: str, line_number: int) -> None:
    """Catch a file cut inside its last number, which leaves the count of numbers right."""
    *before, last = [line.split()[-1] for line in text.rsplit("\n", 20)[1:] if line.strip()] or [""]
    widths = {len(word.partition(".")[2]) for word in before}
    if len(before) < 3 or len(widths) > 1 or last.lstrip("+-").isalpha():
        return
    if widths.pop() > max(len(last.partition(".")[2]), _PRINTED_DIGITS - 1):
        raise ValueError(
            f"line {line_number} stops at {_quoted(last)}, shorter than the numbers before it: the "
            "file looks cut off (if it is whole, end it with a line break)"
        )


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "...")
