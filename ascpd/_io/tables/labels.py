"""Cells as the labels of a mode, and whether numbers look like labels."""

import random
import re
import string
import unicodedata
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from ascpd._io.readers.text import as_typed, plain
from ascpd._io.tables import numbers
from ascpd._io.tables.dates import to_dates
from ascpd._io.tables.lines import Lines, as_lines, batches, longest
from ascpd._io.tables.spelling import Spelling

_LONGEST_LABEL = 1000  # characters; an array of text gives every label the room of the longest
_TELLING_LABELS = 10_000
# Among the lines of labels, one such as 007, or the well 1E5.
_CODE = re.compile(r"\n(?:0\d|[-+]?[iI]|(?:[-+]?\d{16,}|\d+[eE]\d+)\n)")
_SECTION = re.compile(r"(\d)\.(\d+)")
_NOT_WESTERN = re.compile("\ufffd|[^\0-\x7f]{4}")
_MARGIN = re.compile(
    r"[\W_]*(?:(?:grand|row|column|sub) ?)?"
    r"(?:totals?|sum|summe|gesamt|all|overall|mean|average|avg|median|std|stdev|std\.? dev)"
    r"(?: of .*| ?\(.*\)|[\W_]*)",
    re.IGNORECASE,
)
_MARGIN_STEMS = ("total", "sum", "gesamt", "all", "mean", "av", "median", "std")
# "Days" and "time (s)" are durations, and so are left out.
_DATE_NAME = re.compile(r"date|datum|fecha|day(?![a-z])|(?:time|timestamp|week|month)$", re.I)
_SERIAL_DATES = (20_000, 70_000)  # a spreadsheet's days from 1954 to 2091
_AMOUNT = r"-?\d+(?:[.,]\d+)?"
_MEASURE = re.compile(
    rf"(?P<name>.{{0,60}}[ _=:]|e[xm])??{_AMOUNT} ?"
    r"(?P<unit>nm|[uµμ]m|cm-1|ppm|k?hz|ev|m?s|min|h)?",
    re.IGNORECASE | re.ASCII,
)
_LIGHT = re.compile(r"(?:.*[ _])?(?:ex|em|excitation|emission)[ _=:]*", re.IGNORECASE)


def typed(cells: Sequence[str], mark: str, spelling: Spelling) -> np.ndarray:
    """`cells` as whole numbers, numbers or dates if all are such, and otherwise as text."""
    if not numbers.are_all(cells) or _CODE.search(as_lines(cells)):
        dates = to_dates(cells, spelling.dayfirst)
        return _text(cells, spelling) if dates is None else dates
    values = numbers.to_numbers(cells, numbers.shown_mark(cells) or mark, spelling, str)
    is_whole = (np.abs(values) < 2**53) & (values == values.round())
    # 10 and 10.0 are one number, but 1.1 and 1.10 may be two codes.
    if first_repeat(values[~is_whole]) is not None:
        spellings: dict[float, str] = {}
        for value, cell in zip(values.tolist(), cells, strict=True):
            if (twice := spellings.setdefault(value, cell)) != cell and not value.is_integer():
                spelling.warn(f"{twice!r} and {cell!r} are kept apart, so these labels are text")
                return _text(cells, spelling)
    if not is_whole.all() and are_sections(cells):
        spelling.warn("labels such as 1.9 and 1.10 are taken for codes, and are kept as text")
        return _text(cells, spelling)
    return values.astype(np.int64) if is_whole.all() else values


def bare_numbers(cells: Sequence[str]) -> Sequence[str] | None:
    """The numbers, if the cells are numbers, or measures such as "Ex 240 nm" of one kind."""
    if numbers.are_all(cells):
        return cells
    first = _MEASURE.fullmatch(as_typed(cells[0]))
    # Without a unit, "sample 1" is a name.
    if not first or not (first["unit"] or _LIGHT.fullmatch(first["name"] or "")):
        return None
    name, unit = (re.escape(part or "") for part in first.group("name", "unit"))
    lines = as_typed(as_lines(cells))
    found = re.findall(rf"\n{name}({_AMOUNT}) ?{unit}(?=\n)", lines, re.ASCII)
    return found if len(found) == len(cells) == lines.count("\n") - 1 else None


def as_axis(cells: Sequence[str]) -> np.ndarray:
    """The numbers that `cells` give as labels, or none."""
    bare = bare_numbers(cells) or []
    if are_sections(bare):
        bare = [_SECTION.sub(lambda match: f"{match[1]}.{match[2]:0>3}", cell) for cell in bare]
    # Where no cell shows the decimal mark, as in 1, 1.333 and 2, their order does.
    readings = (numbers.guessed(bare, mark) for mark in numbers.shown_mark(bare) or ",.")
    return max(readings, key=lambda axis: (is_even(axis), is_monotonic(axis)))


def are_sections(texts: Sequence[str]) -> bool:
    """Nobody writes the decimals 1.2 and 1.10 side by side, so those count sections or versions."""
    joined = " ".join(texts) + " "
    if ".10" not in joined or re.search(r"\.0\d", joined):
        return False
    tens = set(re.findall(r"(v0|[1-9]\d*)\.10\D", joined))
    return bool(tens) and not tens.isdisjoint(re.findall(r"(v0|\d+)\.[1-9]\D", joined))


def is_monotonic(axis: np.ndarray) -> bool:
    """Whether the numbers only rise or only fall."""
    return len(axis) > 1 and bool((axis[1:] > axis[:-1]).all() or (axis[1:] < axis[:-1]).all())


def is_even(axis: np.ndarray) -> bool:
    """Whether the steps are too alike for chance, which takes more where they are few."""
    if len(axis) < 3 or not is_monotonic(axis) or np.abs(axis).max() > 1e300:
        return False
    steps = np.abs(np.diff(axis))
    return bool(steps.max() <= steps.min() * (1.5 if len(axis) > 6 else 1.001))


