"""Starts that run side by side, each on one thread. Small sweeps are hard to share out."""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from ascpd._data.group import Group
from ascpd._data.sparse import arithmetic
from ascpd._fit.arguments import Arguments
from ascpd._inputs.given import Input
from ascpd._methods import Auto
from ascpd.losses import Huber

_LARGEST = 2**21  # entries, of which each lane may hold a copy


def lane_count(given: Input, arguments: Arguments, group: Group) -> int:
    """How many starts could run at once. It decides the threads of each, and so the result's bits,
    which is why it takes no notice of a callback, a checkpoint or `max_time`."""
    size: float = math.prod(given.shape)
    if given.sparse is not None and (arguments.is_plain or arguments.loss._of_counts):
        size = arithmetic.equivalent_size(given.shape, len(given.sparse.values), False)
    in_turn = (
        arguments.target_error is not None  # which may spare the later ones
        or arguments.memory_limit is not None
        or arguments.loss == Huber()  # the first finds the threshold
        or any(constraint._opaque for constraint in arguments.plan.free.values())
    )
    suits = isinstance(arguments.method, Auto) and group.size == 1 and size <= _LARGEST
    enough = 2 * arguments.n_starts >= arguments.threads
    return min(arguments.n_starts, arguments.threads) if suits and enough and not in_turn else 1


def share_out(
    count: int, lanes: int, stop: threading.Event, run: Callable[[Iterator[int]], None]
) -> None:
    """Call `run` in each lane, of which this thread is one, with the numbers that it claims.
    `stop` is set once a lane has failed."""
    unclaimed, lock = list(reversed(range(count))), threading.Lock()

    def claim() -> int | None:
        with lock:
            return unclaimed.pop() if unclaimed and not stop.is_set() else None

    def lane() -> None:
        try:
            run(iter(claim, None))
        except BaseException:
            stop.set()
            raise

    with ThreadPoolExecutor(lanes - 1) as pool:
        try:
            others = [pool.submit(lane) for _ in range(lanes - 1)]
            lane()
            for other in others:
                other.result()
        finally:
            stop.set()
