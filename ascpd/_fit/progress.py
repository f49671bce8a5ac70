"""The progress bar."""

import sys
from typing import Any

from ascpd._model.record import Iteration

_QUIET_SECONDS = 1.0  # a fit shorter than this needs no bar


class Progress:
    """With ``wanted=None``, a bar appears once a fit in a terminal or notebook turns out long."""

    def __init__(self, wanted: bool | None, total: int | None, shows_error: bool = True) -> None:
        self._total, self._shows_error = total, shows_error
        self._after = 0.0 if wanted else _QUIET_SECONDS if wanted is None else float("inf")
        self._bar: Any = None

    def show(self, done: int, seconds: float, row: Iteration) -> None:
        """Report that `done` iterations are finished."""
        if self._bar is None:
            if seconds < self._after:
                return
            if self._after > 0 and not _is_watched():
                self._after = float("inf")
                return
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, initial=done, desc="ascpd", dynamic_ncols=True)
        name, value = (
            ("error", row.relative_error) if self._shows_error else ("objective", row.objective)
        )
        self._bar.set_postfix_str(
            f"{name} {'~' if row.estimated else ''}{value:.6g}", refresh=False
        )
        self._bar.update(done - self._bar.n)

    def close(self, complete: bool) -> None:
        """End the bar; a fit that has converged needed no more iterations than it ran."""
        if self._bar is not None:
            if complete:
                self._bar.total = self._bar.n
            self._bar.close()


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
