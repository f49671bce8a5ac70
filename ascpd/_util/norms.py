"""Norms of columns, in any units."""

import numpy as np

# Sums of squares between these have lost nothing to underflow or overflow.
_SAFE_SQUARES = (1e-280, 1e300)


def column_norms(factor: np.ndarray) -> np.ndarray:
    """Euclidean norms that neither overflow nor underflow on the way."""
    squares = np.einsum("ir,ir->r", factor, factor)
    listed = squares.tolist()
    if _SAFE_SQUARES[0] < min(listed) and max(listed) < _SAFE_SQUARES[1]:
        return np.sqrt(squares)
    units = np.abs(factor).max(axis=0)
    return units * np.linalg.norm(factor / np.where(units > 0, units, 1), axis=0)


def safe_norms(factor: np.ndarray) -> np.ndarray:
    """Column norms, with 1 for a zero column."""
    norms = column_norms(factor)
    return np.where(norms > 0, norms, 1)
