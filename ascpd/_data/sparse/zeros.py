"""The zeros of a list, where some of them are missing or they have weights."""

import math

import numpy as np

from ascpd import _native
from ascpd._inputs.patterns import Pattern


class Zeros:
    """`weights` are those of all places, listed or not. Sums over them take no visit to each."""

    def __init__(self, weights: Pattern, is_weighted: bool) -> None:
        self.weights, self.is_weighted = weights, is_weighted
        flags = weights.mapped(lambda values: values > 0)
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

    def _ones(self) -> list[np.ndarray]:
        return [np.ones((length, 1)) for length in self.weights.shape]


def _native_form(pattern: Pattern) -> _native.Pattern:
    changes = pattern.values - pattern.unlisted_at(pattern.indices.T)
    indices = pattern.indices[changes != 0].astype(np.uint32)
    corrections = _native.EntryList(pattern.shape, indices, changes[changes != 0], False)
    classes = [own.astype(np.uint32) for own in _classes(pattern)]
    return _native.Pattern(pattern.scales, classes, pattern.cycle.tolist(), corrections)


def _classes(pattern: Pattern) -> list[np.ndarray]:
    return list(pattern.classes) or [np.zeros(length, np.intp) for length in pattern.shape]


def _count(flags: Pattern) -> int:
    """In whole numbers, since a few holes among so many places would be lost in rounding."""
    counts = flags.cycle.astype(int).astype(object)
    for scales, classes in zip(flags.scales, _classes(flags), strict=True):
        sizes = np.bincount(classes[scales > 0], minlength=len(counts))
        counts = sum(int(size) * np.roll(counts, -turn) for turn, size in enumerate(sizes))
    return int(counts[0]) + int((flags.values - flags.unlisted_at(flags.indices.T)).sum())
