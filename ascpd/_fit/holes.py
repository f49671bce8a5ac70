"""Slices in which nothing is observed."""

import numpy as np

from ascpd._data import Data
from ascpd._util.warn import warn

_LISTED = 10


def unobserved_slices(data: Data) -> dict[int, np.ndarray]:
    """For each mode that has any, their indices."""
    if data.observed == 0:
        raise ValueError(
            "tensor has no observed entry: all are NaN or masked (mask is True where observed)"
        )
    return data.unobserved_slices()


def warn_of(unobserved: dict[int, np.ndarray], data: Data) -> None:
    """Name the empty slices, one warning a mode."""
    for mode, indices in unobserved.items():
        listed = ", ".join(map(str, indices[:_LISTED]))
        more = f" and {len(indices) - _LISTED} more" if len(indices) > _LISTED else ""
        name = f" ({data.dims[mode]!r})" if data.dims else ""
        warn(
            f"nothing is observed in mode {mode}{name} at index {listed}{more}: the data do not "
            "determine the factor's rows for these slices",
        )
