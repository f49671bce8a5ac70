"""From the arguments of `couple` to a finished fit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ascpd._fit import doubts as fit_doubts
from ascpd._fit.arguments import Options, listed_modes
from ascpd._fit.clock import Clock
from ascpd._fit.entry import run
from ascpd._fit.term_arguments import Model, TermArguments
from ascpd._fit.terms import TermsFit, opened
from ascpd._inputs import coupling
from ascpd._inputs.layout import Layout
from ascpd._inputs.matching import Mode, Rule, match, modes_of_model
from ascpd._model import coupled, doubts
from ascpd._model.coupled import CoupledRecord
from ascpd._model.doubts import Doubt
from ascpd._model.forms import as_model
from ascpd._model.record import Record
from ascpd._solvers.base import Factors, Measurement
from ascpd._solvers.final import weighted
from ascpd.constraints import Constraint
from ascpd.constraints._argument import constraints_by_mode

_STARTING_FACTOR = Rule(may_lack=True, may_add=True, unrelated="accept")
_FIXED_FACTOR = Rule(may_add=True)


def fit_blocks(blocks: Any, rank: int, mask: Any, block_weights: Any, options: Options) -> Any:
    """Check the arguments, and fit."""
    clock, layout = Clock(), laid_out(blocks, mask, block_weights, options)
    arguments = checked(options, rank, layout)
    return run(lambda: CoupledFit(opened(arguments), arguments, clock), arguments.threads, clock)


def laid_out(blocks: Any, mask: Any, block_weights: Any, options: Options) -> Layout:
    """The blocks, matched with one another."""
    given = coupling.opened_blocks(blocks, mask, options.entry_weights)
    names = list(given)
    losses = coupling.losses_by_block(options.loss, names)
    layout = coupling.layout_of(given, losses, coupling.weights_by_block(block_weights, names))
    coupling.require_coupled(layout)
    return layout


def checked(options: Options, rank: int, layout: Layout) -> TermArguments:
    """The arguments, by factor."""
    dims = layout.dims or ()
    if options.tied is not None:
        raise ValueError(f"coupled blocks cannot have tied modes, got tied={options.tied!r}")
    fixed = listed_modes(options.fixed_modes)
    if not all(dim in dims for dim in fixed):
        raise ValueError(f"fixed_modes must be among the names {dims}, got {options.fixed_modes!r}")
    modes = {dims.index(dim) for dim in fixed}
    start = (
        options.init if isinstance(options.init, str) else _start(options.init, layout, modes, rank)
    )
    return TermArguments(options, rank, layout, constraints_of(options, dims), modes, start)


def constraints_of(options: Options, dims: tuple[str, ...]) -> list[Constraint | None]:
    """Each factor's. Numbers could be taken for the modes of one block, and so are refused."""
    given = options.constraint
    keys = given if isinstance(given, Mapping) else ()
    if isinstance(given, list | tuple) or not all(key in dims for key in keys):
        raise ValueError(
            f"constraint must be one for all modes, or a dict by the names {dims}, such as "
            f"{{{dims[0]!r}: 'nonnegative'}}, got {given!r}"
        )
    return constraints_by_mode(given, len(dims), dims)


