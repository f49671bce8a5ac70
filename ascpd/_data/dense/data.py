"""Dense data: the sources that a stored tensor makes, and what they cost."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ascpd import _native
from ascpd._data import costs
from ascpd._data.compression.compressor import TuckerCompressor
from ascpd._data.compression.fibers import FiberSample
from ascpd._data.compression.subspace import dominant_subspace
from ascpd._data.dense.batches import FiberBatches
from ascpd._data.dense.holes import Holes
from ascpd._data.dense.stored import StoredTensor
from ascpd._data.sparse import subspace as sparse_subspace
from ascpd._data.sparse.entries import Entries
from ascpd._inputs.blocks import Block

_SMALL = 2**22  # entries
_SKETCH_BYTES = 64  # an entry, for the tensor in float64 and its list


class DenseData(StoredTensor):
    """`data.Data` describes the methods."""

    @classmethod
    def of_array(cls, values: np.ndarray, memory: int) -> "DenseData":
        """A small one that this process fits on its own."""
        block = Block((0,) * values.ndim, np.ascontiguousarray(values))
        data = cls(block, range(values.ndim), memory)
        data.scan()
        return data

    def scan(self, *, picks_fibers: bool = False) -> None:
        """If asked, a stream's scan also picks the fibers that its compression starts from."""
        self._agree()
        sample = FiberSample(self) if picks_fibers and self.is_streamed else None
        self._measure(sample.pick if sample else None)
        self._holes, self._sample = Holes(self), None if self.has_holes else sample
        self._copies: dict[bool, StoredTensor] = {}  # by precision, which all descents share

    @property
    def is_at_hand(self) -> bool:
        return self.stream is None and self.group.size == 1

    @property
    def is_small(self) -> bool:
        return self.is_at_hand and self.size <= _SMALL and 64 * self.size <= self.memory

    def sweep_cost(self, rank: int) -> float:
        return costs.sweep(self.shape, rank) * self._holes.cost(rank)

    def sweep_source(self, rank: int, single: bool, *, may_copy: bool) -> _native.SweepSource:
        fits = self.copy_bytes(single) <= self.memory / 2
        tensor: StoredTensor = self
        if (may_copy or self.is_small) and fits and not self.reads_in_place(single):
            tensor = self._copies.get(single) or self.copy(single)
            if self.is_small:
                self._copies[single] = tensor
        exact = self._holes.wants_row_grams(rank)
        pattern = (self._holes.fiber_pattern or tensor).native if exact else None
        return _native.FullSource(tensor.native, single, pattern, self.shared_memory / 4)

    def residual(self, factors: list[np.ndarray], source: _native.SweepSource) -> _native.Residual:
        if self.has_holes:
            source = _native.FullSource(self.native.filled(factors), True, None, self.memory / 8)
        return _native.Residual(source, factors)

    def observed_shares(self, factors: list[np.ndarray]) -> np.ndarray:
        return self._holes.observed_shares(factors)

    def small_form(self, factors: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
        return self.whole(factors), [np.empty((0, 0))] * len(self.shape)

    def slice_counts(self) -> list[np.ndarray]:
        return [
            shares * (self.observed / (shares.sum() or 1)) for shares in self._holes.slice_shares
        ]

    def entries_at(self, indices: np.ndarray) -> np.ndarray:
        values = np.zeros(len(indices))
        for block in self.blocks():
            local = indices - block.origin
            sides = zip(local.T, block.values.shape, strict=True)
            inside = np.logical_and.reduce([(at >= 0) & (at < length) for at, length in sides])
            values[inside] = block.to_float(tuple(at[inside] for at in local.T)) * self.scale
        self.group.add_up(values)
        return values

    def leading_directions(self, mode: int, count: int, rng: np.random.Generator) -> np.ndarray:
        if mode == self.group.axis:  # no process holds whole fibers along it
            return np.empty((self.shape[mode], 0))
        width = min(count + 4, self.shape[mode])
        return dominant_subspace(self, None, mode, width, self.memory // 2, rng).basis[:, :count]

    def thinned(self, mode: int, count: int, rng: np.random.Generator) -> "DenseData | None":
        if not self.is_at_hand or 32 * count * self.size // self.shape[mode] > self.memory:
            return None
        (block,) = self.blocks()
        rows = np.sort(rng.choice(self.shape[mode], count, replace=False))
        index: Any = (*[slice(None)] * mode, rows)
        is_plain = block.mask is None and self.scale == 1
        values = block.values[index] if is_plain else block.to_float(index) * self.scale
        return DenseData.of_array(values, self.memory // 2)

    def sketch_cost(self, rank: int) -> float:
        if self.mostly_observed or _SKETCH_BYTES * self.size > self.shared_memory:
            return math.inf
        return sparse_subspace.sketch_cost(self.observed, self.shape, rank)

    def sketch(self, rank: int, rng: np.random.Generator) -> tuple[np.ndarray, list[np.ndarray]]:
        values = self.whole()
        seen = ~np.isnan(values)
        entries = Entries(np.argwhere(seen), values[seen], True)
        return sparse_subspace.sketch(entries, self.shape, rank, rng)

    def compressor(self, rank: int) -> TuckerCompressor:
        exact = self._holes.wants_row_grams(rank)
        pattern = self._holes.fiber_pattern if exact else None
        sample, self._sample = self._sample, None  # so that it is freed if it is of no use
        return TuckerCompressor(self, rank, pattern, sample)

    def batches(self, asked: int | Sequence[int], rank: int, modes: list[int]) -> FiberBatches:
        return FiberBatches(self, asked, rank, modes)
