"""From what the user passed to a finished fit."""

from dataclasses import replace
from typing import Any

from ascpd._data import Data, costs
from ascpd._data.group import ALONE, Group
from ascpd._data.losses.opening import prepare_for_loss
from ascpd._data.opening import prepare
from ascpd._data.sparse import arithmetic
from ascpd._fit.arguments import Arguments, Options
from ascpd._fit.driver import Clock, Fit
from ascpd._fit.lanes import lane_count
from ascpd._inputs.given import Input, interpret
from ascpd._methods import Auto, Sampled
from ascpd._model.record import Record
from ascpd._util.threads import single_threaded_blas


def fit_tensor(tensor: Any, rank: int, mask: Any, options: Options) -> Record:
    """Check the arguments of `decompose`, and fit."""
    clock = Clock()
    given = interpret(tensor, mask, entry_weights=options.entry_weights)
    return fit(given, checked(options, rank, given, given.shape), clock)


def checked(
    options: Options, rank: int, given: Input, shape: tuple[int, ...], group: Group = ALONE
) -> Arguments:
    """The arguments for a tensor of `shape`. A list's default `tol` goes by its entries."""
    # Weights of 0 and 1 are a mask, which plain least squares and the published methods can take.
    if all(group.gather(given.weights is None or given.weights.is_mask)):
        options = replace(options, entry_weights=None)
        given.weights = given.weights if given.weights and given.weights.has_zeros else None
    elif any(group.gather(given.weights is None)):
        raise ValueError("entry_weights must be given in every process, or in none")
    elif given.weights:
        given.weights = given.weights._replace(is_mask=False)  # other slabs have other weights
    arguments, sparse = Arguments(options, rank, shape, given), given.sparse
    counts = group.gather(0 if sparse is None else len(sparse.values))
    if sparse is not None and options.tol is None and isinstance(arguments.method, Auto):
        missing = sparse.unlisted == "missing"
        arguments.tol = arithmetic.default_tol(shape, sum(counts), missing, arguments.rank)
    return arguments


def fit(
    given: Input,
    arguments: Arguments,
    clock: Clock,
    group: Group = ALONE,
    place: tuple[tuple[int, ...], tuple[int, ...]] | None = None,
) -> Record:
    """Fit checked arguments. Under MPI, `place` is the whole shape and this slab's origin."""
    # The methods that sample fibers have no pass over the tensor for a list to shorten.
    sweeps = not isinstance(arguments.method, Sampled)
    lanes = lane_count(given, arguments, group)
    limit, threads = arguments.memory_limit, arguments.threads if lanes == 1 else 1
    data: Data
    if arguments.is_plain:
        data = prepare(given, limit, threads, clock.poll, group, place, may_list=sweeps)
    else:
        data = prepare_for_loss(given, arguments.loss, limit, threads, clock.poll, group, place)
        if arguments.tol_is_free:  # as for the tensor whose plain sweeps cost as much
            size = data.sweep_cost(arguments.rank) / costs.contraction([1], arguments.rank)
            arguments.tol = max(arguments.tol, costs.default_tol([int(size)], arguments.rank))
    with single_threaded_blas():
        return Fit(data, arguments, clock).run(lanes)
