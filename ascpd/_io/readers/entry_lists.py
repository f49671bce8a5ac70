"""What Tensor Toolbox and FROSTT text share: a shape, and lines of indices and a value."""

import math

import numpy as np

from ascpd._io.readers.number_lines import NumberLines
from ascpd._io.readers.sparse import Batch, SparseStorage
from ascpd._io.readers.variables import Contents
from ascpd._util.memory import in_units, memory_size
from ascpd._util.warn import warn

MOST_MODES = 32  # NumPy 1's limit


def read_shape(lines: NumberLines, ndim: int) -> tuple[int, ...]:
    """Read the line of a header that gives the shape."""
    if not 0 < ndim <= MOST_MODES:
        raise ValueError(f"the header announces {ndim:,} modes, but 1 to {MOST_MODES} are read")
    shape = lines.counts("the shape", ndim)
    if 0 in shape:
        raise ValueError(f"a tensor has non-empty modes, but the header gives the shape {shape}")
    return shape


def require_count(lines: NumberLines, found: int, announced: int, what: str) -> None:
    """Refuse a file whose header miscounts. Reading may have stopped at a surplus."""
    if found != announced:
        cause = "the file is cut off, or the header" if found < announced else "the header"
        raise ValueError(
            f"the header announces {announced:,} {what} but {'over ' * bool(lines.peek())}"
            f"{found:,} follow: {cause} is wrong"
        )


def read_entries(
    lines: NumberLines, shape: tuple[int, ...], count: int | None, base: int | None
) -> Contents:
    """Read the entries that follow a header. `count` and `base` are None if it omits them."""
    batches, found = [], 0
    for indices, values in lines.entries(len(shape)):
        batches.append((indices, values))
        found += len(values)
        _require_room(found, len(shape))
        if found > math.prod(shape) or (count is not None and found > count):
            break  # a fault is certain, however long the file is
    if count is not None and found <= math.prod(shape):
        require_count(lines, found, count, "entries")
    base = _infer_base(batches, shape) if base is None else base
    return Contents(SparseStorage(shape, batches, base))


def read_bare_entries(lines: NumberLines, ndim: int) -> Contents:
    """Read entries that have no header, so that their largest indices give the shape."""
    batches, found = [], 0
    largest, from_zero = [0] * ndim, np.zeros(ndim, bool)
    for indices, values in lines.entries(ndim):
        batches.append((indices, values))
        found += len(values)
        largest = [max(top, int(each.max())) for top, each in zip(largest, indices.T, strict=True)]
        from_zero |= [not each.all() for each in indices.T]
        base = int(not from_zero.any())
        shape = tuple(index + 1 - base for index in largest)
        _require_room(found, ndim)
        if found > math.prod(shape):
            break  # some entry is repeated, however long the file is
    if from_zero.any() and not from_zero.all():
        warn(
            f"some indices are 0, so all count from 0, but none is in the modes "
            f"{np.flatnonzero(~from_zero).tolist()}; if those count from 1, lower them by 1"
        )
    return Contents(SparseStorage(shape, batches, base))


def _require_room(entries: int, ndim: int) -> None:
    """Called batch by batch, so that a huge file is refused early."""
    if (needed := entries * (8 * ndim + 16)) > memory_size():
        raise ValueError(
            f"reading its first {entries:,} entries needs {in_units(needed)}, more than the "
            f"{in_units(memory_size())} of memory here"
        )


def _infer_base(batches: list[Batch], shape: tuple[int, ...]) -> int:
    has_zero = any(not indices.all() for indices, _ in batches)
    has_length = any((indices == np.array(shape)).any() for indices, _ in batches)
    if has_zero and has_length:
        raise ValueError(
            f"indices count neither from 0 nor from 1: some are 0, and some reach the shape {shape}"
        )
    if batches and not (has_zero or has_length):
        warn(
            "no index is 0 or a mode's length, so they could count from 0 or from 1; taking 1, "
            "as Tensor Toolbox does. Start the file with 'sptensor indices-start-at-zero' or "
            "'sptensor indices-start-at-one' to settle it"
        )
    return 0 if has_zero else 1
