"""Batches of a dense tensor's fibers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ascpd import _native
from ascpd._data.stored import StoredTensor
from ascpd._util.memory import TooLarge, in_units, require_limit
from ascpd._util.random import generator

_POOL_BYTES = 64 * 2**20


class FiberBatches:
    """Drawn in C++ from a tensor in memory, or taken from pools that are read from storage."""

    def __init__(
        self, tensor: StoredTensor, asked: int | Sequence[int], rank: int, modes: list[int]
    ) -> None:
        if tensor.stream and tensor.group.size > 1:
            raise TooLarge(
                "under MPI, a method that samples fibers needs each slab in memory; raise "
                "memory_limit to twice its size, or use method='auto' or 'nals'"
            )
        self._tensor, self._modes, shape = tensor, modes, tensor.shape
        sizes = [asked] * len(shape) if isinstance(asked, int) else asked
        self.sizes = [min(b, tensor.size // n) for b, n in zip(sizes, shape, strict=True)]
        entries = [self.sizes[mode] * shape[mode] for mode in modes]
        needed = max(self.sizes) * (rank + len(shape) + 10) * 8
        needed += 8 * (sum(entries) + max(entries)) if tensor.stream else 0
        if needed > 2**20:
            require_limit(tensor.memory, needed, f"batch_size={asked} ({in_units(needed)} a step)")
        layouts = _layouts(tensor, modes, tensor.memory - needed)
        resident = tensor.stream is None
        self.source = _native.SampledSource(layouts, resident, self.sizes, rank, tensor.single)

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


def _layouts(data: StoredTensor, modes: list[int], memory: int) -> list[_native.Tensor]:
    """For each mode the tensor to sample: a copy with contiguous fibers, while they fit."""
    layouts = [data.native] * len(data.shape)
    size = data.copy_bytes(data.fits_float32)
    # A fiber along the slowest mode gains most: it touches one page an entry.
    for mode in (mode for mode in data.order if mode in modes):
        if size <= memory and data.shape[mode] > 1 and not data.reads_in_place(data.single, mode):
            order = [*(other for other in data.order if other != mode), mode]
            layouts[mode] = data.copy(data.fits_float32, order).native
            memory -= int(size)
    return layouts
