"""An array in memory with the names and labels of its modes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ascpd._model.mode_names import Coords

MATRIX_DIMS = ("row", "column")


class Labelled(NamedTuple):
    """`coords` has an item for every mode."""

    values: np.ndarray
    dims: tuple[str, ...] | None
    coords: Coords


def unused_name(name: str, dims: Sequence[str]) -> str:
    """A name for a new mode beside `dims`."""
    return unused_name(name + "_", dims) if name in dims else name
