"""The progress bars."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

from ascpd._model.record import Iteration

_QUIET_SECONDS = 1.0  # a fit shorter than this needs no bar


class _Bar:
    """With ``wanted=None``, it appears once work in a terminal or notebook turns out long."""

    def __init__(self, wanted: bool | None, **settings: Any) -> None:
        self._after = 0.0 if wanted else _QUIET_SECONDS if wanted is None else math.inf
        self._settings, self._done = settings, 0
        self._bar: Any = None

    def _advance(self, steps: int, seconds: float, note: Callable[[], str]) -> None:
        self._done += steps
        if self._bar is None:
            if seconds < self._after:
                return
            if self._after > 0 and not _is_watched():
                self._after = math.inf
                return
            from tqdm import tqdm

            settings = {"desc": "ascpd", "dynamic_ncols": True, **self._settings}
            self._bar = tqdm(initial=self._done, postfix=note(), **settings)
        self._bar.set_postfix_str(note(), refresh=False)
        self._bar.update(self._done - self._bar.n)

    def close(self, complete: bool = False) -> None:
        """End the bar; a fit that has converged needed no more iterations than it ran."""
        if self._bar is not None:
            if complete:
                self._bar.total = self._bar.n
            self._bar.close()


class Progress(_Bar):
    """Of one fit's iterations."""

    def __init__(self, wanted: bool | None, total: int | None, shows_error: bool = True) -> None:
        super().__init__(wanted, total=total)
        self._shows_error = shows_error

    def add(self, iterations: int, seconds: float, row: Iteration) -> None:
        """`row` is the last of them."""
        name, value = (
            ("error", row.relative_error) if self._shows_error else ("objective", row.objective)
        )
        self._advance(iterations, seconds, lambda: f"{name} {'~' * row.estimated}{value:.6g}")


class SeriesProgress(_Bar):
    """Of many fits, each of which counts by its rank."""

    def __init__(
        self, wanted: bool | None, ranks: Sequence[Sequence[int]], clock: Callable[[], float]
    ) -> None:
        layout = "{l_bar}{bar}| {elapsed}, {remaining} left{postfix}"
        super().__init__(wanted, total=sum(map(sum, ranks)), bar_format=layout, smoothing=0)
        self._clock, self._rank = clock, 0

    def begin(self, rank: int) -> None:
        self._rank = rank
        self.end(0)

    def end(self, rank: int) -> None:
        self._advance(rank, self._clock(), lambda: f"rank {self._rank}")


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
