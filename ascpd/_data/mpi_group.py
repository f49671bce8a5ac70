"""Exchanges between MPI processes, in which a failure in one ends all."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ascpd._data.group import Group, Item
from ascpd._util.extras import require

# Beside the lengths of sums, the exchanges that a process may be at.
_LEAVING, _GATHERING, _DEALING = -1, -2, -3
_pending_interrupts: list[KeyboardInterrupt] = []


def _mpi() -> Any:
    return require("mpi4py.MPI", "mpi", "Fitting over MPI")


def world() -> Any:
    """The communicator of all processes."""
    return _mpi().COMM_WORLD


class MpiGroup(Group):
    """Every exchange starts with a roll call, which a failed process answers on its way out."""

    def __init__(self, comm: Any, axis: int | None = None) -> None:
        self._comm, self._mpi = comm, _mpi()
        self.size, self.member, self.axis = comm.Get_size(), comm.Get_rank(), axis

    @property
    def host(self) -> str:
        """The name of this process's machine."""
        return self._mpi.Get_processor_name()

    def add_up(self, values: np.ndarray) -> None:
        self.roll_call(values.size)
        self._comm.Allreduce(self._mpi.IN_PLACE, values)

    def gather(self, item: Item) -> list[Item]:
        self.roll_call(_GATHERING)
        return self._comm.allgather(item)

    def deal(self, items: list[Item]) -> list[Item]:
        """Give each member its item, and return those that the members gave this one."""
        self.roll_call(_DEALING)
        return self._comm.alltoall(items)

    def roll_call(self, exchange: int, failure: BaseException | None = None) -> None:
        """Raise in every process if one has failed, or is at another exchange."""
        if _pending_interrupts:
            failure = failure or _pending_interrupts[0]
        answers = np.array([failure is not None, exchange, -exchange], np.int64)
        self._comm.Allreduce(self._mpi.IN_PLACE, answers, self._mpi.MAX)
        if answers[0]:
            reports = self._comm.allgather(None if failure is None else _describe(failure))
            member, (kind, message) = next(item for item in enumerate(reports) if item[1])
            error = failure or kind(f"process {member} failed: {message}")
        elif answers[1] != -answers[2]:
            error = RuntimeError(
                "the processes have fallen out of step; do they run the same build?"
            )
        else:
            return
        vars(error)["_shared"] = True
        raise error


def _describe(failure: BaseException) -> tuple[type[BaseException], str]:
    """A built-in type that takes a plain message, since other exceptions may not pickle."""
    kinds = (ValueError, TypeError, MemoryError, OSError, ImportError, KeyboardInterrupt)
    kind = next((kind for kind in kinds if isinstance(failure, kind)), None)
    return kind or RuntimeError, str(failure) if kind else f"{type(failure).__name__}: {failure}"


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Raise in all processes what one raises inside the block."""
    with _interrupts_deferred():
        try:
            yield
        except BaseException as failure:
            if not hasattr(failure, "_shared"):
                MpiGroup(comm).roll_call(_LEAVING, failure)
            raise
        MpiGroup(comm).roll_call(_LEAVING)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Keep Ctrl-C for the next roll call: raised within an exchange, it would strand the others."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: _pending_interrupts.append(KeyboardInterrupt()))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _pending_interrupts.clear()