def could_be_labels(axis: np.ndarray) -> bool:
    """Whether the numbers are in order, or whole and all different."""
    is_whole = len(axis) > 0 and bool((axis == np.trunc(axis)).all())
    return is_monotonic(axis) or (is_whole and first_repeat(axis) is None)


def all_differ(cells: Sequence[str]) -> bool:
    """Whether no cell is empty or repeated."""
    return all(cells) and len(set(cells)) == len(cells)


def first_repeat(labels: np.ndarray) -> Any:
    """A label that occurs twice, or None."""
    if labels.dtype.kind == "U" and len(labels) > _TELLING_LABELS:  # hashes sort far faster
        letters = np.ascontiguousarray(labels).view(np.uint32).reshape(len(labels), -1)
        weights = np.random.default_rng(0).integers(2**63, size=letters.shape[1])
        if first_repeat(np.einsum("ij,j", letters, weights)) is None:
            return None
    ordered = np.sort(labels)
    return next(iter(ordered[1:][ordered[1:] == ordered[:-1]]), None)


def doubt_margins(labels: Sequence[str], spelling: Spelling) -> None:
    """Warn of a label such as "Total", which a spreadsheet or a pivot adds to the data."""
    for some in batches(labels):
        text = as_lines(some).lower()
        # Looking for letters is many times faster than matching each label.
        has_stem = any(all(c in text for c in stem) and stem in text for stem in _MARGIN_STEMS)
        if has_stem and (sums := next((c for c in some if _MARGIN.fullmatch(as_typed(c))), None)):
            spelling.warn(f"the label {sums!r} is read as data; remove it if it sums up the others")
            return


def doubt_serial_dates(labels: np.ndarray, name: str, spelling: Spelling) -> None:
    """Warn of numbers that a spreadsheet may have written for the dates in a column."""
    low, high = _SERIAL_DATES
    is_suspect = labels.dtype.kind in "if" and _DATE_NAME.search(name)
    if is_suspect and low < labels.min() <= labels.max() < high:
        day = np.datetime64("1899-12-30") + int(labels[0])
        spelling.warn(
            f"the column {name!r} is read as numbers, but may be a spreadsheet's dates; if "
            f"{labels[0]} means {day}, format the column as dates and save it again"
        )


def _text(labels: Sequence[str], spelling: Spelling) -> np.ndarray:
    if not unicodedata.is_normalized("NFC", as_lines(labels)):
        labels = [unicodedata.normalize("NFC", label) for label in labels]
    if longest(labels) > _LONGEST_LABEL:
        start = max(labels, key=len)[:40]
        raise ValueError(f"the label {start!r}... has over {_LONGEST_LABEL} characters")
    if letters := spelling.guessed_letters:
        doubt_encoding([label for label in labels if letters.intersection(label)], spelling)
    doubt_twins(labels, spelling)
    _doubt_stray_words(labels, spelling)
    doubt_margins(labels, spelling)
    return np.asarray(labels)


def doubt_twins(labels: Sequence[str], spelling: Spelling) -> None:
    """Warn of labels that differ only in case, in their spaces or by a last point."""
    lines = as_lines(labels)
    has_both_cases = any(c in lines and c.upper() in lines for c in string.ascii_lowercase)
    folded = [_folded(some) for some in batches(labels)]
    if has_both_cases or not lines.isascii():
        folded = [text.lower() for text in folded]
    if all(text == as_lines(some) for text, some in zip(folded, batches(labels), strict=True)):
        return
    keys = chain.from_iterable(text[1:-1].split("\n") for text in folded)
    hashes = np.fromiter(map(hash, keys), np.int64, len(labels))
    spellings: dict[int, str] = {}
    for key, label in zip(hashes, labels, strict=True) if first_repeat(hashes) is not None else ():
        if (twin := spellings.setdefault(key, label)) != label:
            spelling.warn(f"{twin!r} and {label!r} are kept as two labels, though they look alike")
            return


def _folded(labels: Sequence[str]) -> str:
    if not isinstance(labels, Lines):
        labels = [label.replace("\n", " ").strip() for label in labels]
    lines = plain(as_lines(labels))
    for odd, usual in ("  ", " "), (".\n", "\n"):
        while odd[0] in lines and odd in lines:  # one letter is far faster to look for
            lines = lines.replace(odd, usual)
    return lines


def _doubt_stray_words(labels: Sequence[str], spelling: Spelling) -> None:
    def is_word(label: str) -> bool:
        return label[:1].isalpha() or not numbers.is_number(label)

    # A sample shows most long lists to be words or codes.
    telling = random.Random(0).sample(labels, min(len(labels), _TELLING_LABELS))
    numbered = [label for label in telling if not is_word(label)]
    if 4 * len(numbered) < len(telling) or _CODE.search(as_lines(numbered)):
        return
    words = list(filter(is_word, labels))
    if 0 < len(words) < len(labels) / 2 and not _CODE.search(as_lines([*set(labels) - set(words)])):
        spelling.warn(f"labels that are mostly numbers are read as text, because of {words[0]!r}")


def doubt_encoding(guessed: list[str], spelling: Spelling) -> None:
    advice = "set encoding to the file's own"
    for label in guessed:
        if spelling.encoding or _NOT_WESTERN.search(label):
            raise ValueError(f"the label {label!r} looks garbled; {advice}, such as 'cp1251'")
    if guessed:
        spelling.warn(
            f"the text is not UTF-8, so the encoding of Western Windows, 'cp1252', is assumed; "
            f"if the label {guessed[0]!r} is wrong, {advice}"
        )
