"""The order in which people would put labels."""

import re
from typing import Any

import numpy as np

from ascpd._io.tables.labels import are_sections, as_axis

# A hyphen is a sign in "day -7", but not in "s-7". The parts of 1.2.3 are no decimals.
_SIGN = r"(?:(?<![^\s=:(\[_])[-+])?"
_DECIMAL = re.compile(
    rf"({_SIGN}(?:(?<![\d.,])\d{{1,99}}[.,]\d{{1,99}}(?:e[-+]\d\d?)?(?![.,]?\d)|\d{{1,99}}))"
)
_WHOLE = re.compile(rf"({_SIGN}\d{{1,99}})")
_QUANTITY = re.compile(r"(\D*?)(-?\d{1,99}(?:[.,]\d{1,99})?) ?([^\d\s.,]\D*)")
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
    texts = [str(label).replace("\u2212", "-") for label in labels.tolist()]
    are_codes = are_sections(texts)
    sizes = [] if are_codes else as_axis(texts).tolist() or _quantities(texts)
    keys = sizes or [_parts(text, _WHOLE if are_codes else _DECIMAL) for text in texts]
    return np.array(sorted(range(len(texts)), key=lambda at: (keys[at], texts[at])), np.intp)


def _parts(text: str, number: re.Pattern[str]) -> list[Any]:
    parts: list[Any] = number.split(text.casefold())
    parts[1::2] = [int(p) if p.isdigit() else float(p.replace(",", ".")) for p in parts[1::2]]
    return parts


def _quantities(texts: list[str]) -> list[float]:
    """The sizes, if the labels are amounts of one thing, such as "30 min" and "2 h"."""
    sizes, kinds = [], set()
    for text in texts:
        if not (match := _QUANTITY.fullmatch(text)):
            return []
        name, number, unit = match.groups()
        if scale := _TIMES.get(unit) or _TIMES.get(unit.removesuffix("s")):
            unit = "s"
        elif prefixed := _PREFIXED.fullmatch(unit):
            scale, unit = 10.0 ** _PREFIXES.get(prefixed[1], 0), prefixed[2]
        sizes.append(float(number.replace(",", ".")) * (scale or 1))
        kinds.add((name, unit))
    return sizes if len(kinds) == 1 else []
