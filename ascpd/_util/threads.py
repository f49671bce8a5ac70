"""How many threads a fit takes, and keeping BLAS's own threads out of their way."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from ascpd._util.checks import whole_number

_MAX_THREADS = 1024


def thread_count(given: object) -> int:
    """Resolve ``n_threads=``."""
    if given is not None:
        return whole_number(given, "n_threads", 1, _MAX_THREADS)
    with suppress(ValueError):
        asked = int(os.environ.get("OMP_NUM_THREADS", "").partition(",")[0])
        if asked > 0:
            return min(asked, _MAX_THREADS)
    return usable_cores()


def usable_cores() -> int:
    """The cores that this process may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _container_quota())


@cache
def _container_quota() -> int:
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return math.ceil(int(quota) / int(period))
    return _MAX_THREADS


@cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _BlasLimit:
    """One BLAS thread while any fit runs. The setting is process-wide, so fits are counted."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: list[int] = []
        self._saved: list[tuple[Any, int]] = []

    @contextmanager
    def held(self) -> Iterator[None]:
        holder = threading.get_ident()
        with self._lock:
            if not self._holders:
                self._saved = [(blas, blas.get_num_threads()) for blas in _blas_libraries()]
                for blas, _ in self._saved:
                    blas.set_num_threads(1)
            self._holders.append(holder)
        try:
            yield
        finally:
            with self._lock:
                self._holders.remove(holder)
                self._restore_if_free()

    def after_fork(self) -> None:
        """Forget the fits of threads that the child does not have."""
        self._lock = threading.Lock()
        self._holders = [holder for holder in self._holders if holder == threading.get_ident()]
        self._restore_if_free()

    def _restore_if_free(self) -> None:
        while self._saved and not self._holders:
            blas, threads = self._saved.pop()
            blas.set_num_threads(threads)


_limit = _BlasLimit()
single_threaded_blas = _limit.held
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.after_fork)
