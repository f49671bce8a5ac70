"""A stand-in for the slices whose size does not depend on their lengths.

With V a basis of the leading directions among the columns, PARAFAC2 sees slice k only through
the triangle of the QR of X_k V, since its own projection can take up the Q.
"""

import numpy as np

from ascpd import _native
from ascpd._data.slices.data import SliceData, sweep_cost

_SPARE_DIRECTIONS = 6
_POWER_STEPS = 2
_FILLING_STEPS = 10  # with holes, which each step fills anew
_NO_FILL = np.zeros(0)


class SliceCore:
    """It is exact if its directions hold the whole shared factor, and nothing is missing."""

    def __init__(
        self, data: SliceData, filled: _native.FilledSlices, basis: np.ndarray, holds_all: bool
    ) -> None:
        self._data, self.filled, self.basis = data, filled, basis
        self.is_exact = holds_all and not data.has_holes
        self._lengths = np.minimum(data.lengths, basis.shape[1])
        self._triangles = filled.triangles(basis)
        self.short = self._stand_in(self._triangles, self._lengths)

    @classmethod
    def of(cls, data: SliceData, rank: int, rng: np.random.Generator) -> "SliceCore":
        """For models of up to that rank. Its directions are in the order of their energy."""
        filled, columns = data.filled_with_means(), data.shape[2]
        width = -(-(rank + _SPARE_DIRECTIONS) // 4) * 4
        width = columns if columns <= width + _SPARE_DIRECTIONS else width
        basis = rng.random((columns, width)) - 0.5
        for _ in range(_FILLING_STEPS if data.has_holes else _POWER_STEPS * (width < columns) or 1):
            basis = _directions(filled.gram_times(basis))
            if data.has_holes:
                filled.refill([filled.times(basis[:, :rank]), basis[:, :rank]])
        return cls(data, filled, basis, width == columns)

    @classmethod
    def around(
        cls, data: SliceData, filled: _native.FilledSlices, shared: np.ndarray
    ) -> "SliceCore":
        """For models with that very shared factor."""
        return cls(data, filled, np.linalg.qr(shared)[0], True)

    def sweep_cost(self, rank: int) -> float:
        shape = len(self._lengths), len(self._triangles), len(self.basis)
        return sweep_cost(self._triangles.size + self.basis.size, shape, rank)

    def tall(self) -> _native.FilledSlices:
        """A stand-in that keeps every row, as a constraint on the evolving mode needs."""
        return self._stand_in(self.filled.times(self.basis), self._data.lengths)

    def _stand_in(self, rows: np.ndarray, lengths: np.ndarray) -> _native.FilledSlices:
        starts = [0, *np.cumsum(lengths).tolist()]
        slices = _native.Slices(
            starts,
            rows.shape[1],
            rows,
            self.filled.energy,
            basis=self.basis,
            is_exact=self.is_exact,
        )
        return _native.FilledSlices(slices, _NO_FILL)


def _directions(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of them, the strongest direction first."""
    return np.linalg.svd(columns, full_matrices=False)[0]
