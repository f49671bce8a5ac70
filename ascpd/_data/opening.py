"""Decides whether a tensor is held in memory or streamed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ascpd import _native
from ascpd._data.blocks import Block, memory_order
from ascpd._data.dense import DenseData
from ascpd._data.group import ALONE, Group
from ascpd._data.inputs import Input, interpret
from ascpd._data.stream import Stream
from ascpd._util.memory import require_limit, working_limit
from ascpd._util.regions import Shape
from ascpd._util.threads import thread_count

_LEAST_MEMORY = 2**20  # about what one thread's tiles take


def open_data(
    tensor: Any, mask: Any = None, memory_limit: Any = None, n_threads: Any = None
) -> DenseData:
    """Open and scan whatever `decompose` takes."""
    given = interpret(tensor, mask)
    data = attach(given, working_limit(memory_limit, given.nbytes), thread_count(n_threads))
    data.scan()
    return data


def attach(
    given: Input,
    limit: int,
    threads: int,
    on_poll: Callable[[], None] | None = None,
    group: Group = ALONE,
    place: tuple[Shape, Shape] | None = None,
) -> DenseData:
    """Hand `given` to the C++ side, not yet scanned. `place` is a slab's (whole shape, origin)."""
    require_limit(limit, min(_LEAST_MEMORY, given.nbytes), "a fit")
    content: Block | Stream
    resident_bytes = math.prod(given.shape) * given.entry_bytes
    if resident_bytes <= limit // 2:
        content = given.read()
        order = memory_order(content.values)
        limit -= resident_bytes
    else:
        content = Stream(given, limit)
        order = given.order
        limit -= content.reserved_bytes
    shape, origin = place or (None, None)
    data = DenseData(_native.Team(threads, on_poll), content, order, limit, shape, origin, group)
    data.dims, data.coords = given.dims, given.coords
    data.single = given.dtype.type is np.float32
    data.fits_float32 = bool(np.can_cast(given.dtype, np.float32))
    return data


def small_data(values: np.ndarray, team: _native.Team, memory: int) -> DenseData:
    """An array that this process fits on its own."""
    block = Block((0,) * values.ndim, np.ascontiguousarray(values))
    data = DenseData(team, block, range(values.ndim), memory)
    data.scan()
    return data
