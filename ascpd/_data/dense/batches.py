"""Batches of a tensor's fibers."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ascpd import _native
from ascpd._data.data import Batches
from ascpd._data.dense.stored import StoredTensor
from ascpd._data.group import Group
from ascpd._util.memory import TooLarge, in_units
from ascpd._util.random import generator
from ascpd._util.regions import Shape

_POOL_BYTES = 64 * 2**20


def batch_sizes(asked: int | Sequence[int], shape: Shape) -> list[int]:
    """For each mode, capped at its number of fibers."""
    sizes = [asked] * len(shape) if isinstance(asked, int) else asked
    return [min(size, math.prod(shape) // n) for size, n in zip(sizes, shape, strict=True)]


def room_for_a_step(
    asked: int | Sequence[int], shape: Shape, rank: int, memory: int, more: int = 0
) -> int:
    """The bytes that a step takes, which `memory` must hold."""
    needed = max(batch_sizes(asked, shape)) * (rank + len(shape) + 10) * 8 + more
    if needed > max(2**20, memory):
        raise TooLarge(
            f"batch_size={asked} needs {needed} bytes ({in_units(needed)}) a step, but the tensor "
            f"leaves only {in_units(memory)} of memory_limit"
        )
    return needed


@dataclass
class DrawnBatches:
    """Those of a source that finds every fiber's entries itself."""

    source: _native.SampledSource
    sizes: list[int]
    remake: Callable[[Sequence[int]], "DrawnBatches"]

    def resized(self, asked: Sequence[int]) -> "DrawnBatches":
        """Other batches from the same entries."""
        return self.remake(asked)

    def run(self, method: _native.StochasticMethod, steps: int, seed: int, stream: int) -> None:
        """Take steps on random batches."""
        method.run(steps, seed, stream)


class FiberBatches:
    """Drawn in C++ from a dense tensor in memory, or taken from pools read from storage."""

    def __init__(
        self, tensor: StoredTensor, asked: int | Sequence[int], rank: int, modes: list[int]
    ) -> None:
        if tensor.stream and tensor.group.size > 1:
            raise TooLarge(
                "under MPI, a method that samples fibers needs each slab in memory; raise "
                "memory_limit to twice its size, or use method='auto' or 'nals'"
            )
        self._tensor, self._modes, self._rank = tensor, modes, rank
        needed = self._room(asked, tensor.memory)
        self._layouts, spare = _layouts(tensor, modes, tensor.memory - needed)
        self._step_memory = needed + spare
        self._open(asked)

    def resized(self, asked: Sequence[int]) -> "FiberBatches":
        """Other batches from the same copies of the tensor."""
        self._room(asked, self._step_memory)
        other = copy.copy(self)
        other._open(asked)
        return other

    def _room(self, asked: int | Sequence[int], memory: int) -> int:
        shape = self._tensor.shape
        sizes = batch_sizes(asked, shape)
        entries = [sizes[mode] * shape[mode] for mode in self._modes]
        pooled = 8 * (sum(entries) + max(entries)) if self._tensor.stream else 0
        return room_for_a_step(asked, shape, self._rank, memory, pooled)

    def _open(self, asked: int | Sequence[int]) -> None:
        tensor = self._tensor
        self.sizes = batch_sizes(asked, tensor.shape)
        self.source = _native.SampledSource(
            self._layouts, tensor.stream is None, self.sizes, self._rank, tensor.single
        )

    def run(self, method: _native.StochasticMethod, steps: int, seed: int, stream: int) -> None:
        """Take steps on random batches."""
        tensor = self._tensor
        if tensor.stream is None:
            method.run(steps, seed, stream)
            return
        # Each batch comes from a pool of fibers, read in clusters and used once.
        rng = generator(seed, 1, stream)
        budget = min(_POOL_BYTES, tensor.memory // (4 * len(self._modes)))
        schedule = rng.choice(self._modes, steps)
        remaining = np.bincount(schedule)
        pools: dict[int, list[Any]] = {mode: [] for mode in self._modes}
        for mode in schedule.tolist():
            if not pools[mode]:
                batch_bytes = self.sizes[mode] * 8 * (tensor.shape[mode] + len(tensor.shape))
                count = int(min(remaining[mode], max(1, budget // batch_bytes)))
                sample = tensor.stream.sample(mode, count * self.sizes[mode], rng)
                pools[mode] = list(zip(*(np.split(part, count) for part in sample), strict=True))
            remaining[mode] -= 1
            method.step(mode, *pools[mode].pop())


def larger_batches(batches: Batches, sizes: list[int], group: Group) -> Batches | None:
    """None if any process lacks the memory for them."""
    larger: Batches | None
    try:
        larger = batches.resized(sizes)
    except TooLarge:
        larger = None
    return larger if all(group.gather(larger is not None)) else None


def _layouts(data: StoredTensor, modes: list[int], memory: int) -> tuple[list[_native.Tensor], int]:
    """For each mode the tensor to sample: a copy with contiguous fibers, while they fit. And the
    memory that is left."""
    layouts = [data.native] * len(data.shape)
    size = data.copy_bytes(data.fits_float32)
    # A fiber along the slowest mode gains most: it touches one page an entry.
    for mode in (mode for mode in data.order if mode in modes):
        if size <= memory and data.shape[mode] > 1 and not data.reads_in_place(data.single, mode):
            order = [*(other for other in data.order if other != mode), mode]
            layouts[mode] = data.copy(data.fits_float32, order).native
            memory -= int(size)
    return layouts, memory
