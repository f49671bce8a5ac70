"""From what the user passed to a finished fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ascpd._data import Data, costs
from ascpd._data.data import Swept
from ascpd._data.dense.data import DenseData
from ascpd._data.group import ALONE, Group
from ascpd._data.losses.data import LossData, stored
from ascpd._data.losses.opening import prepare_for_loss
from ascpd._data.opening import prepare
from ascpd._data.sparse import arithmetic
from ascpd._data.terms import TermsData
from ascpd._fit import holes
from ascpd._fit.arguments import Arguments, Options
from ascpd._fit.checkpoint import Checkpoint
from ascpd._fit.clock import Clock
from ascpd._fit.driver import Fit
from ascpd._inputs.given import Input, interpret
from ascpd._methods import Auto, Sampled
from ascpd._model.record import Record
from ascpd._solvers import Cores, LossProblem, Problem
from ascpd._solvers.base import Effort
from ascpd._util import jobs
from ascpd._util.regions import Shape
from ascpd._util.threads import with_threads

_COST_PER_THREAD = 2e7  # of a sweep; one that is shared among more threads gains nothing by them


class Draft(NamedTuple):
    """A fit whose arguments are checked. `plan` takes a clock, and `planned`'s own keywords."""

    arguments: Arguments
    data: Any
    plan: Callable[..., Fit]


def fit_tensor(tensor: Any, rank: int, mask: Any, options: Options, prior: Any = None) -> Record:
    """Check the arguments of `decompose`, and fit."""
    clock = Clock()
    given = interpret(tensor, mask, entry_weights=options.entry_weights)
    arguments = checked(options, rank, given, given.shape)
    arguments.given_prior = prior
    return fit(given, arguments, clock)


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
    place: tuple[Shape, Shape] | None = None,
) -> Record:
    """Fit checked arguments. Under MPI, `place` is the whole shape and this slab's origin."""
    return run(
        lambda: planned(opened(given, arguments, group, place), arguments, clock),
        arguments.threads,
        clock,
    )


def run(plan: Callable[[], Fit], threads: int, clock: Clock) -> Record:
    """Make a fit of any kind and run it. Ctrl-C leaves with the model so far."""

    def work() -> Record:
        race = plan()
        try:
            return jobs.run(race.run())
        except KeyboardInterrupt as interrupt:
            if (result := race.interrupted()) is not None:
                interrupt.result = result  # type: ignore[attr-defined]
            raise

    return with_threads(threads, work, clock.poll)


def opened(
    given: Input,
    arguments: Arguments,
    group: Group = ALONE,
    place: tuple[Shape, Shape] | None = None,
) -> Data | LossData:
    """The scanned tensor, in the form that suits the method and the loss, whatever the rank."""
    if not arguments.is_plain:
        return prepare_for_loss(given, arguments.loss, arguments.memory_limit, group, place)
    # The methods that sample fibers have no pass over the tensor for a list to shorten.
    sweeps = not isinstance(arguments.method, Sampled)
    return prepare(
        given,
        arguments.memory_limit,
        group,
        place,
        may_list=sweeps,
        patterns=isinstance(arguments.method, Auto),
    )


def planned(
    swept: Data | LossData,
    arguments: Arguments,
    clock: Clock,
    cores: Cores | None = None,
    *,
    among_others: bool = False,
    began: float = 0.0,
    effort: Effort = Effort.USUAL,
) -> Fit:
    """The fit, with the defaults that the data decide. It may run at once `among_others`."""
    swept = swept.for_a_fit(arguments.is_nonnegative) if isinstance(swept, LossData) else swept
    problem, path = posed(swept, arguments, effort), arguments.checkpoint
    checkpoint = None if path is None else Checkpoint(path, swept, arguments)
    # A checkpoint brings back what was left to chance or to the data.
    restored = ("tol", "seed", "shrinkage", "learns_prior")
    problem = replace(problem, **{name: getattr(arguments, name) for name in restored})
    at_once = starts_run_at_once(swept, arguments, among_others)
    return Fit(problem, arguments, clock, checkpoint, at_once, cores, began)


def posed(swept: Data | LossData, arguments: Arguments, effort: Effort = Effort.USUAL) -> Problem:
    """What the starts work on. `arguments` gets the defaults that the data decide."""
    data = stored(swept)
    if data.scale != 1 and not any(arguments.plan.scale_free):
        raise ValueError(
            "with a penalty, or with the scale of every mode pinned, the tensor's largest "
            "entry must lie between 1e-60 and 1e60; rescale it"
        )
    if arguments.tol_is_free and (size := _equivalent_size(swept, arguments)):
        arguments.tol = max(arguments.tol, costs.default_tol([int(size)], arguments.rank))
    unobserved = holes.unobserved_slices(data)
    if arguments.shrinkage_is_free:
        free = list(arguments.plan.free)
        arguments.shrinkage = holes.default_shrinkage(data)
        arguments.learns_prior = holes.needs_a_prior(data, arguments.rank, free)
    if arguments.learns_prior and arguments.tol_is_free:
        arguments.tol = max(arguments.tol, holes.least_tol(data, arguments.rank))
    fields = (
        data, arguments.rank, arguments.plan, arguments.method, arguments.tol,
        arguments.target_error, arguments.init, arguments.seed, unobserved,
        arguments.shrinkage, arguments.learns_prior, effort, arguments.given_prior,
        holes.tempering(data, arguments.rank) if arguments.learns_prior else 1,
    )  # fmt: skip
    if isinstance(swept, LossData):
        return LossProblem(*fields, loss_data=swept)
    return Problem(*fields)


def _equivalent_size(swept: Data | LossData, arguments: Arguments) -> float:
    """Where a loss or holes make sweeps dearer, that of a tensor whose plain ones cost as much."""
    rank = arguments.rank
    if isinstance(swept, LossData) and not arguments.loss._of_counts:  # which drift too slowly
        return swept.sweep_cost(rank) / costs.contraction([1], rank)
    if isinstance(swept, DenseData) and swept.has_holes and isinstance(arguments.method, Auto):
        return swept.size * swept.sweep_cost(rank) / costs.sweep(swept.shape, rank)
    return 0


def starts_run_at_once(swept: Swept, arguments: Arguments, among_others: bool) -> bool:
    """Or else in turn."""
    in_turn = arguments.target_error is not None  # which may spare the later starts
    # The first start calibrates the loss for the others.
    in_turn |= isinstance(swept, LossData | TermsData) and swept.is_calibrated
    at_once = arguments.n_starts > 1 and not in_turn
    return at_once and (among_others or suits_a_thread_each(swept, arguments, arguments.n_starts))


def suits_a_thread_each(swept: Swept, arguments: Arguments, count: int) -> bool:
    """Whether that many descents should run at once. It decides the result's bits, and so takes no
    notice of a callback, a checkpoint or `max_time`."""
    if not (swept.is_small and isinstance(arguments.method, Auto)):
        return False
    calls_python = any(constraint._opaque for constraint in arguments.plan.free.values())
    useful_threads = min(arguments.threads, swept.sweep_cost(arguments.rank) / _COST_PER_THREAD)
    return not calls_python and arguments.memory_limit is None and 2 * count >= useful_threads
