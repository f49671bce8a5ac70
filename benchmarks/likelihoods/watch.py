"""A clock that stands still while a solver's model is scored."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Watch:
    def __init__(self) -> None:
        self._origin = time.perf_counter()

    def elapsed(self) -> float:
        return time.perf_counter() - self._origin

    @contextmanager
    def paused(self) -> Iterator[float]:
        """Yields the time on the clock."""
        now = self.elapsed()
        try:
            yield now
        finally:
            self._origin = time.perf_counter() - now
