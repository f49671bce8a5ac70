"""Dense data: the sources that a stored tensor makes, and what they cost."""

from collections.abc import Sequence

import numpy as np

from ascpd import _native
from ascpd._data import costs
from ascpd._data.batches import FiberBatches
from ascpd._data.compression import TuckerCompressor
from ascpd._data.stored import StoredTensor
from ascpd._data.subspace import dominant_subspace
from ascpd._model.reconstruct import dense

# One sweep with exact Gram matrices for the rows does the work of several with imputation.
_LARGEST_RANK_FOR_ROW_GRAMS = 12


class DenseData(StoredTensor):
    """`data.Data` describes the methods."""

    def scan(self) -> None:
        super().scan()
        orders, memories = zip(*self.group.gather((self.order, self.memory)), strict=True)
        self.sweep_order: list[int] = orders[0]
        self.shared_memory: int = min(memories)

    @property
    def is_at_hand(self) -> bool:
        return self.stream is None and self.group.size == 1

    def sweep_cost(self, rank: int) -> float:
        cost = costs.sweep(self.shape, rank)
        if self.has_holes:
            cost *= (rank + 3) / 2 if self._wants_row_grams(rank) else 2
        return cost

    def sweep_source(self, rank: int, single: bool, *, may_copy: bool) -> _native.SweepSource:
        fits = self.copy_bytes(single) <= self.memory / 2
        copies = may_copy and fits and not self.reads_in_place(single)
        tensor = self.copy(single) if copies else self
        room = self.memory / (4 if may_copy else 2)
        return _native.FullSource(tensor.native, single, self._wants_row_grams(rank), room)

    def small_form(self, factors: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
        values = self.whole()
        if self.has_holes:
            np.copyto(values, dense(np.ones(factors[0].shape[1]), factors), where=np.isnan(values))
        return values, [np.empty((0, 0))] * len(self.shape)

    def unobserved_slices(self) -> dict[int, np.ndarray]:
        # A slice can be empty only if that many entries are missing.
        missing = self.size - self.observed
        modes = [mode for mode, length in enumerate(self.shape) if missing >= self.size // length]
        counts = _native.observed_counts(self.native, modes, self.memory / 4) if modes else []
        empty = {m: np.flatnonzero(count == 0) for m, count in zip(modes, counts, strict=True)}
        return {mode: indices for mode, indices in empty.items() if len(indices)}

    def leading_directions(self, mode: int, count: int, rng: np.random.Generator) -> np.ndarray:
        if mode == self.group.axis:  # no process holds whole fibers along it
            return np.empty((self.shape[mode], 0))
        width = min(count + 4, self.shape[mode])
        return dominant_subspace(self, mode, width, self.memory // 2, rng).basis[:, :count]

    def compressor(self, rank: int) -> TuckerCompressor:
        return TuckerCompressor(self, rank)

    def batches(self, asked: int | Sequence[int], rank: int, modes: list[int]) -> FiberBatches:
        return FiberBatches(self, asked, rank, modes)

    def _wants_row_grams(self, rank: int) -> bool:
        """Whether holes are better met with one H a row than by imputation."""
        pays = rank <= _LARGEST_RANK_FOR_ROW_GRAMS or not self.mostly_observed
        fits = 20 * sum(self.shape) * rank * (rank + 1) <= self.shared_memory / 2
        return self.has_holes and pays and fits
