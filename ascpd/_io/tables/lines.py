"""Cells kept as the lines of one text, since millions of strings are slow to make."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

_BATCH = 1 << 14


class Lines(Sequence[str]):
    """`text` has a line end before and after each cell. Slices must have a step of 1."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, key: Any) -> Any:
        at = range(len(self))[key]
        if isinstance(at, range):
            return Lines(self.text[self._ends[at.start] : self._ends[at.stop] + 1])
        return self.text[self._ends[at] + 1 : self._ends[at + 1]]

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(as_lines(some)[1:-1].split("\n") for some in batches(self))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        places = np.arange(max(1, longest(self)))
        letters = np.zeros((len(self), len(places)), np.uint32)
        for start in range(0, len(self), _BATCH):
            batch = self[start : start + _BATCH]
            codes = _codes(batch.text)
            is_used = places < np.diff(batch._ends)[:, None] - 1
            letters[start : start + _BATCH][is_used] = codes[codes != ord("\n")]
        return letters.view(f"U{len(places)}")[:, 0]

    @cached_property
    def _ends(self) -> np.ndarray:
        return np.flatnonzero(_codes(self.text) == ord("\n"))


def as_lines(cells: Sequence[str]) -> str:
    """The cells with a line end before and after each, to search them all at once."""
    return cells.text if isinstance(cells, Lines) else "\n".join(["", *cells, ""])


def batches(cells: Sequence[str]) -> Iterator[Sequence[str]]:
    """So many cells at a time that their text stays in cache."""
    return (cells[start : start + _BATCH] for start in range(0, len(cells), _BATCH))


def chained(parts: Sequence[Sequence[str]]) -> Sequence[str]:
    """The cells of all parts, as `Lines` unless some cell has several lines."""
    if any("\n" in "".join(part) for part in parts if not isinstance(part, Lines)):
        return list(chain.from_iterable(parts))
    return Lines("".join(["\n", *(as_lines(part)[1:] for part in parts)]))


def longest(cells: Sequence[str]) -> int:
    """The length of the longest cell."""
    return int(np.diff(cells._ends).max()) - 1 if isinstance(cells, Lines) else max(map(len, cells))


def _codes(text: str) -> np.ndarray:
    if text.isascii():
        return np.frombuffer(text.encode(), np.uint8)
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), "<u4")
