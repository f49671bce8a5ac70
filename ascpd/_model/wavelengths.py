"""What the wavelengths of excitation-emission matrices say of a model."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ascpd._model.labels import plain
from ascpd._model.similarity import unit_columns

_NAMES = {"emission": r"em(ission)?([\W_].*)?", "excitation": r"ex(c|citation)?([\W_].*)?"}
_NANOMETRES = (100, 5000)  # generous for light, but not for indices or other units
# A fluorophore's two spectra overlap, so it emits a little down to about this many nm below the
# light that excites it.
_OVERLAP = 15


class Axis(NamedTuple):
    """A mode, and its wavelengths in nm."""

    mode: int
    wavelengths: np.ndarray


def modes_named(role: str, dims: Sequence[str] | None) -> list[int]:
    """The modes whose names say that they are of "emission", or of "excitation"."""
    return [at for at, dim in enumerate(dims or ()) if re.fullmatch(_NAMES[role], dim.lower())]


def in_nanometres(labels: np.ndarray | None) -> np.ndarray | None:
    """The labels as numbers, if they can be wavelengths. pandas reads headers as text."""
    if labels is None:
        return None
    try:
        numbers = plain(labels).astype(np.float64)
    except (TypeError, ValueError):
        return None
    return numbers if ((_NANOMETRES[0] <= numbers) & (numbers <= _NANOMETRES[1])).all() else None


def impossible_shares(
    factors: Sequence[np.ndarray], emission: Axis, excitation: Axis
) -> np.ndarray:
    """The share of each component's energy at which it emits well below what it absorbs."""
    emitted, absorbed = unit_columns([factors[emission.mode], factors[excitation.mode]])[1]
    below = emission.wavelengths[:, None] < excitation.wavelengths - _OVERLAP
    return (emitted**2 * (below @ absorbed**2)).sum(axis=0)
