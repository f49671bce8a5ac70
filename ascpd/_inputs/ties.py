"""``tied=``: groups of modes that share one factor, and how symmetric a tensor is in them."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ascpd._inputs.given import Input
from ascpd._inputs.patterns import entries_at
from ascpd._model.label_search import find_labels, quoted
from ascpd._model.labels import mode_labels, mode_number
from ascpd._model.sparse import SparseTensor
from ascpd._util.regions import Region, grow

Groups = list[tuple[int, ...]]

_TILE = 2**13  # entries
_MOST_TILES = 16  # that are compared with their mirror images
_MOST_ENTRIES = 2**14  # of a list, likewise


def tied_groups(tied: Any, given: Input) -> Groups:
    """The groups in order, each with its modes in order."""
    if tied is None:
        return []
    if not _is_group(tied):
        raise TypeError(f"tied must be a list of groups of modes, such as [(1, 2)], got {tied!r}")
    items = list(tied)
    if items and not any(map(_is_group, items)):
        items = [items]  # one group
    groups = []
    for item in items:
        if not _is_group(item):
            raise TypeError(f"tied must be a list of groups, such as [(1, 2)], got {tied!r}")
        modes = [mode_number(m, given.dims, len(given.shape), "each mode in tied") for m in item]
        if len(modes) < 2:
            raise ValueError(f"each group in tied needs two or more modes, got {item!r}")
        groups.append(tuple(sorted(modes)))
    listed = [mode for group in groups for mode in group]
    if repeated := [mode for mode in listed if listed.count(mode) > 1]:
        raise ValueError(
            f"tied names {named(given, repeated[:1])} twice; put all modes that share a factor in "
            "one group"
        )
    for group in groups:
        for pair in itertools.combinations(group, 2):
            _require_alike(given, *pair)
    return sorted(groups)


def named(given: Input, modes: Sequence[int]) -> str:
    """As in "modes 1 and 2"."""
    names = [repr(given.dims[mode]) if given.dims else str(mode) for mode in modes]
    if len(names) == 1:
        return f"mode {names[0]}"
    return f"modes {', '.join(names[:-1])} and {names[-1]}"


def asymmetry(given: Input, group: tuple[int, ...], limit: float = math.inf) -> float:
    """The most that swapping two of the modes shows: ‖X − Xᵀ‖ / 2 over ‖X‖, where both are
    observed. No tied model's error is much lower. For a large tensor it comes from a sample.
    Entries beyond `limit` are outliers, and do not count."""
    shares = []
    for pair in itertools.pairwise(group):
        swap = list(range(len(given.shape)))
        swap[pair[0]], swap[pair[1]] = pair[1], pair[0]
        listed = given.sparse is not None
        own, mirrored = _of_list(given, swap) if listed else _of_tiles(given, swap)
        both = np.maximum(np.abs(own), np.abs(mirrored)) <= limit  # which NaN is not
        own, mirrored = own[both], mirrored[both]
        if unit := max(np.abs(own).max(initial=0), np.abs(mirrored).max(initial=0)):
            own, mirrored = own / unit, mirrored / unit
            odd = np.square(own - mirrored).sum()
            shares.append(math.sqrt(odd / (odd + np.square(own + mirrored).sum())))
    return max(shares, default=0.0)


def _is_group(item: Any) -> bool:
    return np.iterable(item) and not isinstance(item, str | bytes | dict)


def _require_alike(given: Input, first: int, second: int) -> None:
    subject = f"the tied {named(given, (first, second))}"
    if given.shape[first] != given.shape[second]:
        raise ValueError(
            f"{subject} must have the same length, got {given.shape[first]} and "
            f"{given.shape[second]}; if they are labelled, give both the same labels"
        )
    one, other = mode_labels(given, first), mode_labels(given, second)
    if one is None or other is None:
        return
    places = find_labels(other, one)
    if (places < 0).any():
        raise ValueError(
            f"{subject} must have the same labels, but only the second has "
            f"{quoted(other[places < 0])}"
        )
    if len(moved := np.flatnonzero(places != find_labels(one, one))):
        raise ValueError(
            f"{subject} must have their labels in the same order, but at index {moved[0]} they "
            f"have {quoted(one[moved[:1]])} and {quoted(other[moved[:1]])}; sort both"
        )


def _of_tiles(given: Input, swap: list[int]) -> tuple[np.ndarray, np.ndarray]:
    def read(region: Region) -> np.ndarray:
        return given.read(region).to_float()

    # Tiles that are square in the two modes read as fast as their mirror images.
    sides = [min(n, math.isqrt(_TILE)) if swap[m] != m else 1 for m, n in enumerate(given.shape)]
    limits = [sides[m] if swap[m] != m else n for m, n in enumerate(given.shape)]
    side = grow(tuple(sides), tuple(limits), given.order, _TILE)
    counts = [-(-length // own) for length, own in zip(given.shape, side, strict=True)]
    total = math.prod(counts)
    picked = np.random.default_rng(0).choice(total, min(total, _MOST_TILES), replace=False)
    regions = [
        tuple(
            slice(at, min(at + own, n)) for at, own, n in zip(first, side, given.shape, strict=True)
        )
        for first in (np.transpose(np.unravel_index(picked, counts)) * side).tolist()
    ]
    own = [read(region).ravel() for region in regions]
    mirrored = [read(tuple(region[m] for m in swap)).transpose(swap).ravel() for region in regions]
    return np.concatenate(own), np.concatenate(mirrored)


def _of_list(given: Input, swap: list[int]) -> tuple[np.ndarray, np.ndarray]:
    tensor = given.sparse
    assert isinstance(tensor, SparseTensor)
    indices, values = tensor.indices, tensor.values.astype(np.float64)
    # Odd multipliers give each place a key, which wraps around but hardly ever meets another's.
    codes = np.random.default_rng(0).integers(2**62, size=len(swap), dtype=np.uint64) * 2 + 1
    keys, images = (
        sum(column.astype(np.uint64) * code for column, code in zip(indices.T, order, strict=True))
        for order in (codes, codes[swap])
    )
    if (parts := len(values) // _MOST_ENTRIES) > 1:  # an entry stays with its mirror image
        kept = ((keys + images) >> np.uint64(32)) % np.uint64(parts) == 0
        indices, values, keys, images = indices[kept], values[kept], keys[kept], images[kept]
    places, at = np.unique(np.concatenate([keys, images]), return_inverse=True)
    sides = np.full((2, len(places)), 0.0 if tensor.unlisted == "zero" else np.nan)
    sides[0, at[: len(values)]] = sides[1, at[len(values) :]] = values
    for flags in (given.mask, given.weights and given.weights.values):
        for places in (indices, indices[:, swap]) if flags is not None else ():
            if (seen := entries_at(flags, places)) is not None:
                sides[:, at[np.tile(np.ma.filled(seen, 0) == 0, 2)]] = np.nan
    return sides[0], sides[1]
