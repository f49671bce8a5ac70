"""The numbers in a text file, with errors that name the line."""

import re
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from ascpd._io.readers.text import without_comments

_BATCH_CHARACTERS = 1 << 20
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+\d])")
_PRINTED_DIGITS = 6  # with this many after every point, a program wrote the numbers


class NumberLines:
    """Reads a file of numbers in order, skipping comments and blank lines."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self.line_number = 0

    def words(self) -> list[str]:
        """Return the words of the next line, or none at the end of the file."""
        while line := self._file.readline():
            self.line_number += 1
            if words := without_comments(line).split():
                return words
        return []

    def rewind(self) -> None:
        """Go back to the start of the file."""
        self._file.seek(0)
        self.line_number = 0

    def counts(self, what: str, how_many: int) -> tuple[int, ...]:
        """Return the next line as whole numbers."""
        words = self.words()
        if not words:
            raise ValueError(f"the file ends before {what}: it is cut off")
        numbers = [_number(word, self.line_number) for word in words]
        if len(numbers) != how_many or not all(n >= 0 and n.is_integer() for n in numbers):
            raise ValueError(
                f"line {self.line_number} should give {what} as {how_many} whole "
                f"number{'s' * (how_many != 1)}, but reads {_quoted(' '.join(words))}"
            )
        return tuple(map(int, numbers))

    def values(self) -> np.ndarray:
        """Return all remaining numbers, however many there are on a line."""
        batches = [np.empty(0)]
        for first_line, text in self._batches():
            try:
                if "_" in text:  # Python would take it for a digit separator
                    raise ValueError
                batches.append(np.array(text.split(), float))
            except ValueError:
                rows = _rows(text, first_line)
                batches.append(np.array([number for _, row in rows for number in row]))
        return np.concatenate(batches)

    def entries(self, ndim: int) -> Iterator[np.ndarray]:
        """Yield the remaining lines in batches, as rows of `ndim` indices and a value."""
        for first_line, text in self._batches():
            try:
                rows = np.loadtxt(text.split("\n"), ndmin=2, comments=None)
                if rows.shape[1] != ndim + 1 or not _are_indices(rows[:, :-1]):
                    raise ValueError
            except ValueError:
                rows = np.array([_entry(row, ndim, line) for line, row in _rows(text, first_line)])
            yield rows

    def _batches(self) -> Iterator[tuple[int, str]]:
        """Yield runs of whole lines that hold something, each with its first line's number."""
        while raw := self._file.read(_BATCH_CHARACTERS) + self._file.readline():
            text = without_comments(raw)
            if text.strip():
                yield self.line_number + 1, text
            self.line_number += raw.count("\n")
            if text and not text[-1].isspace():
                _require_whole_last_number(text, self.line_number + 1)


def _rows(text: str, first_line: int) -> Iterator[tuple[int, list[float]]]:
    """Parse line by line: slow, but it knows more spellings and can say where a fault is."""
    for line_number, line in enumerate(text.split("\n"), first_line):
        if words := line.split():
            yield line_number, [_number(word, line_number) for word in words]


def _number(word: str, line_number: int) -> float:
    if word.upper() in ("NA", "N/A"):
        return np.nan
    try:
        return float(_FORTRAN_EXPONENT.sub("e", word).replace("_", "?"))
    except ValueError:
        hint = "; separate numbers by spaces or tabs and use a decimal point"
        raise ValueError(
            f"line {line_number} has {_quoted(word)} where a number should be"
            + (hint if "," in word or ";" in word else "")
        ) from None


def _are_indices(numbers: np.ndarray) -> bool:
    return bool(np.all((numbers >= 0) & (numbers < 2.0**53) & (numbers == np.floor(numbers))))


def _entry(row: list[float], ndim: int, line_number: int) -> list[float]:
    if len(row) != ndim + 1:
        raise ValueError(
            f"line {line_number} should have {ndim} indices and a value, but has {len(row)} numbers"
        )
    for index in row[:-1]:
        if not (0 <= index < 2.0**53 and index.is_integer()):
            raise ValueError(
                f"line {line_number} has the index {index:g}; indices are whole numbers from 0 or 1"
            )
    return row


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
