"""Slices in which nothing is observed."""

import numpy as np

from ascpd import _native
from ascpd._data import Data
from ascpd._util.warn import warn

_LISTED = 10


def unobserved_slices(data: Data) -> dict[int, np.ndarray]:
    """For each mode that has any, their indices."""
    if data.observed == 0:
        raise ValueError(
            "tensor has no observed entry: all are NaN or masked (mask is True where observed)"
        )
    # A slice can be empty only if that many entries are missing.
    modes = [
        m for m, length in enumerate(data.shape) if data.size - data.observed >= data.size // length
    ]
    if not modes:
        return {}
    counts = _native.observed_counts(data.native, modes, data.memory / 4)
    empty = {mode: np.flatnonzero(count == 0) for mode, count in zip(modes, counts, strict=True)}
    return {mode: indices for mode, indices in empty.items() if len(indices)}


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
