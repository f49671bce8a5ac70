"""Masks and weights in a closed form, which a sparse tensor can have without a visit to its zeros.

The sums over one are in src_cpp/sparse/pattern.hpp.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ascpd._io import foreign_sparse
from ascpd._io.readers.tensor import listed_entries
from ascpd._model import repeats
from ascpd._util.memory import require_fits
from ascpd._util.regions import Shape, whole


@dataclass(frozen=True, eq=False)
class Pattern:
    """A lazy array. Each index of a mode has one of `scales` and one of `classes`. An entry is the
    product of its indices' scales, times the item of `cycle` at the sum of their classes, unless it
    is listed in `indices` and has one of `values`."""

    scales: tuple[np.ndarray, ...]
    indices: np.ndarray
    values: np.ndarray
    cycle: np.ndarray = field(default_factory=lambda: np.ones(1))
    classes: tuple[np.ndarray, ...] = ()  # none if the cycle has one item

    dtype = np.dtype(np.float64)
    chunks = None

    @classmethod
    def constant(cls, shape: Shape, value: float = 1) -> "Pattern":
        """With no entry listed."""
        scales = tuple(np.broadcast_to(1.0, length) for length in shape)
        return cls(
            scales, np.empty((0, len(shape)), np.int64), np.empty(0), np.full(1, value, float)
        )

    @property
    def shape(self) -> Shape:
        return tuple(map(len, self.scales))

    def unlisted_at(self, places: Any) -> np.ndarray:
        """The entries at one array of indices a mode, as if none were listed."""
        turns = sum(own[at] for own, at in zip(self.classes, places, strict=False))
        scales = math.prod(own[at] for own, at in zip(self.scales, places, strict=True))
        return np.asarray(scales * self.cycle[turns % len(self.cycle)])

    @property
    def changes(self) -> np.ndarray:
        """What listing them adds to the listed entries."""
        return self.values - self.unlisted_at(self.indices.T)

    def at(self, indices: np.ndarray) -> np.ndarray:
        """The entries at a row of `indices` each."""
        entries = self.unlisted_at(indices.T)
        rows = rows_in(self.indices, indices, self.shape)
        entries[rows >= 0] = self.values[rows[rows >= 0]]
        return entries

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        spans = [range(length)[side] for side, length in zip(box, self.shape, strict=True)]
        require_fits([len(span) for span in spans], 16)
        entries = self.unlisted_at(np.ix_(*(np.arange(s.start, s.stop, s.step) for s in spans)))
        moved = self.indices.astype(np.int64) - [span.start for span in spans]
        local, rest = np.divmod(moved, [span.step for span in spans])
        inside = ((rest == 0) & (local >= 0) & (local < entries.shape)).all(axis=1)
        entries[tuple(local[inside].T)] = self.values[inside]
        return entries

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[whole(self.shape)], dtype)

    def times(self, other: "Pattern") -> "Pattern":
        """The product of the entries. At most one of the two may have classes."""
        assert not (self.classes and other.classes)
        more = other.indices[rows_in(self.indices, other.indices, self.shape) < 0]
        indices = np.concatenate([self.indices, more], dtype=np.int64, casting="unsafe")
        scales = tuple(a * b for a, b in zip(self.scales, other.scales, strict=True))
        values, cycle = self.at(indices) * other.at(indices), self.cycle * other.cycle
        return Pattern(scales, indices, values, cycle, self.classes or other.classes)

    def mapped(self, rule: Any) -> "Pattern":
        """With a function applied to the entries, which must commute with products."""
        scales = tuple(np.asarray(rule(own), float) for own in self.scales)
        values, cycle = (np.asarray(rule(own), float) for own in (self.values, self.cycle))
        return replace(self, scales=scales, values=values, cycle=cycle)

    def with_a_unit_mode(self) -> "Pattern":
        """With one more mode, of length 1, at the end."""
        classes = self.classes and (*self.classes, np.zeros(1, self.classes[0].dtype))
        indices = np.pad(self.indices, ((0, 0), (0, 1)))
        return Pattern((*self.scales, np.ones(1)), indices, self.values, self.cycle, classes)

    def take(self, chosen: Sequence[int] | np.ndarray, mode: int) -> "Pattern":
        """Only those slices of the mode, each at most once."""
        chosen, new = np.asarray(chosen), np.full(self.shape[mode], -1)
        new[chosen] = np.arange(len(chosen))
        indices = self.indices.astype(np.int64)
        indices[:, mode] = new[indices[:, mode]]
        kept = indices[:, mode] >= 0
        scales, classes = (
            tuple(own[chosen] if m == mode else own for m, own in enumerate(each))
            for each in (self.scales, self.classes)
        )
        return Pattern(scales, indices[kept], self.values[kept], self.cycle, classes)


def pattern_of(array: Any) -> Pattern | None:
    """The same entries, if they are listed, or are broadcast from one number a slice."""
    if isinstance(array, Pattern):
        return array
    if (listed := listed_entries(array)) is not None:
        rest = Pattern.constant(listed.shape, 0 if listed.unlisted == "zero" else math.nan)
        return replace(rest, indices=listed.indices, values=listed.values.astype(np.float64))
    if not isinstance(array, np.ndarray) or len(own := _own_modes(array)) > 1:
        return None
    ones, mode = Pattern.constant(array.shape), own[0] if own else 0
    line = array[tuple(slice(None) if m == mode else 0 for m in range(array.ndim))]
    scales = list(ones.scales)
    scales[mode] = np.ma.filled(line, 0).astype(np.float64)
    return replace(ones, scales=tuple(scales))


def with_fill(given: Any, name: str) -> Any:
    """A pydata sparse array whose other entries are not zero or NaN, as a pattern. Anything else as
    it is."""
    if (found := foreign_sparse.with_any_fill(given, name)) is None:
        return given
    listed, fill = found
    rest = Pattern.constant(listed.shape, fill)
    return replace(rest, indices=listed.indices, values=listed.values.astype(np.float64))


def entries_at(array: Any, indices: np.ndarray) -> np.ndarray | None:
    """Those of a mask or of weights at a row of `indices` each. None if that takes a read."""
    if isinstance(array, np.ndarray):
        return np.asanyarray(array[tuple(indices.T)])
    pattern = pattern_of(array)
    return None if pattern is None else pattern.at(indices)


def rows_in(listed: np.ndarray, wanted: np.ndarray, shape: Shape) -> np.ndarray:
    """For each row of indices in `wanted`, its number in `listed`, or -1."""
    if not (len(listed) and len(wanted)):
        return np.full(len(wanted), -1)
    if np.array_equal(listed, wanted):
        return np.arange(len(wanted))
    keys, sought = _keys(listed, shape), _keys(wanted, shape)
    order = np.argsort(keys)
    rows = order[np.searchsorted(keys[order], sought).clip(max=len(keys) - 1)]
    return np.where(keys[rows] == sought, rows, -1)


def _keys(indices: np.ndarray, shape: Shape) -> np.ndarray:
    if math.prod(shape) <= 2**64:
        return repeats.keys_of(indices, shape)
    return np.ascontiguousarray(indices, np.int64).view(f"S{8 * len(shape)}").ravel()


def _own_modes(array: np.ndarray) -> list[int]:
    """Those along which it is not broadcast."""
    return [m for m, length in enumerate(array.shape) if length > 1 and array.strides[m]]
