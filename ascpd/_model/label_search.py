"""Finding labels among others, which may have been stored in another type or precision."""

import warnings
from contextlib import suppress

import numpy as np

from ascpd._model.labels import as_text, plain

_FLOAT32_ROUNDING = 2e-7
_MOST_QUOTED = 5


def find_labels(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The first position in `among` of each wanted label, or -1."""
    if not (len(wanted) and len(among)):
        return np.full(len(wanted), -1)
    wanted, among = _comparable(plain(wanted), plain(among))
    ordered, places = np.unique(among, return_index=True)
    above = np.searchsorted(ordered, wanted).clip(max=len(ordered) - 1)
    both_nan = (ordered[above] != ordered[above]) & (wanted != wanted)
    found = np.where((ordered[above] == wanted) | both_nan, places[above], -1)
    if ordered.dtype.kind == "f":
        for neighbour in (above, np.maximum(above - 1, 0)):
            near = (found < 0) & _differ_by_rounding(wanted, ordered[neighbour], ordered)
            found[near] = places[neighbour[near]]
    return found


def quoted(labels: np.ndarray) -> str:
    """The first few labels, for a message."""
    more = f" and {len(labels) - _MOST_QUOTED:,} more" if len(labels) > _MOST_QUOTED else ""
    shown = as_text(labels[:_MOST_QUOTED])
    return ", ".join(shown if labels.dtype.kind in "biuf" else map(repr, shown)) + more


def _comparable(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kinds = {first.dtype.kind, second.dtype.kind}
    if len(kinds) == 1 or kinds <= set("biuf"):
        common = np.result_type(first, second)
        if "f" in kinds or common.kind != "f":  # floats would merge large integers
            return first.astype(common), second.astype(common)
    if kinds == {"M", "U"}:
        with suppress(ValueError, Warning), warnings.catch_warnings():
            warnings.simplefilter("error")  # of a time zone
            return _comparable(first.astype("M8"), second.astype("M8"))
    return _as_words(first), _as_words(second)


def _as_words(labels: np.ndarray) -> np.ndarray:
    words = as_text(labels)
    return np.array([w.removesuffix(".0") for w in words] if labels.dtype.kind == "f" else words)


def _differ_by_rounding(first: np.ndarray, second: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Whole numbers, such as codes and seconds, are exact. Nor can rounding span a grid's step."""
    steps = np.diff(grid[np.isfinite(grid)])
    step = steps.min() if len(steps) else np.inf
    slack = _FLOAT32_ROUNDING * np.maximum(np.abs(second), step if len(steps) else 0)
    whole = (first == np.trunc(first)) & (second == np.trunc(second))
    with np.errstate(invalid="ignore"):
        return (np.abs(first - second) < np.minimum(slack, step / 10)) & ~whole
