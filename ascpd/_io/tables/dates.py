"""Cells as dates."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timezone

import numpy as np

from ascpd._io.readers.text import as_typed

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    word: str(number)
    for number, name in enumerate(_MONTHS.split(), 1)
    for word in (name, name[:3], name[:4])
}
_DATE = re.compile(
    r"(?P<a>\d{1,4}|[a-z]{3,9})[-/. ]+(?P<b>\d{1,2}|[a-z]{3,9})[-/., ]+(?P<c>\d{1,4})"
    r"(?:[t, ]+(?P<hour>\d{1,2})(?P<rest>:\d\d(?::\d\d)?)(?:\.(?P<fraction>\d{1,6})0*)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|[-+]\d\d:?\d\d)?)?",
    re.ASCII,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?Z?)?", re.ASCII)
_DIGITS_AS_ONES = bytes.maketrans(b"0123456789", b"1" * 10)


def is_date(cell: str, dayfirst: bool | None) -> bool:
    """Whether `cell` is a date with either the day or the month first."""
    if match := _DATE.fullmatch(as_typed(cell).lower()):
        for first in (True, False):
            with suppress(ValueError, OverflowError):
                _moment(match, first, dayfirst is not None)
                return True
    return False


def to_dates(cells: Sequence[str], dayfirst: bool | None) -> np.ndarray | None:
    """`cells` as datetime64, or None unless all are dates. Times with a zone become UTC."""
    moments = _iso_moments(cells)
    moments = _any_moments(cells, dayfirst) if moments is None else moments
    if moments is None:
        return None
    return next(
        c for unit in ("D", "s", "us") if ((c := moments.astype(f"M8[{unit}]")) == moments).all()
    )


def _iso_moments(cells: Sequence[str]) -> np.ndarray | None:
    """NumPy reads the times that loggers write by the million, if all are written alike."""
    if cells and _ISO.fullmatch(cells[0]):
        forms = "\n".join([*cells, ""]).encode().translate(_DIGITS_AS_ONES)
        if forms == forms[: len(cells[0]) + 1] * len(cells) and not min(cells).startswith("0000"):
            with suppress(ValueError):
                return np.array([cell.removesuffix("Z") for cell in cells], "datetime64[us]")
    return None


def _any_moments(cells: Sequence[str], dayfirst: bool | None) -> np.ndarray | None:
    matches = []
    for cell in cells:
        if not (match := _DATE.fullmatch(as_typed(cell).lower())):
            return None
        matches.append(match)
    readings = []
    for first in (True, False) if dayfirst is None else (dayfirst,):
        with suppress(ValueError, OverflowError):
            readings.append([_moment(match, first, dayfirst is not None) for match in matches])
    if not readings:
        if dayfirst is not None:
            order = "day" if dayfirst else "month"
            raise ValueError(
                f"dayfirst is {dayfirst}, but not all of the labels such as {cells[0]!r} are "
                f"dates with the {order} first"
            )
        return None
    for cell, one, other in zip(cells, readings[0], readings[-1], strict=True):
        if one != other:
            raise ValueError(
                f"the date {cell!r} may have the day or the month first; set dayfirst to say which"
            )
    return np.array(readings[0], "datetime64[us]")


def _moment(match: re.Match[str], dayfirst: bool, is_told: bool) -> datetime:
    a, b, c = match.group("a", "b", "c")
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif b.isalpha() or (dayfirst and a.isdigit()):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    if len(year) == 2 and (is_told or "/" in match[0] or not (a + b).isdigit()):
        year = str(datetime.strptime(year, "%y").year)  # but 1.10.12 may well be a code
    if len(year) != 4:
        raise ValueError("no year")
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    clock = [int(part) for part in (match["rest"] or ":0").split(":")[1:]] + [0]
    microsecond = int((match["fraction"] or "").ljust(6, "0"))
    month = _MONTH_NUMBERS.get(month, month)
    moment = datetime(int(year), int(month), int(day), hour, clock[0], clock[1], microsecond)
    if match["zone"]:
        zone = datetime.strptime(match["zone"].upper(), "%z").tzinfo
        moment = moment.replace(tzinfo=zone).astimezone(timezone.utc).replace(tzinfo=None)
    return moment
