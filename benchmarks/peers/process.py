"""A fresh process for each library, and the memory it uses."""

import contextlib
import multiprocessing
import os
import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

SETTLING_SECONDS = 0.2


def fresh_process() -> ProcessPoolExecutor:
    """One worker that shares no imports, thread pools or heap with any other library."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _silence)


def _silence() -> None:
    warnings.filterwarnings("ignore", message=".*is faster on contiguous arrays")
    warnings.filterwarnings("ignore", message=".*are large and nearly cancel")
    # GenTen prints from C++, whatever it is told.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


class MemoryWatch:
    """Peak resident memory above the level at construction. It is None except on Linux."""

    def __init__(self) -> None:
        self.added_bytes: int | None = None
        self._baseline: int | None = None
        with contextlib.suppress(OSError):
            self._reset_peak()
            self._baseline = self._read("VmRSS")

    def sample(self) -> int | None:
        if self._baseline is not None:
            self.added_bytes = max(self.added_bytes or 0, self._read("VmHWM") - self._baseline)
        return self.added_bytes

    @staticmethod
    def _reset_peak() -> None:
        Path("/proc/self/clear_refs").write_text("5")

    @staticmethod
    def _read(field: str) -> int:
        status = Path("/proc/self/status").read_text()
        return 1024 * int(re.findall(rf"{field}:\s*(\d+) kB", status)[0])
