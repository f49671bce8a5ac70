"""Whether a mode's indices lie along an axis, so that a line may join their values."""

import re
from typing import Any

import numpy as np

from ascpd._model.labels import mode_name
from ascpd.plot import _canvas

_SAMPLES = "sample|trial|subject|patient|participant|specimen|file"
_THINGS = (
    "neuron|unit|cell|gene|protein|feature|variable|electrode|sensor|station|site|user|item|id"
)
_AXES = (
    "time|timepoint|second|minute|hour|day|weekday|week|month|year|age|visit|frame|lag|"
    "wavelength|wavenumber|frequency|band|emission|excitation|em|ex|depth|dose|temperature"
)
# So many standard deviations below the roughness of a random order is no accident.
_DEVIATIONS = 2.5


def counts_samples(model: Any, mode: int) -> bool:
    """Whether the mode's name says so."""
    return _is_named(model, mode, _SAMPLES)


def is_ordered(model: Any, mode: int, factor: np.ndarray) -> bool:
    """For a mode with numbers, dates or nothing for labels. Whole numbers may only identify
    things, so they take evidence: from the name, from their steps, or from the factor."""
    if _canvas.numeric_labels(model, mode, "Mm") is not None:
        return True
    if counts_samples(model, mode) or _is_named(model, mode, _THINGS):
        return False
    if _is_named(model, mode, _AXES):
        return True
    if (labels := _canvas.numeric_labels(model, mode)) is not None:
        steps = np.unique(np.diff(np.sort(labels.astype(float))))
        if (labels != np.floor(labels)).any() or (len(labels) > 2 and len(steps) == 1 < steps[0]):
            return True
    return _is_smooth(factor[_canvas.axis_order(model, mode, len(factor))])


def _is_named(model: Any, mode: int, words: str) -> bool:
    """A name is about its last word, as in "sample time", but for a unit or a word like "no"."""
    name = re.sub(r"[(\[].*|[\W_]*(id|no|number|index)$", "", mode_name(model, mode).lower())
    last = re.findall(r"[a-z]+", name)[-1:] or [mode_name(model, mode).lower()]
    return bool(re.fullmatch(f"({words})s?", last[0]))


def _is_smooth(columns: np.ndarray) -> bool:
    """By von Neumann's ratio, which is near 0 for a curve, and near 2 in a random order."""
    columns = columns / np.maximum(np.abs(columns).max(axis=0), np.finfo(columns.dtype).tiny)
    spread = np.square(columns - columns.mean(axis=0)).sum(axis=0)
    if (length := len(columns)) < 3 or not spread.any():
        return False
    steps = np.square(np.diff(columns, axis=0)).sum(axis=0)
    deviation = np.sqrt(4 * (length - 2) / (length**2 - 1))
    ratio = np.median(steps[spread > 0] / spread[spread > 0])
    return bool(ratio < min(1, 2 - _DEVIATIONS * deviation))