class CoupledFit(TermsFit):
    """Its result is a `CoupledRecord`."""

    def present(self, model: Model) -> dict[str, tuple[np.ndarray, Factors]]:
        members, (weights, factors) = self.arguments.layout.members, model
        return {
            member.name: (own, [factors[mode] for mode in member.modes])
            for member, own in zip(members, weights, strict=True)
        }

    def _agreement(self, factors: Factors, best: Factors) -> float:
        models = (self.present(self.finished(own)).values() for own in (factors, best))
        return coupled.match_score(*map(list, models))

    def _result(self) -> Any:
        record, layout = super()._result(), self.arguments.layout
        model = self.finished(record.factors)
        measured = self.measured(model)
        record.relative_error = self.problem.data.relative(self.problem.total(measured)[1])
        blocks = {
            member.name: self._block(record, at, model, measured[at])
            for at, member in enumerate(layout.members)
        }
        dims, settings = layout.dims or (), record.settings
        record.factors, record.dims, record.coords = model[1], dims, layout.coords
        settings["model"] = "coupled"
        del settings["noise_variance"]  # each block has its own
        settings["constraint"] = dict(zip(dims, settings["constraint"], strict=True))
        settings["fixed_modes"] = [dims[mode] for mode in settings["fixed_modes"]]
        settings["loss"], *others = (block.settings["loss"] for block in blocks.values())
        if any(other != settings["loss"] for other in others):
            del settings["loss"]
        settings["block_weights"] = dict(zip(blocks, self._weights_in_user_units(), strict=True))
        return coupled.assembled(record, blocks)

    def interrupted(self) -> Record | None:
        record: Any = super().interrupted()
        for each in (record, *record.blocks.values()) if record else ():
            each.doubts = (str(doubts.unsettled(each)),)
        return record  # type: ignore[no-any-return]

    def _block(self, whole: Record, at: int, model: Model, measured: Measurement) -> Record:
        layout, part = self.arguments.layout, self.problem.parts[at]
        loss = part.loss_for(weighted(part, *self.of_term(model, at)))
        weights, factors = self.present(model)[layout.members[at].name]
        modes, settings = layout.members[at].modes, whole.settings
        coords = tuple(layout.coords[mode] for mode in modes)
        own = {
            "loss": loss._describe(),
            "noise_variance": part.in_user_units(2 * max(measured.loss, 0) / part.data.observed),
            "entry_weights": self.arguments.parts[at].is_weighted,
            "constraint": [settings["constraint"][mode] for mode in modes],
            "fixed_modes": [n for n, mode in enumerate(modes) if mode in settings["fixed_modes"]],
        }
        return Record(
            weights=weights,
            factors=factors,
            relative_error=part.data.relative(measured.squared_error),
            objective=part.in_user_units(measured.loss + part.clipped_loss),
            history=[],
            converged=whole.converged,
            stop_reason=whole.stop_reason,
            settings={**settings, **own},
            dims=tuple((layout.dims or ())[mode] for mode in modes),
            coords=coords if any(labels is not None for labels in coords) else None,
        )

    def _weights_in_user_units(self) -> Iterator[float]:
        for term, part in zip(self.problem.data.terms, self.problem.parts, strict=True):
            yield math.prod([term.data.scale] * part.loss._degree, start=term.weight)

    def _doubts(self, result: Any) -> tuple[Doubt, ...]:
        """Each block's model gets those of the whole, and its own."""
        blocks = result.blocks
        parts = [tuple(self._of_block(result, at, own)) for at, own in enumerate(blocks.values())]
        whole = tuple(self._of_whole(result))
        # A component that has run away dwarfs the shares of the others.
        if not any(isinstance(doubt, fit_doubts.Runaway) for own in parts for doubt in own):
            whole += tuple(self._of_shares(result))
        found = list(whole)
        for (name, block), own in zip(blocks.items(), parts, strict=True):
            block.doubts = tuple(map(str, (*whole, *own)))
            found += [type(doubt)(f"in block {name!r}, {doubt}") for doubt in own]
        return tuple(found)

    def _of_whole(self, result: CoupledRecord) -> Iterator[Doubt]:
        problem, layout = self.problem, self.arguments.layout
        whole = coupled.overview(result)
        for mode, rows in problem.unobserved.items():
            if mode in problem.plan.free:
                yield doubts.empty_slices(whole, mode, rows)
        yield from fit_doubts.endless_descent(problem, whole)
        yield from doubts.zero_components(whole.weights > 0)
        yield from fit_doubts.zero_model(problem, whole)
        yield from doubts.rival_starts(whole, sum(layout.shape) / problem.data.size)

    def _of_shares(self, result: CoupledRecord) -> Iterator[Doubt]:
        layout, plan, whole = self.arguments.layout, self.problem.plan, coupled.overview(result)
        for mode, dim in enumerate(layout.dims or ()):
            if mode in plan.free:
                yield from coupled.unseen_scores(result, dim, self.seen(mode), whole)
        # A matrix's own factor can make up for any mixing of the columns of its other one.
        rotates = [
            sum(layout.shape[mode] > 1 for mode in member.modes) <= 2
            and carrier < plan.named
            and set(member.modes) <= set(plan.unconstrained)
            for member, carrier in zip(layout.members, plan.term_carriers, strict=True)
        ]
        held = coupled.holders(list(result.blocks.values()))
        loose = ~held[np.logical_not(rotates)].any(axis=0) & (whole.weights > 0)
        if loose.any() and result.rank > 1:
            yield Doubt(
                f"{doubts.components(np.flatnonzero(loose), 'belongs', 'belong')} almost wholly to "
                "matrices, in which mixtures with other components fit as well, so those blocks' "
                "own factors and shares are not determined; try a constraint such as 'nonnegative'"
            )

    def _of_block(self, result: CoupledRecord, at: int, block: Record) -> Iterator[Doubt]:
        # Its own modes may hold anything for the components that it hardly has.
        held = coupled.holders(list(result.blocks.values()))[at]
        block = replace(block, weights=block.weights * held, history=result.history)
        part, term = self.problem.parts[at], self.problem.data.terms[at]
        yield from doubts.degeneracy(block)
        yield from doubts.named_spectra(block)
        yield from part.caveats(block)
        pairs = zip(block.factors, term.rows, strict=False)
        own = [factor if rows is None else factor[rows] for factor, rows in pairs]
        yield from fit_doubts.runaways(part, replace(block, factors=own))

    def seen(self, mode: int) -> dict[str, np.ndarray]:
        """For each block that has the mode, flags for the rows in which it observes anything."""
        terms = zip(
            self.arguments.layout.members, self.problem.data.terms, self.problem.parts, strict=True
        )
        return {
            member.name: term.seen(mode, self.problem.data.shape[mode], part.unobserved)
            for member, term, part in terms
            if mode in term.modes
        }


