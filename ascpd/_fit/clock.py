"""The time since the user's call, which can end an iteration that is late."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager


class TimeIsUp(Exception):
    """Raised inside a native call."""


class Clock:
    """`poll` raises once the time has reached `alarm`."""

    def __init__(self) -> None:
        self._started = time.perf_counter()
        self.alarm = math.inf

    def __call__(self) -> float:
        return time.perf_counter() - self._started

    def poll(self) -> None:
        if self.alarm < math.inf and self() >= self.alarm:
            raise TimeIsUp

    @contextmanager
    def set_to(self, alarm: float) -> Iterator[None]:
        before, self.alarm = self.alarm, alarm
        try:
            yield
        finally:
            self.alarm = before
