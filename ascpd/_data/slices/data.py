"""The slices, stacked and scanned. A model of them has the factors (scores, stack, shared), where
the stack holds every slice's evolving factor."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ascpd import _native
from ascpd._data import costs
from ascpd._data.group import ALONE
from ascpd._data.measured import safe_scale
from ascpd._inputs.slices import GivenSlices, is_sparse
from ascpd._util.memory import require_fits

_SAFE_ENERGIES = (1e-100, 1e100)
_CANCELLED = 1e-7  # of the energy: a smaller squared error must come from the residual itself
_BLOCK_ENTRIES = 2**18
_SMALL_ENTRIES = 2**24
_LISTED_COST = 4  # of a listed entry, beside a dense one


class SliceData:
    """Rows in which nothing is observed are left out. The entries are the user's times `scale`."""

    group = ALONE
    is_at_hand = True

    def __init__(self, given: GivenSlices) -> None:
        self.given, self.dims, self.coords = given, given.dims, given.coords
        self.single = all(matrix.dtype == np.float32 for matrix in given.matrices)
        self.lengths = np.array(given.lengths)
        self.kept: np.ndarray | None = None  # a flag for each given row, if some are left out
        self.scale = 1.0
        self._rows = _stacked(given.matrices)
        self._holes: tuple[np.ndarray, np.ndarray] | None = None
        self.energy = _energy(self._values)
        if math.isnan(self.energy):
            self._take_out_holes()
        if not _SAFE_ENERGIES[0] < self.energy < _SAFE_ENERGIES[1]:
            self._rescale()
        rows, columns = self._rows.shape
        self.shape = len(self.lengths), rows, columns
        self.starts: list[int] = [0, *np.cumsum(self.lengths).tolist()]
        self.size = rows * columns
        self.observed = self.size - len(self.hole_columns)
        listed = (self._rows.indptr, self._rows.indices) if is_sparse(self._rows) else None
        self._native = _native.Slices(
            self.starts, columns, self._values, self.energy, listed, self._holes
        )

    @property
    def _values(self) -> np.ndarray:
        return self._rows.data if is_sparse(self._rows) else self._rows.reshape(-1)

    @property
    def hole_columns(self) -> np.ndarray:
        """The column of each hole, row by row."""
        return np.zeros(0, np.int32) if self._holes is None else self._holes[1]

    @property
    def has_holes(self) -> bool:
        return self.observed < self.size

    @property
    def entries(self) -> int:
        """As many dense entries as make a pass equally long."""
        stored = len(self._values) * (_LISTED_COST if is_sparse(self._rows) else 1)
        return max(stored + _LISTED_COST * len(self.hole_columns), 1)

    @property
    def is_small(self) -> bool:
        return self.entries <= _SMALL_ENTRIES

    def sweep_cost(self, rank: int) -> float:
        return sweep_cost(self.entries, self.shape, rank)

    def relative(self, squared_error: float) -> float:
        """The relative error; for slices of zeros, which have none, the absolute one."""
        return math.sqrt(squared_error / (self.energy or 1))

    def scored(self, scores: np.ndarray, stack: np.ndarray) -> np.ndarray:
        """Each slice's rows of the stack, times its scores."""
        return np.multiply(stack, np.repeat(scores, self.lengths, axis=0), dtype=np.float64)

    def filled(self, factors: Sequence[np.ndarray] | None = None) -> _native.FilledSlices:
        """The stack, whose holes hold that model, or else zeros."""
        filled = _native.FilledSlices(self._native, np.zeros(len(self.hole_columns)))
        if factors is not None and self.has_holes:
            filled.refill([self.scored(*factors[:2]), factors[2]])
        return filled

    def filled_with_means(self) -> _native.FilledSlices:
        """The stack, whose holes hold the means of their columns."""
        if not self.has_holes:
            return self.filled()
        sums = np.asarray(self._rows.sum(axis=0)).ravel()
        means = sums / np.maximum(self.column_counts(), 1)
        return _native.FilledSlices(self._native, means[self.hole_columns])

    def row_counts(self) -> np.ndarray:
        """How many entries of each row are observed."""
        _, rows, columns = self.shape
        return np.full(rows, columns) - (0 if self._holes is None else np.diff(self._holes[0]))

    def slice_counts(self) -> np.ndarray:
        """How many entries of each slice are observed."""
        return np.add.reduceat(self.row_counts(), self.starts[:-1])

    def column_counts(self) -> np.ndarray:
        """How many entries of each column are observed."""
        return self.shape[1] - np.bincount(self.hole_columns, minlength=self.shape[2])

    def squared_error(self, factors: Sequence[np.ndarray], single: bool = False) -> float:
        """Over the observed entries, always in float64."""
        tall, wide = self.scored(*factors[:2]), factors[2].astype(np.float64)
        filled, overlaps = self.filled(factors), (tall.T @ tall) * (wide.T @ wide)
        error = filled.energy - 2 * np.vdot(filled.times(wide), tall) + overlaps.sum()
        if error > _CANCELLED * max(filled.energy, overlaps.trace()):
            return float(error)
        return float(self.squares_by_mode(tall, wide)[0].sum())

    def slice_sums(self, factors: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Each slice's energy and roughly its squared error, without a visit to unlisted zeros."""
        tall, wide = self.scored(*factors[:2]), factors[2].astype(np.float64)
        filled, rows, firsts = self.filled(factors), self._rows, self.starts[:-1]
        squares = rows.power(2).sum(1) if is_sparse(rows) else np.einsum("ij,ij->i", rows, rows)
        energies = np.add.reduceat(np.asarray(squares).ravel(), firsts)
        change = ((tall @ (wide.T @ wide) - 2 * filled.times(wide)) * tall).sum(axis=1)
        owners = np.repeat(np.arange(len(firsts)), self.lengths * len(wide) - self.slice_counts())
        in_holes = np.bincount(owners, filled.fill**2, len(firsts))
        return energies, np.maximum(energies + in_holes + np.add.reduceat(change, firsts), 0)

    def squares_by_mode(self, tall: np.ndarray, wide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The squared residuals of ``tall @ wide.T``, summed for each slice and each column."""
        rows, columns = np.empty(len(tall)), np.zeros(len(wide))
        step = max(_BLOCK_ENTRIES // len(wide), 1)
        for first in range(0, len(tall), step):
            squares = np.square(self._residual(tall, wide, first, first + step))
            rows[first : first + step] = squares.sum(axis=1)
            columns += squares.sum(axis=0)
        return np.add.reduceat(rows, self.starts[:-1]), columns

    def _residual(self, tall: np.ndarray, wide: np.ndarray, first: int, end: int) -> np.ndarray:
        """Those rows of the stack less ``tall @ wide.T``, with zeros in the holes."""
        rows = self._rows[first:end]
        residual = (rows.toarray() if is_sparse(rows) else rows) - tall[first:end] @ wide.T
        if self._holes is not None:
            starts = self._holes[0][first : end + 1]
            hole_rows = np.repeat(np.arange(len(residual)), np.diff(starts))
            residual[hole_rows, self.hole_columns[starts[0] : starts[-1]]] = 0
        return residual

    def _take_out_holes(self) -> None:
        values, (rows, columns) = self._values, self._rows.shape
        places = np.flatnonzero(np.isnan(values))
        values[places] = 0
        if is_sparse(self._rows):
            hole_rows = np.searchsorted(self._rows.indptr, places, "right") - 1
            hole_columns = self._rows.indices[places]
        else:
            hole_rows, hole_columns = np.divmod(places, columns)
        counts = np.bincount(hole_rows, minlength=rows)
        if not (kept := counts < columns).all():
            firsts = np.cumsum(self.lengths) - self.lengths
            self.kept, self.lengths = kept, np.add.reduceat(kept, firsts, dtype=np.intp)
            if not self.lengths.all():
                raise ValueError(
                    f"{self.given.called(int(self.lengths.argmin()))} is empty: all its entries "
                    "are NaN or masked (mask is True where observed)"
                )
            self._rows, counts = self._rows[np.flatnonzero(kept)], counts[kept]
            hole_columns = hole_columns[kept[hole_rows]]
        if len(hole_columns):
            self._holes = np.append(0, np.cumsum(counts)), hole_columns.astype(np.int32)
        self.energy = _energy(self._values)

    def _rescale(self) -> None:
        values = self._values
        largest = max(values.max(initial=0), -values.min(initial=0))
        if math.isinf(largest):
            stored = (m.data if is_sparse(m) else m for m in self.given.matrices)
            at = next((at for at, matrix in enumerate(stored) if np.isinf(matrix).any()), 0)
            raise ValueError(
                f"{self.given.called(at)} has an infinite entry; replace it, or mark it as "
                "missing with NaN"
            )
        self.scale = safe_scale(largest)
        values *= self.scale
        self.energy = _energy(values)


def sweep_cost(entries: int, shape: Sequence[int], rank: int) -> float:
    """In the units of `costs`, for that many entries in a stack of (slices, rows, columns)."""
    count, rows, columns = shape
    polar_factors = 20.0 * rank * costs.padded(rank) * (rows + 4 * count * rank)
    return (
        2 * costs.contraction([entries], rank)
        + polar_factors
        + costs.updates([count, columns], rank)
    )


def _energy(values: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return float(np.vdot(values, values))


def _stacked(matrices: list[Any]) -> Any:
    """A float64 copy, which is sparse if any of them is."""
    if not any(map(is_sparse, matrices)):
        shape = sum(map(len, matrices)), matrices[0].shape[1]
        require_fits(shape, 8)
        return np.concatenate(matrices, out=np.empty(shape))
    from scipy.sparse import csr_array

    parts = [csr_array(matrix) for matrix in matrices]
    for at, part in enumerate(parts):
        if not part.has_canonical_format:
            parts[at] = part.astype(np.float64, copy=True)
            parts[at].sum_duplicates()
    starts = np.cumsum(np.concatenate([[0], *(np.diff(part.indptr) for part in parts)]))
    values = np.concatenate([part.data[: part.nnz] for part in parts], dtype=np.float64)
    columns = np.concatenate([part.indices[: part.nnz] for part in parts], dtype=np.int32)
    if starts[-1] < 2**31:  # or SciPy would widen the columns to match
        starts = starts.astype(np.int32)
    return csr_array((values, columns, starts), (len(starts) - 1, parts[0].shape[1]))
