"""The scheduler. Python decides on one thread, while the core runs many jobs without the GIL.

A task is a generator that yields native jobs, and goes on when each is done. On its own, a task's
job gets all the threads. Tasks that run `together` get one thread for each job.
"""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

from ascpd import _native

Result = TypeVar("Result")
Task: TypeAlias = Generator[Any, Any, Result]

_QUEUED_PER_THREAD = 2  # so that no thread waits while Python decides


@dataclass(eq=False)
class _Fork:
    """Tasks whose results `parent` waits for."""

    tasks: Iterator[Task[Any]]
    in_order: bool
    results: list[Any] = field(default_factory=list)
    unfinished: int = 1  # the iterator counts until it is used up
    parent: "_Branch | None" = None


_Branch: TypeAlias = tuple[Task[Any], _Fork, int]  # a task, and the place for its result


def together(
    tasks: Iterable[Task[Result]], *, at_once: bool, in_order: bool = False
) -> Task[list[Result]]:
    """Their results. A task is drawn from `tasks` only once there is room for it.

    With `in_order`, tasks that run `at_once` go on in an order that no timing can change.
    """
    if at_once:
        return (yield _Fork(iter(tasks), in_order))  # type: ignore[no-any-return]
    results = []
    for task in tasks:
        results.append((yield from task))  # noqa: PERF401
    return results


def run(task: Task[Result]) -> Result:
    """Run a task to its end. What any of its jobs or branches raises is raised inside it."""
    reply: Any = None
    resume: Any = task.send
    while True:
        try:
            request = resume(reply)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        finally:
            reply = None  # an exception's traceback would lead back here, and keep the data alive
        try:
            reply = _Scheduler(request).run() if isinstance(request, _Fork) else request.run()
            resume = task.send
        except BaseException as error:
            reply, resume = error, task.throw
        del request


class _Scheduler:
    """Takes tasks from the newest fork first, so that few are under way at a time."""

    def __init__(self, root: _Fork) -> None:
        self._root, self._forks = root, [root]
        self._waiting: dict[_native.Job, _Branch] = {}

    def run(self) -> list[Any]:
        root, threads = self._root, _native.threads()
        room = _QUEUED_PER_THREAD * threads if threads > 1 else 1
        try:
            while root.unfinished:
                if self._forks and len(self._waiting) < room:
                    self._draw()
                else:
                    job = _native.collect_job(next(iter(self._waiting)) if root.in_order else None)
                    job.check()
                    branch = self._waiting.pop(job)
                    del job
                    self._resume(branch, None)
        finally:
            _native.cancel_jobs()
        return root.results

    def _draw(self) -> None:
        fork = self._forks[-1]
        if (task := next(fork.tasks, None)) is None:
            self._leave(self._forks.pop())
            return
        fork.unfinished += 1
        fork.results.append(None)
        self._resume((task, fork, len(fork.results) - 1), None)

    def _resume(self, branch: _Branch, reply: Any) -> None:
        task, fork, place = branch
        try:
            request = task.send(reply)
        except StopIteration as end:
            fork.results[place] = end.value
            self._leave(fork)
            return
        if isinstance(request, _Fork):
            request.parent = branch
            self._forks.append(request)
        else:
            self._waiting[request] = branch
            request.submit()

    def _leave(self, fork: _Fork) -> None:
        fork.unfinished -= 1
        if not fork.unfinished and fork.parent:
            parent, fork.parent = fork.parent, None
            self._resume(parent, fork.results)
