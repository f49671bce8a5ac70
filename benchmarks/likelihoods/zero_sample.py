"""A fixed, stratified sample of a sparse tensor's zeros, for sums too long to take in full.

A fitted model's loss on the zeros lies mostly on the fibers through the nonzeros, where a uniform
sample hardly ever falls. So most strata draw a nonzero and move it along one mode. Each entry is
weighted by its density under all the strata together, which keeps the estimate unbiased.
"""

import math
from dataclasses import dataclass

import numpy as np

import ascpd

Modes = tuple[int, ...]
LARGEST_TABLE = 2**24


@dataclass(frozen=True)
class Stratum:
    """The indices in `kept` are a random nonzero's, and those in `moved` are another's, which
    agrees with the first in `shared`. Any other index is uniform."""

    kept: Modes = ()
    moved: Modes = ()
    shared: Modes = ()


class ZeroSample:
    def __init__(self, tensor: ascpd.SparseTensor, size: int) -> None:
        self._nonzeros, self._shape = tensor.indices.astype(np.int64), tensor.shape
        rng, strata = np.random.default_rng(0), _strata(tensor.shape)
        each = size // len(strata)
        drawn = np.concatenate([self._draw(stratum, each, rng) for stratum in strata])
        is_zero = self._count(drawn, tuple(range(len(self._shape)))) == 0
        self.indices = drawn[is_zero]
        self._strata, self._each = np.flatnonzero(is_zero) // each, each
        subsets = {m for s in strata for m in (s.kept, s.shared, s.shared + s.moved)}
        counts = {modes: self._count(self.indices, modes) for modes in subsets}
        self._weights = 1 / (each * sum(self._density(stratum, counts) for stratum in strata))

    def total(self, values: np.ndarray) -> tuple[float, float]:
        """The sum over all zeros, and its standard error, from the values at `indices`."""
        terms = self._weights * values
        sums = np.bincount(self._strata, terms)
        return float(sums.sum()), math.sqrt(max(0, terms @ terms - sums @ sums / self._each))

    def _draw(self, stratum: Stratum, count: int, rng: np.random.Generator) -> np.ndarray:
        drawn = rng.integers(self._shape, size=(count, len(self._shape)))
        first = self._nonzeros[rng.integers(len(self._nonzeros), size=count)]
        drawn[:, stratum.kept] = first[:, stratum.kept]
        if stratum.moved:
            keys, wanted = (self._keys(each, stratum.shared) for each in (self._nonzeros, first))
            order = np.argsort(keys, kind="stable")
            low, high = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
            second = self._nonzeros[order[rng.integers(low, high)]]
            drawn[:, stratum.moved] = second[:, stratum.moved]
        return drawn

    def _density(self, stratum: Stratum, counts: dict[Modes, np.ndarray]) -> np.ndarray:
        uniform = (n for m, n in enumerate(self._shape) if m not in stratum.kept + stratum.moved)
        first = counts[stratum.kept] / len(self._nonzeros)
        second = counts[stratum.shared + stratum.moved] / np.maximum(counts[stratum.shared], 1)
        return first * second / math.prod(uniform)

    def _count(self, indices: np.ndarray, modes: Modes) -> np.ndarray:
        """For each entry, the number of nonzeros that agree with it in `modes`."""
        keys, wanted = self._keys(self._nonzeros, modes), self._keys(indices, modes)
        if (size := math.prod(self._shape[mode] for mode in modes)) <= LARGEST_TABLE:
            return np.bincount(keys, minlength=size)[wanted]
        keys, counts = np.unique(keys, return_counts=True)
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return counts[places] * (keys[places] == wanted)

    def _keys(self, indices: np.ndarray, modes: Modes) -> np.ndarray:
        keys = np.zeros(len(indices), np.int64)
        for mode in modes:
            keys = keys * self._shape[mode] + indices[:, mode]
        return keys


def _strata(shape: tuple[int, ...]) -> list[Stratum]:
    strata = [Stratum()]  # It reaches every entry.
    for mode in range(len(shape)):
        others = tuple(other for other in range(len(shape)) if other != mode)
        shortest = min(others, key=shape.__getitem__)
        strata += [Stratum(others), Stratum(others, (mode,), (shortest,)), Stratum((mode,))]
    return strata