def _start(init: Any, layout: Layout, fixed: set[int], rank: int) -> Model:
    """From an earlier result or a dict of the blocks' models, matched by name and label."""
    models = init.blocks if isinstance(init, CoupledRecord) else init
    names, dims = [member.name for member in layout.members], layout.dims or ()
    if not isinstance(models, Mapping) or not set(names) <= set(models):
        raise ValueError(
            "init must be 'random', 'svd', an earlier result or a dict of models, with a model for "
            f"each of the blocks {tuple(names)}, got "
            f"{tuple(models) if isinstance(models, Mapping) else type(init).__name__}"
        )
    rows = []
    factors: dict[int, np.ndarray] = {}
    for member in layout.members:
        model, name = models[member.name], f"init[{member.name!r}]"
        weights, own = as_model(model, name)
        modes = tuple(Mode(dims[mode], layout.coords[mode]) for mode in member.modes)
        rules: Any = [_FIXED_FACTOR if mode in fixed else _STARTING_FACTOR for mode in member.modes]
        own = match(modes_of_model(model), modes, rules, name, "the blocks").factors(own)
        wanted, found = (
            [(layout.shape[mode], rank) for mode in member.modes],
            [f.shape for f in own],
        )
        if found != wanted:
            raise ValueError(f"{name}'s factors must have the shapes {wanted}, got {found}")
        for mode, factor in zip(member.modes, own, strict=True):
            # A shared mode starts as its first block has it, and the others bring only their scale.
            first = factors.setdefault(mode, factor).astype(np.float64)
            squares = (first * first).sum(axis=0)
            weights = weights * ((factor * first).sum(axis=0) / np.where(squares > 0, squares, 1))
        rows.append(weights)
    return np.array(rows), [factors[mode] for mode in range(len(dims))]
