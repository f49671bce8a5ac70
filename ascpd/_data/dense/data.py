"""Dense data: the sources that a stored tensor makes, and what they cost."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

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

Made = TypeVar("Made")

_PIECE = 2**18  # entries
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
        self._copies: dict[tuple[str, bool], Any] = {}

    @property
    def is_at_hand(self) -> bool:
        return self.stream is None and self.group.size == 1

    @property
    def is_small(self) -> bool:
        return self.is_at_hand and self.size <= _SMALL and 64 * self.size <= self.memory

    def sweep_cost(self, rank: int) -> float:
        return costs.sweep(self.shape, rank) * self._holes.cost(rank)

    def sweep_source(self, rank: int, single: bool, *, may_copy: bool) -> _native.SweepSource:
        exact, room = self._holes.wants_row_grams(rank), self.shared_memory / 4
        copies = self.memory / 2 / self.copy_bytes(single) if may_copy or self.is_small else 0
        if exact and self.is_at_hand and copies >= (1 if self._holes.fiber_pattern else 2):
            zeroed, indicator = self._kept(self._without_holes, single)
            return _native.FullSource(self.native, single, zeroed.native, indicator.native, room)
        tensor: StoredTensor = self
        if copies >= 1 and not self.reads_in_place(single):
            tensor = self._kept(self.copy, single)
        pattern = (self._holes.fiber_pattern or tensor).native if exact else None
        return _native.FullSource(tensor.native, single, pattern, room)

    def _kept(self, make: Callable[[bool], Made], single: bool) -> Made:
        """All descents share the copies of a small tensor."""
        made = self._copies.get((make.__name__, single)) or make(single)
        if self.is_small:
            self._copies[make.__name__, single] = made
        return made

    def _without_holes(self, single: bool) -> tuple[StoredTensor, StoredTensor]:
        """A copy with zeros in the holes, and their pattern as zeros among ones."""
        zeroed, fibers = self.copy(single), self._holes.fiber_pattern
        ((block,), (marked,)) = zeroed.blocks(), (fibers or zeroed).blocks()
        seen = (marked.values == marked.values).astype(block.values.dtype)
        for piece in zeroed.pieces(_PIECE):
            np.copyto(piece.values, 0, where=np.isnan(piece.values))
        return zeroed, StoredTensor(marked._replace(values=seen), (fibers or zeroed).order, 0)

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
