"""The order in which people would put labels."""

import re
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np

from ascpd._io.readers.text import as_typed
from ascpd._io.tables import numbers
from ascpd._io.tables.labels import are_sections

# A hyphen is a sign in "day -7", but not in "s-7". The parts of 1.2.3 are no decimals.
_SIGN = r"(?:(?<![^\s=:(\[_])[-+])?"
_DECIMAL = re.compile(
    rf"({_SIGN}(?:(?<![\d.,])\d{{1,99}}[.,]\d{{1,99}}(?:e[-+]\d\d?)?(?![.,]?\d)|\d{{1,99}}))"
)
_WHOLE = re.compile(rf"({_SIGN}\d{{1,99}})")
_QUANTITY = re.compile(
    r"(\D*?)([-+]?(?:\d{1,99}(?:[.,]\d{1,99})*|\.\d{1,99})(?:[eE][-+]?\d\d?)?) ?([^\d\s.,]\D*)?"
)
_CALENDAR = ("%b", "%B", "%b %Y", "%B %Y", "%b-%y", "%b-%Y", "%m/%Y", "%I:%M %p", "%I:%M:%S %p")
_SECONDS = {"ms": 1e-3, "s sec second": 1, "min minute": 60, "h hr hour": 3600, "d day": 86400}
_SECONDS |= {"w wk week": 604800, "mo month": 2629800, "y yr year": 31557600}
_TIMES = {unit: size for units, size in _SECONDS.items() for unit in units.split()}
_PREFIXES = dict(zip("pnuµμmckMG", (-12, -9, -6, -6, -6, -3, -2, 3, 6, 9), strict=True))
_PREFIXED = re.compile(r"([pnuµμmckMG]?)((?:mol|Hz|eV|Pa|Da|Gy|[MgmlLsVAWJ])(?:/.*)?)")


def is_ordered(labels: np.ndarray) -> bool:
    """Whether the labels are numbers or times, which have an order of their own."""
    return labels.dtype.kind in "biufMm"


def natural_order(labels: Any) -> np.ndarray:
    """The indices that sort numbers and times by size, and text by the numbers in it."""
    if is_ordered(labels := np.asarray(labels)):
        return np.argsort(labels, kind="stable")
    texts = [as_typed(str(label)) for label in labels.tolist()]
    number = _WHOLE if are_sections(texts) else _DECIMAL
    keys = _quantities(texts, number is _WHOLE) or _moments(texts)
    keys = keys or [_parts(text.lstrip("<>≤≥"), number) for text in texts]
    return np.array(sorted(range(len(texts)), key=lambda at: (keys[at], texts[at])), np.intp)


def _parts(text: str, number: re.Pattern[str]) -> list[Any]:
    parts: list[Any] = number.split(text.casefold())
    parts[1::2] = [int(p) if p.isdigit() else float(p.replace(",", ".")) for p in parts[1::2]]
    return parts


def _moments(texts: list[str]) -> list[Any]:
    """The times, if the labels are all months or times of day."""
    for form in _CALENDAR:
        with suppress(ValueError):
            return [datetime.strptime(text, form) for text in texts]
    return []


def _quantities(texts: list[str], may_be_sections: bool) -> list[Any]:
    """The sizes, if the labels are amounts of one thing, such as "0", "30 min" and "2 h"."""
    matches = [match.groups("") for text in texts if (match := _QUANTITY.fullmatch(text))]
    if not texts or len(matches) < len(texts):
        return []
    names, amounts, units = zip(*matches, strict=True)
    # A hyphen is a sign in "D-7" beside "D0", but not where all are like "s-7".
    if names[0][-1:].isalpha() and all(amount[0] == "-" for amount in amounts):
        return []
    if len(set(names)) > 1 or (may_be_sections and not any(units)):
        return []
    # In "1,000 mg" beside "500 mg", the comma groups thousands.
    sizes, kinds = numbers.guessed(amounts, ".").tolist(), set()
    for at, unit in enumerate(units[: len(sizes)]):
        if scale := _TIMES.get(unit) or _TIMES.get(unit.removesuffix("s")):
            unit = "s"
        elif prefixed := _PREFIXED.fullmatch(unit):
            scale, unit = 10.0 ** _PREFIXES.get(prefixed[1], 0), prefixed[2]
        sizes[at] *= scale or 1
        kinds |= {unit} if sizes[at] else set()
    return sizes if len(kinds) == 1 else []
