"""From the arguments of `parafac2` to a finished fit."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from ascpd._data import costs
from ascpd._data.slices.data import SliceData
from ascpd._fit.arguments import Arguments, Options, listed_modes
from ascpd._fit.checkpoint import Checkpoint
from ascpd._fit.clock import Clock
from ascpd._fit.driver import Fit
from ascpd._fit.entry import run, starts_run_at_once
from ascpd._fit.parafac2_doubts import doubts_of
from ascpd._inputs.slice_models import stacked_model
from ascpd._inputs.slices import ROLES, GivenSlices
from ascpd._model import doubts, evolving
from ascpd._model.labels import mode_number
from ascpd._model.record import Record
from ascpd._solvers import Solver
from ascpd._solvers.parafac2.problem import EVOLVING, SCORES, Parafac2Problem, origin_of
from ascpd._solvers.parafac2.solver import Parafac2Solver
from ascpd._solvers.starts import Origin
from ascpd._util.checks import whole_number
from ascpd._util.jobs import Task
from ascpd._util.threads import thread_count
from ascpd.constraints import Constraint, Monotone, NonNegative, Orthogonal, Unimodal
from ascpd.constraints._argument import constraints_by_mode
from ascpd.losses import Squared

Model = tuple[np.ndarray, list[Any]]

_REFUSED = {
    "loss": "it minimizes the squared error",
    "entry_weights": "all observed entries count alike, though mask can hide some",
    "tied": "its modes have different parts to play",
    "method": "the published methods are for CP",
    "shrinkage": "it does not shrink components",
    "memory_limit": "it holds the slices in memory",
}


class Parafac2Fit(Fit):
    """The race of PARAFAC2's starts."""

    problem: Parafac2Problem

    def run(self) -> Task[Record]:
        return self._unstacked((yield from super().run()))

    def interrupted(self) -> Record | None:
        record = super().interrupted()
        if record is None:
            return None
        record.doubts = doubts.unsettled(record), *doubts.of_components(record)
        return self._unstacked(record)

    def _solver_maker(self) -> Callable[[Origin], Solver]:
        return partial(Parafac2Solver, self.problem)

    def _origin(self, number: int) -> Origin:
        return origin_of(self.problem, number)

    def _doubts(self, result: Record) -> tuple[str, ...]:
        return doubts_of(self.problem, result)

    def _shown(self, model: Model) -> Model:
        return _unstacked(self.problem.data, self.arguments, model)

    def _unstacked(self, record: Record) -> Record:
        given = self.problem.data.given
        record.weights, record.factors = self._shown((record.weights, record.factors))
        rows: Any = given.row_labels if any(own is not None for own in given.row_labels) else None
        coords = given.labels, rows, given.column_labels
        record.coords = coords if any(labels is not None for labels in coords) else None
        for name in ("method", "shrinkage", "learned_prior", "entry_weights"):
            record.settings.pop(name, None)
        return record


def fit_slices(
    given: GivenSlices,
    rank: Any,
    keywords: Mapping[str, Any],
    start: Callable[[SliceData], Model] | None = None,
    **extras: Any,
) -> Record:
    """Check the keywords, and fit. `start` makes stacked factors, in the place of `init`."""
    clock, options = Clock(), as_options(keywords)

    def plan() -> Fit:
        data = SliceData(given)
        init = options.init
        if start or not isinstance(init, str):
            init = start(data) if start else stacked_for(init, data, "init")
        return planned(data, checked(replace(options, init=init), rank, data), clock, **extras)

    return run(plan, thread_count(options.n_threads), clock)


def as_options(keywords: Mapping[str, Any]) -> Options:
    """Those of `decompose`, of which PARAFAC2 takes some only at their defaults."""
    for name in keywords.keys() - {field.name for field in fields(Options)}:
        raise TypeError(f"parafac2() got an unexpected keyword argument {name!r}")
    for name in keywords.keys() & _REFUSED.keys():
        value, default = keywords[name], getattr(Options, name)
        is_usual = value is None or (isinstance(value, str) and value == default)
        if not (is_usual or isinstance(value, Squared)):
            raise ValueError(f"PARAFAC2 cannot take {name}: {_REFUSED[name]}; leave it out")
    taken = {name: value for name, value in keywords.items() if name not in _REFUSED}
    return Options(**{"init": "svd", **taken})


def mode_of(mode: Any, dims: tuple[str, ...], name: str) -> int:
    """A mode by its number, its own name, or its part in the model."""
    if isinstance(mode, str) and mode not in dims and mode in (*ROLES, "scores"):
        return SCORES if mode == "scores" else ROLES.index(mode)
    return mode_number(mode, dims, len(dims), name)


