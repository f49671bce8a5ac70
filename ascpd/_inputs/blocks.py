"""The blocks of entries that a tensor is read in."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ascpd._util.regions import Region, Shape, pieces, whole


class Block(NamedTuple):
    """Entries in memory, as the C++ side takes them. NaN is missing, whatever the mask says."""

    origin: Shape
    values: np.ndarray
    mask: np.ndarray | None = None
    mask_marks_missing: bool = False
    weights: np.ndarray | None = None

    @property
    def region(self) -> Region:
        return tuple(
            slice(at, at + n) for at, n in zip(self.origin, self.values.shape, strict=True)
        )

    def part(self, region: Region) -> "Block":
        """A view of `region`, which counts from this block's first entry."""
        origin = tuple(at + side.start for at, side in zip(self.origin, region, strict=True))
        mask = None if self.mask is None else self.mask[region]
        weights = None if self.weights is None else self.weights[region]
        return Block(origin, self.values[region], mask, self.mask_marks_missing, weights)

    def pieces(self, entries: int, order: Sequence[int]) -> Iterator["Block"]:
        """Views of at most `entries` each, in storage order."""
        return map(self.part, pieces(whole(self.values.shape), entries, order))

    def to_float(self, index: tuple[np.ndarray | slice, ...] = ()) -> np.ndarray:
        """A float64 copy of ``values[index]``, with NaN where missing."""
        with np.errstate(all="ignore"):
            entries = self.values[index].astype(np.float64)
        if self.mask is not None:
            entries[self.mask[index] == self.mask_marks_missing] = np.nan
        return entries


def crossing(fibers: np.ndarray, mode: int, region: Region) -> np.ndarray:
    """The numbers of those fibers along `mode`, one index a mode each, that cross `region`."""
    rows = np.arange(len(fibers))
    for other, side in enumerate(region):
        if other != mode:
            at = fibers[rows, other]
            rows = rows[(side.start <= at) & (at < side.stop)]
    return rows


def memory_order(array: np.ndarray) -> list[int]:
    """The axes from slowest to fastest. Those of length 1 or stride 0 are best kept outermost."""
    strides = [
        abs(stride) if length > 1 and stride else math.inf
        for length, stride in zip(array.shape, array.strides, strict=True)
    ]
    return sorted(range(array.ndim), key=lambda axis: -strides[axis])
