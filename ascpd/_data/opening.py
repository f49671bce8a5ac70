"""Decides whether a tensor is held in memory or streamed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ascpd import _native
from ascpd._data.blocks import Block, memory_order
from ascpd._data.data import Data
from ascpd._data.group import ALONE, Group
from ascpd._data.inputs import Input, interpret
from ascpd._data.stream import Stream
from ascpd._util.memory import require_limit, working_limit
from ascpd._util.regions import Shape
from ascpd._util.threads import thread_count

_LEAST_MEMORY = 2**20  # about what one thread's tiles take


def open_data(
    tensor: Any, mask: Any = None, memory_limit: Any = None, n_threads: Any = None
) -> Data:
    """Open and scan whatever `decompose` takes."""
    source = interpret(tensor, mask)
    data = attach(source, working_limit(memory_limit, source.nbytes), thread_count(n_threads))
    data.scan()
    return data


def attach(
    source: Input,
    limit: int,
    threads: int,
    on_poll: Callable[[], None] | None = None,
    group: Group = ALONE,
    place: tuple[Shape, Shape] | None = None,
) -> Data:
    """Hand `source` to the core, not yet scanned. `place` is a slab's (whole shape, origin)."""
    require_limit(limit, min(_LEAST_MEMORY, source.nbytes), "a fit")
    content: Block | Stream
    resident_bytes = math.prod(source.shape) * source.entry_bytes
    if resident_bytes <= limit // 2:
        content = source.read()
        order = memory_order(content.values)
        limit -= resident_bytes
    else:
        content = Stream(source, limit)
        order = source.order
        limit -= content.reserved_bytes
    shape, origin = place or (None, None)
    data = Data(_native.Team(threads, on_poll), content, order, limit, shape, origin, group)
    data.dims, data.coords = source.dims, source.coords
    data.single = source.dtype.type is np.float32
    data.fits_float32 = bool(np.can_cast(source.dtype, np.float32))
    return data
