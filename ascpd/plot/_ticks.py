"""Ticks whose labels never overprint. Importing this needs matplotlib."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import FixedLocator, Formatter, Locator

_SLANT = 40  # degrees
# In font sizes: a line's height, the gap between labels, and a generous width of a character.
_LINE, _GAP, _CHARACTER = 1.1, 0.6, 0.66


class _Spaced(Locator):
    """Every n-th tick of another locator, with the least n at which the labels keep apart.

    It decides whenever the figure is drawn, since only then is the axis's length known.
    """

    def __init__(self, candidates: Locator) -> None:
        self._candidates = candidates

    def set_params(self, **parameters: Any) -> None:
        self._candidates.set_params(**parameters)

    def nonsingular(self, low: float, high: float) -> tuple[float, float]:
        return self._candidates.nonsingular(low, high)

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        ticks, slack = np.asarray(self._candidates()), 1e-9 * (high - low)
        ticks = ticks[(low - slack <= ticks) & (ticks <= high + slack)]
        if len(ticks) < 2:
            return ticks
        ends = axis.get_transform().transform(np.r_[low, high, ticks])
        places = (ends[2:] - ends[0]) / (ends[1] - ends[0]) * _length(axis)
        sizes = _extents(axis, axis.get_major_formatter().format_ticks(ticks))
        step = 1
        while not _are_apart(places[::step], sizes[::step]):
            step += 1
        return ticks[::step]


class _ByIndex(Formatter):
    def __init__(self, texts: dict[int, str]) -> None:
        self._texts = texts

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._texts.get(round(x), "")


def keep_apart(axis: Any) -> None:
    """Let the axis drop ticks for whose labels it has no room."""
    axis.set_major_locator(_Spaced(axis.get_major_locator()))


def name_cells(axis: Any, texts: dict[int, str]) -> None:
    """Put these labels at their places, slanted if they would not fit side by side."""
    axis.set_ticks(list(texts))  # this also widens the view to hold them
    axis.set_major_locator(_Spaced(FixedLocator(list(texts))))
    axis.set_major_formatter(_ByIndex(texts))
    needed = len(texts) * _extents(axis, list(texts.values())).max()
    if axis.axis_name == "x" and needed > _length(axis):
        for tick in axis.get_major_ticks(len(texts)):
            tick.label1.set(rotation=_SLANT, horizontalalignment="right", rotation_mode="anchor")


def _length(axis: Any) -> float:
    """In points."""
    box = axis.axes.bbox
    return (box.width if axis.axis_name == "x" else box.height) * 72 / axis.axes.figure.dpi


def _extents(axis: Any, texts: Sequence[str]) -> np.ndarray:
    """The points that each label takes along the axis."""
    label = axis.get_major_ticks(1)[0].label1
    size, slant = label.get_fontsize(), abs(math.sin(math.radians(label.get_rotation())))
    if axis.axis_name == "y" or slant:
        return np.full(len(texts), _LINE * size / (slant or 1))
    return size * (_GAP + _CHARACTER * np.array([sum(map(_width, text)) for text in texts]))


def _width(character: str) -> float:
    """Beside a digit's. A browser draws a report's text in fonts that cannot be measured here."""
    return 1.5 if character in "MWmw…@%" or ord(character) > 0x2E7F else 1


def _are_apart(places: np.ndarray, sizes: np.ndarray) -> bool:
    return bool((np.abs(np.diff(places)) >= (sizes[1:] + sizes[:-1]) / 2).all())
