"""Boxes of an index space: one unit-step slice a mode, with explicit bounds inside the array."""

import itertools
import math
from collections.abc import Iterator, Sequence

Box = tuple[slice, ...]
Shape = tuple[int, ...]


def whole(shape: Sequence[int]) -> Box:
    """Return the box that covers an array."""
    return tuple(slice(0, length) for length in shape)


def box_shape(box: Box) -> tuple[int, ...]:
    """Return the shape of the entries in a box."""
    return tuple(side.stop - side.start for side in box)


def with_side(box: Box, axis: int, side: slice) -> Box:
    """Return `box` with another extent along one axis."""
    return (*box[:axis], side, *box[axis + 1 :])


def relative_to(inner: Box, outer: Box) -> Box:
    """Return where `inner` lies in an array that holds `outer`."""
    return tuple(
        slice(side.start - origin.start, side.stop - origin.start)
        for side, origin in zip(inner, outer, strict=True)
    )


def grow(unit: Sequence[int], shape: Shape, order: Sequence[int], entries: int) -> Shape:
    """The largest box of whole units within `entries`, filled from the fastest mode on.

    A unit that is itself too large is cut, from its slowest mode on.
    """
    box = [max(1, min(side, length)) for side, length in zip(unit, shape, strict=True)]
    for mode in order:
        box[mode] = max(1, min(box[mode], entries // (math.prod(box) // box[mode])))
    for mode in reversed(order):
        box[mode] = max(1, min(shape[mode], box[mode] * max(1, entries // math.prod(box))))
        if box[mode] < shape[mode]:
            break
    return tuple(box)


def tiles(area: Box, tile: Shape, order: Sequence[int]) -> Iterator[Box]:
    """Cover `area` with boxes of shape `tile`, in storage order."""
    starts = [range(area[mode].start, area[mode].stop, tile[mode]) for mode in order]
    for corner in itertools.product(*starts):
        at = dict(zip(order, corner, strict=True))
        yield tuple(
            slice(at[mode], min(at[mode] + tile[mode], side.stop)) for mode, side in enumerate(area)
        )


def pieces(area: Box, entries: int, order: Sequence[int] | None = None) -> Iterator[Box]:
    """Cover `area` with boxes of at most `entries`, in storage order: C's unless given."""
    order = range(len(area)) if order is None else order
    return tiles(area, grow((1,) * len(area), box_shape(area), order, entries), order)
