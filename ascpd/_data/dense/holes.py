"""The pattern of a dense tensor's holes, which picks the arithmetic that meets them."""

import math
import weakref
from functools import cached_property

import numpy as np

from ascpd import _native
from ascpd._data import costs
from ascpd._data.dense.stored import StoredTensor
from ascpd._inputs.blocks import Block

# When the model fills the holes, a row moves only by its observed share of the way in a sweep.
_THIN_SLICE = 0.5
_NEARLY_ALL = 0.9
_FEW_HOLES = 0.02
_SMALL_CONTRACTION = 2e7  # here, fewer sweeps are worth more than cheaper ones
_IMPUTING_COST = 2.5  # of a sweep with many holes, beside one without
_AFFORDABLE_ROW_GRAMS = 8  # the same, for exact Gram matrices: they save several sweeps in each
_BYTES_PER_FIBER = 64  # with this much room for each, their pattern is a small part of the limit


class Holes:
    """Each property reads the tensor at most once, in every process."""

    def __init__(self, tensor: StoredTensor) -> None:
        # The tensor owns this, and a cycle would keep the user's array alive.
        self._tensor: StoredTensor = weakref.proxy(tensor)
        self._memory = tensor.shared_memory
        self._missing = tensor.size - tensor.observed

    @cached_property
    def slice_shares(self) -> list[np.ndarray]:
        """For each slice of each mode. They are taken as 1 if no slice can be thin."""
        size, shape = self._tensor.size, self._tensor.shape
        if self._missing < _THIN_SLICE * size / max(shape):
            return [np.ones(length) for length in shape]
        return [1 - row / (size // len(row)) for (row,) in self._tensor.native.count_holes()]

    def observed_shares(self, factors: list[np.ndarray]) -> np.ndarray:
        """See `Data.observed_shares`."""
        squares = [factor * factor for factor in factors]
        least = 1 - self._missing * math.prod(square.max(axis=0) for square in squares)
        if np.min(least) > _NEARLY_ALL:
            return np.asarray(least)
        pattern = (self._is_uneven and self.fiber_pattern) or self._tensor
        squares = [
            square.sum(axis=0, keepdims=True) if length == 1 else square
            for square, length in zip(squares, pattern.shape, strict=True)
        ]
        return _native.sum_where_observed(pattern.native, squares)

    def wants_row_grams(self, rank: int) -> bool:
        """Whether each row should get its exact H, rather than the model fill the holes."""
        tensor = self._tensor
        if not self._missing or 20 * sum(tensor.shape) * rank * (rank + 1) > self._memory / 2:
            return False
        small = costs.contraction(tensor.shape, rank) < _SMALL_CONTRACTION
        if not (self._is_uneven or (small and self._missing > _FEW_HOLES * tensor.size)):
            return False
        return not tensor.mostly_observed or self._row_gram_cost(rank) <= _AFFORDABLE_ROW_GRAMS

    def cost(self, rank: int) -> float:
        """Of a sweep, as a multiple of one without holes."""
        if self.wants_row_grams(rank):
            return self._row_gram_cost(rank)
        return min(1 + self._missing / self._tensor.size / _FEW_HOLES, _IMPUTING_COST)

    @cached_property
    def fiber_pattern(self) -> StoredTensor | None:
        """If all holes are whole fibers of some modes: a tensor that has length 1 in those, and
        NaN for each fiber that is missing."""
        tensor = self._tensor
        modes = tuple(m for m, shares in enumerate(self.slice_shares) if np.ptp(shares) == 0)
        shape = tuple(1 if mode in modes else length for mode, length in enumerate(tensor.shape))
        fibers = math.prod(shape)
        length = tensor.size // fibers
        if length == 1 or self._missing % length or _BYTES_PER_FIBER * fibers > self._memory:
            return None
        counts = np.zeros(shape)
        for region, values in tensor.dense_blocks():
            place = tuple(slice(None) if m in modes else side for m, side in enumerate(region))
            counts[place] += np.isnan(values).sum(axis=modes, keepdims=True)
        tensor.group.add_up(counts.reshape(-1))
        if np.count_nonzero(counts) * length != self._missing:
            return None
        # No sum over the processes evens out its rounding, so all must store it alike.
        order = tensor.sweep_order
        values = np.where(counts > 0, np.nan, 1).astype(np.float32).transpose(order).copy()
        block = Block((0,) * len(shape), values.transpose(np.argsort(order)))
        return StoredTensor(block, order, self._memory)

    @cached_property
    def _is_uneven(self) -> bool:
        return any(((shares > 0) & (shares < _THIN_SLICE)).any() for shares in self.slice_shares)

    def _row_gram_cost(self, rank: int) -> float:
        pattern = (self.fiber_pattern or self._tensor).shape
        return 1 + costs.row_grams(pattern, rank) / costs.sweep(self._tensor.shape, rank)
