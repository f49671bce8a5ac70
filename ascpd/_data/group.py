"""The processes that share a fit. This base class is a process on its own."""

from typing import TypeVar

import numpy as np

Item = TypeVar("Item")

_PART = 2**15  # entries


class Group:
    """Every member must make the same calls in the same order."""

    size = 1
    member = 0
    axis: int | None = None  # the mode along which each member holds a slab

    def add_up(self, values: np.ndarray) -> None:
        """Replace contiguous float64 `values` by their sums over the members."""

    def add_up_single(self, values: np.ndarray) -> None:
        """The same for contiguous float32 `values`, a part at a time."""
        flat = values.reshape(-1)
        for first in range(0, flat.size if self.size > 1 else 0, _PART):
            part = flat[first : first + _PART].astype(np.float64)
            self.add_up(part)
            flat[first : first + _PART] = part

    def gather(self, item: Item) -> list[Item]:
        """Every member's item, in order."""
        return [item]


ALONE = Group()
