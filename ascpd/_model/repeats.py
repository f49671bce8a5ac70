"""Entries that a list of indices holds more than once."""

import math

import numpy as np

_BLOCK_ENTRIES = 1 << 16  # keeps the temporaries in cache
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def find(indices: np.ndarray, shape: tuple[int, ...]) -> np.ndarray | None:
    """One row of `indices` that occurs twice, if any does. Takes nine bytes an entry."""
    keys = keys_of(indices, shape)
    keys.sort()
    suspects = keys[1:][keys[1:] == keys[:-1]]
    del keys
    for key in suspects:  # only hashes that collide take a second turn
        rows = indices[keys_of(indices, shape) == key]
        rows = rows[np.lexsort(rows.T)]
        if (same := (rows[1:] == rows[:-1]).all(axis=1)).any():
            return rows[same.argmax()]
    return None


def merge(
    indices: np.ndarray, values: np.ndarray, shape: tuple[int, ...], average: bool
) -> tuple[np.ndarray, np.ndarray]:
    """List each entry once, with the sum or mean of its values that are not NaN."""
    order = (
        np.argsort(keys_of(indices, shape)) if _fits_a_key(shape) else np.lexsort(indices.T[::-1])
    )
    is_first = np.zeros(len(order), bool)
    is_first[0] = True
    for column in indices.T:
        ordered = column[order]
        is_first[1:] |= ordered[1:] != ordered[:-1]
    starts = np.flatnonzero(is_first)
    values = values[order]
    holes = np.isnan(values)
    values[holes] = 0
    counts = np.add.reduceat(~holes, starts, dtype=np.int64)
    with np.errstate(over="ignore", invalid="ignore"):
        totals = np.add.reduceat(values, starts, dtype=np.float64)
        totals[np.isnan(totals)] = np.inf  # infinities that cancel are no hole
        totals = totals / counts if average else np.where(counts > 0, totals, np.nan)
        return indices[order[starts]], totals.astype(values.dtype, copy=False)


def _fits_a_key(shape: tuple[int, ...]) -> bool:
    return math.prod(shape) <= 2**64


def keys_of(indices: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each entry's position in the dense tensor, or a hash where 64 bits can't hold that."""
    keys, exact = np.zeros(len(indices), np.uint64), _fits_a_key(shape)
    for start in range(0, len(indices), _BLOCK_ENTRIES):
        block = keys[start : start + _BLOCK_ENTRIES]
        for column, length in zip(indices[start : start + _BLOCK_ENTRIES].T, shape, strict=True):
            if exact:
                block *= np.uint64(length)
            else:
                block *= _MIXER
                block ^= block >> np.uint64(29)
                block *= _MIXER
            block += column.astype(np.uint64)
    return keys
