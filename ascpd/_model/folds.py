"""The index ``tensor[rows, ...]``, by which scikit-learn takes the samples of a fold."""

from typing import Any

import numpy as np

from ascpd._model.mode_names import Coords


def chosen_samples(key: Any, length: int) -> np.ndarray | None:
    """The positions along the first mode if `key` has that form, and otherwise None."""
    if not (isinstance(key, tuple) and len(key) == 2 and key[1] is Ellipsis):
        return None
    if not isinstance(key[0], list | np.ndarray) or np.ndim(key[0]) != 1:
        return None
    return np.arange(length)[key[0]]


def coords_of_samples(coords: Coords | None, rows: np.ndarray) -> Coords | None:
    """The labels that are left when only `rows` of the first mode are kept."""
    return coords if not coords or coords[0] is None else (coords[0][rows], *coords[1:])
