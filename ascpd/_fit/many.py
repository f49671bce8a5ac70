"""Fits of several tensors at several ranks, as the jobs of one scheduler."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ascpd._data.losses.data import stored
from ascpd._fit import terms, tied
from ascpd._fit.arguments import Options
from ascpd._fit.clock import Clock
from ascpd._fit.entry import Draft, checked, opened, planned, suits_a_thread_each
from ascpd._fit.progress import SeriesProgress
from ascpd._inputs.given import interpret
from ascpd._methods import Auto
from ascpd._model.record import Record
from ascpd._solvers import Cores
from ascpd._solvers.base import Effort
from ascpd._util import jobs
from ascpd._util.jobs import Task
from ascpd._util.threads import thread_count, with_threads

_ROUGH_TOL = 1e-5  # at 1e-4, halves of real spectra stop while their components are still moving


@dataclass
class Series:
    """The fits of one tensor, which share its scan and its compression.

    Rough ones only serve to judge another model. They stop sooner, and have no history and no
    doubts. If an optional tensor has no observed entry, its results are None.
    """

    tensor: Any
    mask: Any
    ranks: Sequence[int]
    options: Options
    is_rough: bool = False
    is_optional: bool = False

    def drafts(self, options: Options) -> Callable[[int], Draft | None]:
        """For one rank after another, the highest first. Another kind of model has its own."""
        given = interpret(self.tensor, self.mask, entry_weights=options.entry_weights)
        if options.tied is not None:
            check = partial(tied.checked, options, given=given)
            return terms.drafts(check, tied.TiedFit, max(self.ranks))
        cores = Cores(max(self.ranks))
        data: Any = None

        def draft(rank: int) -> Draft | None:
            nonlocal data
            arguments = checked(options, rank, given, given.shape)
            # A stream's scan serves its compression.
            if data is None or not stored(data).is_at_hand:
                data = None
                data = opened(given, arguments)
            if self.is_optional and not stored(data).observed:
                return None
            shared = cores if stored(data).is_at_hand and arguments.memory_limit is None else None
            return Draft(arguments, data, partial(planned, data, arguments, cores=shared))

        return draft


def fit_all(all_series: Sequence[Series], *, is_quiet: bool = False) -> list[list[Any]]:
    """For each series, a record for each rank. The first has the largest tensor, and its options
    for threads, progress and time hold for all."""
    threads, clock = thread_count(all_series[0].options.n_threads), Clock()
    wanted = False if is_quiet else all_series[0].options.progress
    progress = SeriesProgress(wanted, [s.ranks for s in all_series], clock)
    try:
        batch = _Batch(all_series, threads, clock, progress)
        return with_threads(threads, lambda: jobs.run(batch.run()), clock.poll)
    finally:
        progress.close()


@dataclass
class _Batch:
    all_series: Sequence[Series]
    threads: int
    clock: Clock
    progress: SeriesProgress
    at_once: bool | None = None

    def run(self) -> Task[list[list[Any]]]:
        self._records: list[list[Any]] = [[None] * len(s.ranks) for s in self.all_series]
        tasks = self._tasks()
        first = next(tasks)  # which decides how they run

        def all_tasks() -> Iterator[Task[None]]:
            yield first
            yield from tasks

        yield from jobs.together(all_tasks(), at_once=bool(self.at_once))
        return self._records

    def _tasks(self) -> Iterator[Task[None]]:
        for series, records in zip(self.all_series, self._records, strict=True):
            options = replace(series.options, n_threads=self.threads, progress=False)
            drafts = series.drafts(options)
            # The longest fits come first, so that the short ones can fill the threads at the end.
            for place, rank in sorted(enumerate(series.ranks), key=lambda pair: -pair[1]):
                began = self.clock()
                if (draft := drafts(rank)) is None:
                    break
                arguments = draft.arguments
                if self.at_once is None:
                    count = arguments.n_starts * sum(len(s.ranks) for s in self.all_series)
                    unwatched = arguments.callback is None and arguments.max_time is None
                    self.at_once = unwatched and suits_a_thread_each(draft.data, arguments, count)
                if series.is_rough and arguments.tol_is_free and isinstance(arguments.method, Auto):
                    arguments.tol = max(arguments.tol, _ROUGH_TOL)
                effort = Effort.ROUGH if series.is_rough else Effort.THOROUGH
                fit = draft.plan(self.clock, among_others=self.at_once, began=began, effort=effort)
                yield self._noted(fit.run(), records, place, rank)
                del fit, draft

    def _noted(self, task: Task[Record], records: list[Any], place: int, rank: int) -> Task[None]:
        self.progress.begin(rank)
        records[place] = yield from task
        self.progress.end(rank)