def constraints_of(constraint: Any, dims: tuple[str, ...]) -> list[Constraint | None]:
    """Each mode's constraint. The scores are nonnegative unless it names them."""
    if constraint is None or isinstance(constraint, Mapping):
        keys = [mode_of(key, dims, "each of constraint's keys") for key in constraint or {}]
        if len(set(keys)) < len(keys):
            raise ValueError(f"constraint names a mode twice, among {list(constraint or ())}")
        constraint = {
            SCORES: NonNegative(),
            **dict(zip(keys, (constraint or {}).values(), strict=True)),
        }
    scores, evolving, shared = constraints_by_mode(constraint, len(dims), dims)
    if (shape := evolving and evolving._simplified()) and not (
        shape._is_cone()
        and getattr(shape, "axis", "columns") == "columns"
        and not isinstance(shape, Orthogonal)
    ):
        raise ValueError(
            f"PARAFAC2 cannot take the constraint {evolving!r} on the evolving mode, which takes "
            "NonNegative, Unimodal, Monotone and TopK by columns; give a {mode: constraint} dict "
            "to constrain only the other modes"
        )
    if shape and not (scores and scores._is_nonnegative()):
        raise ValueError(
            f"the constraint {evolving!r} on the evolving mode needs nonnegative scores, but they "
            f"have the constraint {scores!r}; give a dict such as {{'evolving': ...}}"
        )
    return [scores, evolving, shared]


def checked(options: Options, rank: Any, data: SliceData) -> Arguments:
    """The arguments for those slices. A given `init` must have the stacked factors."""
    if whole_number(rank, "rank", 1) > data.shape[2]:
        raise ValueError(f"rank must be at most the number of columns, {data.shape[2]}, got {rank}")
    if not isinstance(options.init, str) and (found := len(options.init[0])) != rank:
        raise ValueError(f"init must have {rank} components, as the rank says, got {found}")
    constraint = constraints_of(options.constraint, data.dims)
    named = listed_modes(options.fixed_modes)
    fixed = [mode_of(mode, data.dims, "each of fixed_modes") for mode in named]
    options = replace(options, constraint=constraint, fixed_modes=fixed)
    arguments = Arguments(options, rank, data.shape, data)  # type: ignore[arg-type]
    if arguments.tol_is_free:
        arguments.tol = costs.default_tol([data.entries], arguments.rank)
    return arguments


def planned(
    data: SliceData,
    arguments: Arguments,
    clock: Clock,
    *,
    among_others: bool = False,
    began: float = 0.0,
    **extras: Any,
) -> Parafac2Fit:
    """The fit, which may run at once `among_others`. `extras` are fields of its problem."""
    if data.scale != 1 and arguments.plan.has_penalty:
        raise ValueError(
            "with a penalty, the slices' largest entry must lie between 1e-60 and 1e60; "
            "rescale them"
        )
    if EVOLVING in arguments.fixed_modes and "mixing" not in extras:
        raise ValueError(
            "fixed_modes cannot hold the evolving mode, whose profiles belong to their slices; "
            "result.project scores slices with a fitted model"
        )
    swept: Any = data
    path = arguments.checkpoint
    checkpoint = None if path is None else Checkpoint(path, swept, arguments)
    problem = Parafac2Problem(
        data, arguments.rank, arguments.plan, arguments.method, arguments.tol,
        arguments.target_error, arguments.init, arguments.seed, **extras,
    )  # fmt: skip
    at_once = starts_run_at_once(swept, arguments, among_others)
    return Parafac2Fit(problem, arguments, clock, checkpoint, at_once, began=began)


def stacked_for(model: Any, data: SliceData, name: str) -> Model:
    """A given model's weights and stacked factors, for the rows that the data keeps."""
    weights, (scores, stack, shared) = stacked_model(model, data.given, name)
    return weights, [scores, stack if data.kept is None else stack[data.kept], shared]


def _unstacked(data: SliceData, arguments: Arguments, model: Any) -> Model:
    """With a factor of unit columns for each slice, which has the rows that were left out too."""
    weights, (scores, stack, shared) = model
    if arguments.plan.scale_free[EVOLVING]:
        gain = math.sqrt(len(scores))  # it is the whole stack that has them
        weights, stack = weights / gain, stack * gain
    if data.kept is None:
        return weights, [scores, evolving.split(stack, data.lengths), shared]
    parts, profiles = evolving.split(stack, data.lengths), []
    keeps_order = isinstance(arguments.plan.given[EVOLVING], Unimodal | Monotone)
    for part, kept in zip(parts, evolving.split(data.kept, data.given.lengths), strict=True):
        rows = part[np.maximum(np.cumsum(kept) - 1, 0)]  # each repeats the one before it
        profiles.append(rows if keeps_order else np.where(kept[:, None], rows, 0))
    return weights, [scores, profiles, shared]
