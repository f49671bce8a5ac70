"""From stored numbers to the values they stand for: fill values and packing."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

_BLOCK_ENTRIES = 1 << 18  # keeps the masks small and the passes in cache


@dataclass(frozen=True)
class Decoding:
    """Stored numbers that are missing, and `stored * scale + offset` for the rest."""

    fills: tuple[Any, ...] = ()
    valid_min: Any = None
    valid_max: Any = None
    scale: Any = None
    offset: Any = None

    def result_type(self, stored: np.dtype) -> np.dtype:
        """Return the native type of the decoded values."""
        if self._is_identity:
            return stored.newbyteorder("=")
        packing = [np.asarray(term).dtype for term in (self.scale, self.offset) if term is not None]
        return np.result_type(stored, np.float32, *packing)

    def apply(self, entries: np.ndarray) -> None:
        """Decode, in place, a C-ordered array that already has the result's type."""
        if self._is_identity:
            return
        flat = entries.reshape(-1)
        for start in range(0, flat.size, _BLOCK_ENTRIES):
            block = flat[start : start + _BLOCK_ENTRIES]
            for fill in self.fills:
                block[block == fill] = np.nan
            if self.valid_min is not None:
                block[block < self.valid_min] = np.nan
            if self.valid_max is not None:
                block[block > self.valid_max] = np.nan
            if self.scale is not None:
                block *= self.scale
            if self.offset is not None:
                block += self.offset

    @property
    def _is_identity(self) -> bool:
        terms = (self.valid_min, self.valid_max, self.scale, self.offset)
        return not self.fills and all(term is None for term in terms)


def storable_fills(values: Iterable[Any], stored: np.dtype) -> tuple[Any, ...]:
    """Round fill values as the file's type does, and drop those that no entry can equal."""
    fills = []
    for value in values:
        if stored.kind == "f" and not math.isnan(value):
            with np.errstate(over="ignore"):
                fills.append(stored.type(value))
        elif stored.kind in "iu" and float(value).is_integer():
            limits = np.iinfo(stored)
            if limits.min <= int(value) <= limits.max:
                fills.append(stored.type(int(value)))
    return tuple(dict.fromkeys(fills))
