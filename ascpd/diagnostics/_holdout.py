"""A random split of a tensor's entries that takes no memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ascpd._inputs.patterns import Pattern
from ascpd._model import repeats
from ascpd._util.checks import whole_number

_HASHED_AT_ONCE = 1 << 16
_BLOCKS_ALONG_A_MODE = 5
_USUAL_PERIOD = 20  # classes, at most; sums over a split take time as their square
_LONGEST_PERIOD = 500


def tile_of(holdout_by: Any, shape: tuple[int, ...], sample_mode: int) -> tuple[int, ...]:
    """The lengths of the pieces that are hidden whole."""
    others = [mode for mode in range(len(shape)) if mode != sample_mode]
    longest = max(others, key=shape.__getitem__)
    tiles = {
        "entries": {},
        "fibers": {longest: shape[longest]},
        "blocks": {mode: -(-shape[mode] // _BLOCKS_ALONG_A_MODE) for mode in others},
    }
    if isinstance(holdout_by, str) and holdout_by in tiles:
        tile = tuple(tiles[holdout_by].get(mode, 1) for mode in range(len(shape)))
    elif isinstance(holdout_by, tuple | list) and len(holdout_by) == len(shape):
        tile = tuple(whole_number(side, "each of holdout_by", 1) for side in holdout_by)
    else:
        raise ValueError(
            f"holdout_by must be one of {tuple(tiles)}, or a block's {len(shape)} lengths, "
            f"got {holdout_by!r}"
        )
    if sum(side < length for side, length in zip(tile, shape, strict=True)) < 2 <= max(tile):
        raise ValueError(
            f"holdout_by={holdout_by!r} hides whole slices of shape {shape}, which no model can "
            "predict; hide smaller pieces"
        )
    return tile


@dataclass(frozen=True)
class SplitMask:
    """A lazy mask of one side of a split. A hash of a tile's position decides its side."""

    shape: tuple[int, ...]
    fraction: float
    seed: int
    held_out: bool
    # The user's own mask, or None. What it hides is on neither side.
    observed: Any
    # The lengths of the pieces that stay together; None for single entries.
    tile: tuple[int, ...] | None = None
    # Groups of tied modes. An entry goes with its mirror images, which would give it away.
    tied: Sequence[tuple[int, ...]] = ()

    dtype = np.dtype(bool)
    chunks = None

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        axes = [np.arange(*span.indices(n)) for span, n in zip(box, self.shape, strict=True)]
        chosen = np.empty([len(axis) for axis in axes], bool)
        if self.tied:
            self._fill_by_entries(chosen, axes)
        else:
            tiles = (
                axis // side for axis, side in zip(axes, self.tile or [1] * len(axes), strict=True)
            )
            offsets = [axis * math.prod(self.shape[mode + 1 :]) for mode, axis in enumerate(tiles)]
            self._fill(chosen, 0, offsets)
        if self.observed is not None:
            chosen &= np.asarray(np.ma.filled(self.observed[box], 0)) != 0
        return chosen

    def at(self, indices: np.ndarray) -> np.ndarray:
        """The flags of entries that are observed, given as one row of indices each."""
        tiles = indices.astype(np.int64) // (self.tile or 1)
        for group in map(list, self.tied):
            tiles[:, group] = np.sort(tiles[:, group], axis=1)
        return self._is_chosen(repeats.keys_of(tiles, self.shape))

    def _is_chosen(self, positions: np.ndarray) -> np.ndarray:
        cut = np.uint64(int(self.fraction * 2**64))
        return (_split_mix(positions, self.seed) < cut) == self.held_out

    def _fill_by_entries(self, chosen: np.ndarray, axes: list[np.ndarray]) -> None:
        flat = chosen.reshape(-1)
        for first in range(0, flat.size, _HASHED_AT_ONCE):
            span = np.arange(first, min(first + _HASHED_AT_ONCE, flat.size))
            places = zip(axes, np.unravel_index(span, chosen.shape), strict=True)
            flat[span] = self.at(np.column_stack([axis[own] for axis, own in places]))

    def _fill(self, chosen: np.ndarray, base: int, offsets: list[np.ndarray]) -> None:
        """Write the split into `chosen` in pieces, as a position takes 8 times a flag's memory."""
        step = _HASHED_AT_ONCE // max(math.prod(chosen.shape[1:]), 1)
        if step == 0:
            for piece, offset in zip(chosen, offsets[0], strict=True):
                self._fill(piece, base + int(offset), offsets[1:])
            return
        for start in range(0, len(chosen), step):
            span = slice(start, start + step)
            positions = np.asarray(sum(np.ix_(offsets[0][span], *offsets[1:]), base), np.uint64)
            chosen[span] = self._is_chosen(positions)


def cyclic_split(
    shape: tuple[int, ...],
    fraction: float,
    seed: int,
    tile: tuple[int, ...],
    tied: Sequence[tuple[int, ...]] = (),
) -> list[Pattern]:
    """Masks of the entries to fit and to predict, for a list whose zeros can't be visited.

    As in a Latin square, each mode's tiles are dealt into classes, and the sum of an entry's
    classes decides its side. So every long fiber has its share of both.
    """
    rarer = min(fraction, 1 - fraction)
    longest = min(max(_USUAL_PERIOD, math.ceil(1 / rarer)), _LONGEST_PERIOD)
    hidden, period = Fraction(fraction).limit_denominator(longest).as_integer_ratio()
    if hidden in (0, period):
        hidden, period = (longest - 1 if hidden else 1), longest
    rng, classes = np.random.default_rng(seed), []
    for length, side in zip(shape, tile, strict=True):
        dealt = rng.permutation(period)[rng.permutation(-(-length // side)) % period]
        classes.append(dealt[np.arange(length) // side])
    for group in tied:  # so that an entry goes with its mirror images
        classes = [classes[group[0]] if m in group else own for m, own in enumerate(classes)]
    held_out, every = np.arange(period) < hidden, Pattern.constant(shape)
    return [
        replace(every, cycle=flags.astype(float), classes=tuple(classes))
        for flags in (~held_out, held_out)
    ]


def _split_mix(positions: np.ndarray, seed: int) -> np.ndarray:
    """The SplitMix64 generator's outputs at these positions in its stream."""
    bits = positions * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
