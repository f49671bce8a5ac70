"""How many threads a fit takes, and keeping BLAS's own threads out of their way."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ascpd import _native
from ascpd._util import cgroups
from ascpd._util.checks import whole_number
from ascpd._util.cores import allowed_cores

Result = TypeVar("Result")

_MAX_THREADS = 1024
_FIRST_OPENMP_THREADS = _native.openmp_threads()


def thread_count(given: object, default: int | None = None) -> int:
    """Resolve ``n_threads=``: else a limit that threadpoolctl has set, else OMP_NUM_THREADS, else
    `default`, else all usable cores."""
    if given is not None:
        return whole_number(given, "n_threads", 1, _MAX_THREADS)
    if (limit := _native.openmp_threads()) != _FIRST_OPENMP_THREADS:
        return min(limit, _MAX_THREADS)
    with suppress(ValueError):
        asked = int(os.environ.get("OMP_NUM_THREADS", "").partition(",")[0])
        if asked > 0:
            return min(asked, _MAX_THREADS)
    return min(default or usable_cores(), _MAX_THREADS)


def usable_cores() -> int:
    """The cores that this process may run on, within the quotas of its container or job."""
    return math.ceil(min([len(allowed_cores()), *cgroups.cpu_quotas().values()]))


def with_threads(
    threads: int, work: Callable[[], Result], on_poll: Callable[[], None] | None = None
) -> Result:
    """Call `work`, whose native calls share one OpenMP region. Long ones call `on_poll`."""
    own, _ = _blas_libraries()
    with own.limit(limits=1), _shared_blas.held():
        return _native.with_threads(threads, work, on_poll)


@cache
def _blas_libraries() -> tuple[Any, Any]:
    """Those whose limit is each thread's own, and those whose limit is the process's."""
    blas = ThreadpoolController().select(user_api="blas")
    paths: dict[bool, list[str]] = {True: [], False: []}
    for library in blas.info():
        is_own = library["internal_api"] == "mkl" or library.get("threading_layer") == "openmp"
        paths[is_own].append(library["filepath"])
    return blas.select(filepath=paths[True]), blas.select(filepath=paths[False])


class _SharedBlas:
    """One BLAS thread while any fit runs. Any of them may be the first to begin, or last to end."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: list[int] = []
        self._limit: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        holder = threading.get_ident()
        with self._lock:
            if not self._holders:
                with self._borrowed() as libraries:
                    self._limit = libraries.limit(limits=1)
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
        if self._limit and not self._holders:
            with self._borrowed():
                self._limit.restore_original_limits()
            self._limit = None

    @contextmanager
    def _borrowed(self) -> Iterator[Any]:
        """threadpoolctl lets one thread own the limit, until that leaves a `with` of its own."""
        libraries = _blas_libraries()[1]
        with libraries.select(filepath=[]).limit():
            yield libraries


_shared_blas = _SharedBlas()
_native.limit_threads(thread_count(None))
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared_blas.after_fork)
