"""Cells as the labels of a mode, and the order of labels."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from ascpd._io.tables import numbers
from ascpd._io.tables.dates import to_dates
from ascpd._io.tables.spelling import Spelling

_LONGEST_LABEL = 1000  # characters; an array of text gives every label the room of the longest
_CODE = re.compile(r"0\d.*|\+?\d{16,}|\d+[eE]\d+|[-+]?[iI].*")  # 007, or the well 1E5
_UNDECODED = re.compile("[\udc80-\udcff]")
_TOTALS = ("total", "totals", "grand total", "sum")


def typed(cells: Sequence[str], mark: str, spelling: Spelling) -> np.ndarray:
    """`cells` as whole numbers, numbers or dates if all are such, and otherwise as text."""
    if all(numbers.is_number(cell) and not _CODE.fullmatch(cell) for cell in cells):
        values = numbers.to_numbers(cells, mark, spelling, lambda at: "a label")
        whole = (np.abs(values) < 2**53).all() and (values == values.round()).all()
        return values.astype(np.int64) if whole else values
    dates = to_dates(cells, spelling.dayfirst)
    return _text(cells, spelling) if dates is None else dates


def natural_key(label: Any) -> tuple[list[Any], str]:
    """A sorting key that puts s2 before s10."""
    parts = re.split(r"(\d{1,100})", str(label).casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], str(label)


def is_ordered(labels: np.ndarray) -> bool:
    """Whether the labels are numbers or times, which have an order of their own."""
    return labels.dtype.kind in "biufMm"


def natural_order(labels: np.ndarray) -> np.ndarray:
    """The indices that sort numbers and times by size, and text naturally."""
    if is_ordered(labels):
        return np.argsort(labels, kind="stable")
    keys = [natural_key(label) for label in labels.tolist()]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.intp)


def first_repeat(labels: np.ndarray) -> Any:
    """A label that occurs twice, or None."""
    ordered = np.sort(labels)
    return next(iter(ordered[1:][ordered[1:] == ordered[:-1]]), None)


def _text(cells: Sequence[str], spelling: Spelling) -> np.ndarray:
    spellings: dict[str, str] = {}
    labels = [unicodedata.normalize("NFC", cell) for cell in cells]
    for label in labels:
        if len(label) > _LONGEST_LABEL:
            raise ValueError(f"the label {label[:40]!r}... has over {_LONGEST_LABEL} characters")
        if _UNDECODED.search(label):
            raise ValueError(
                f"the label {label.encode('utf-8', 'surrogateescape')!r} is not UTF-8; set "
                "encoding to the file's own, such as 'cp1252' for Western Windows"
            )
        spellings.setdefault(label.lower(), label)
    if odd := next((label for label in labels if spellings[label.lower()] != label), None):
        spelling.warn(
            f"{spellings[odd.lower()]!r} and {odd!r} are kept as two labels, by their case"
        )
    words = [label for label in labels if not numbers.is_number(label)]
    if 0 < len(words) < len(labels) / 2 and not any(map(_CODE.fullmatch, set(labels) - set(words))):
        spelling.warn(f"labels that are mostly numbers are read as text, because of {words[0]!r}")
    if total := next((spellings[word] for word in _TOTALS if word in spellings), None):
        spelling.warn(
            f"the label {total!r} is read as data; remove it if it is the total of the others"
        )
    return np.array(labels, str)
