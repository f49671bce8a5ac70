"""The zeros of a list, where some of them are missing or they have weights."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ascpd import _native
from ascpd._inputs.patterns import Pattern


class Zeros:
    """`weights` are those of all places, listed or not. Sums over them take no visit to each."""

    def __init__(self, weights: Pattern, is_weighted: bool) -> None:
        self.weights, self.is_weighted = weights, is_weighted
        self.flags = flags = weights.mapped(lambda values: values > 0)
        self.observed = _native_form(flags)
        self.weighing = _native_form(weights) if is_weighted else self.observed
        self.count = _count(flags)

    @property
    def total_weight(self) -> float:
        return self.weighing.sums(self._ones())[0]

    @property
    def largest_weight(self) -> float:
        own = self.weights
        unlisted = own.cycle.max() * math.prod(scales.max() for scales in own.scales)
        return float(own.values.max(initial=unlisted))

    def counts_by_slice(self, mode: int) -> np.ndarray:
        """Of the observed places."""
        return self.observed.contract(mode, self._ones())[:, 0]

    def weights_of_fibers(self, mode: int, indices: np.ndarray) -> np.ndarray:
        """The total weight of the fiber along `mode` through each row of `indices`."""
        own, period = self.weights, len(self.weights.cycle)
        totals = np.bincount(_classes(own)[mode], own.scales[mode], period)
        cycle = np.array([totals @ np.roll(own.cycle, -turn) for turn in range(period)])
        scales, classes = ((*each[:mode], *each[mode + 1 :]) for each in (own.scales, own.classes))
        fibers, numbers = np.unique(np.delete(own.indices, mode, 1), return_inverse=True, axis=0)
        summed = Pattern(scales, fibers, np.empty(0), cycle, classes)
        values = summed.unlisted_at(fibers.T) + np.bincount(numbers.ravel(), own.changes)
        return replace(summed, values=values).at(np.delete(indices, mode, 1))

    def grams(self, factors: Sequence[np.ndarray]) -> np.ndarray:
        """The inner products of the components over the observed places."""
        rows = (
            self.observed.sums([f * f[:, [r]] for f in factors]) for r in range(factors[0].shape[1])
        )
        return np.array(list(rows))

    def energies_by_slice(self, mode: int, factors: Sequence[np.ndarray]) -> np.ndarray:
        """The model's sums of squares over the observed places."""
        own, total = factors[mode], np.zeros(len(factors[mode]))
        for r, column in enumerate(own.T):
            rows = self.observed.contract(mode, [f * f[:, [r]] for f in factors])
            total += column * (rows * own).sum(axis=1)
        return total

    def _ones(self) -> list[np.ndarray]:
        return [np.ones((length, 1)) for length in self.weights.shape]


def _native_form(pattern: Pattern) -> _native.Pattern:
    changes = pattern.changes
    indices = pattern.indices[changes != 0].astype(np.uint32)
    corrections = _native.EntryList(pattern.shape, indices, changes[changes != 0], False)
    classes = [own.astype(np.uint32) for own in _classes(pattern)]
    return _native.Pattern(pattern.scales, classes, pattern.cycle.tolist(), corrections)


def _classes(pattern: Pattern) -> list[np.ndarray]:
    return list(pattern.classes) or [np.zeros(length, np.intp) for length in pattern.shape]


def _count(flags: Pattern) -> int:
    """In whole numbers, since a few holes among so many places would be lost in rounding."""
    counts: Any = flags.cycle.astype(int).astype(object)
    for scales, classes in zip(flags.scales, _classes(flags), strict=True):
        sizes = np.bincount(classes[scales > 0], minlength=len(counts))
        counts = sum(int(size) * np.roll(counts, -turn) for turn, size in enumerate(sizes))
    return int(counts[0]) + int(flags.changes.sum())
