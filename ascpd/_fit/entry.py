"""From what the user passed to a finished fit."""

from typing import Any

from ascpd._data.group import ALONE, Group
from ascpd._data.inputs import Input, interpret
from ascpd._data.opening import attach
from ascpd._fit.arguments import Arguments, Options
from ascpd._fit.driver import Clock, Fit
from ascpd._model.record import Record
from ascpd._util.memory import working_limit
from ascpd._util.threads import single_threaded_blas


def fit_tensor(tensor: Any, rank: int, mask: Any, options: Options) -> Record:
    """Check the arguments of `decompose`, and fit."""
    clock = Clock()
    given = interpret(tensor, mask)
    return fit(given, Arguments(options, rank, given.shape, given.dims), clock)


def fit(
    given: Input,
    arguments: Arguments,
    clock: Clock,
    group: Group = ALONE,
    place: tuple[tuple[int, ...], tuple[int, ...]] | None = None,
) -> Record:
    """Fit checked arguments. Under MPI, `place` is the whole shape and this slab's origin."""
    limit = working_limit(arguments.memory_limit, given.nbytes)
    data = attach(given, limit, arguments.threads, clock.poll, group, place)
    data.scan()
    with single_threaded_blas():
        return Fit(data, arguments, clock).run()
