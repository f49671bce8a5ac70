"""How many threads a fit takes, and keeping BLAS's own threads out of their way."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from ascpd._util import cgroups
from ascpd._util.checks import whole_number
from ascpd._util.cores import allowed_cores

_MAX_THREADS = 1024


def thread_count(given: object, default: int | None = None) -> int:
    """Resolve ``n_threads=``: else OMP_NUM_THREADS, else `default`, else all usable cores."""
    if given is not None:
        return whole_number(given, "n_threads", 1, _MAX_THREADS)
    with suppress(ValueError):
        asked = int(os.environ.get("OMP_NUM_THREADS", "").partition(",")[0])
        if asked > 0:
            return min(asked, _MAX_THREADS)
    return min(default or usable_cores(), _MAX_THREADS)


def usable_cores() -> int:
    """The cores that this process may run on, within the quotas of its container or job."""
    return math.ceil(min([len(allowed_cores()), *cgroups.cpu_quotas().values()]))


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
