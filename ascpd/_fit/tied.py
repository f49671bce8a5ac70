"""``decompose(tied=...)``: a model of one term, some of whose modes use the same factor."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ascpd._data.losses.data import LossData
from ascpd._fit import doubts, entry
from ascpd._fit.arguments import Arguments, Options
from ascpd._fit.clock import Clock
from ascpd._fit.term_arguments import Model, TermArguments
from ascpd._fit.terms import TermsFit, opened
from ascpd._inputs import ties
from ascpd._inputs.given import Input, interpret
from ascpd._inputs.layout import Layout, Member
from ascpd._model.doubts import Doubt
from ascpd._model.labels import mode_labels
from ascpd._model.record import Record
from ascpd._model.similarity import match_score
from ascpd._model.ties import averaged
from ascpd._solvers.base import Factors
from ascpd.constraints import Constraint
from ascpd.constraints._argument import constraints_by_mode, named_modes

_FAR_FROM_SYMMETRIC = 0.25  # an asymmetry that is not put down to noise
# A lesser one is noise unless it makes up most of the squared error, of which noise gives half.
_NEARLY_SYMMETRIC = 0.05
_MOST_OF_THE_ERROR = 0.65
_ROUNDING_SHOWS = 2e-3  # below this error, a float32 model is measured after its rounding


def fit_tied(tensor: Any, rank: int, mask: Any, options: Options) -> Record:
    """Check the arguments of `decompose`, and fit."""
    clock, given = Clock(), interpret(tensor, mask, entry_weights=options.entry_weights)
    if not (groups := ties.tied_groups(options.tied, given)):
        return entry.fit(
            given, entry.checked(replace(options, tied=None), rank, given, given.shape), clock
        )
    arguments = checked(replace(options, tied=groups), rank, given)
    return entry.run(lambda: TiedFit(opened(arguments), arguments, clock), arguments.threads, clock)


def checked(options: Options, rank: int, given: Input) -> TermArguments:
    """The arguments, by factor. Each mode that is not tied has a factor of its own."""
    groups, count = ties.tied_groups(options.tied, given), len(given.shape)
    leaders = [next((g[0] for g in groups if mode in g), mode) for mode in range(count)]
    firsts = sorted(set(leaders))
    modes = tuple(map(firsts.index, leaders))
    sharing = [tuple(m for m in range(count) if leaders[m] == first) for first in firsts]

    untied = Arguments(replace(options, tied=None, constraint=None), rank, given.shape, given)
    for group in groups:
        if untied.fixed_modes.intersection(group) not in (set(), set(group)):
            raise ValueError(
                f"fixed_modes must hold all of the tied {ties.named(given, group)}, or none"
            )
    labels = ([mode_labels(given, mode) for mode in group] for group in sharing)
    layout = Layout(
        [Member("", given, modes, (None,) * count, untied.loss)],
        tuple(given.shape[first] for first in firsts),
        None,
        tuple(next((each for each in own if each is not None), None) for own in labels),
    )
    by_mode = constraints_of(options.constraint, given, groups)
    constraints = [by_mode[first] for first in firsts]
    fixed, init = {modes[mode] for mode in untied.fixed_modes}, untied.init
    if not isinstance(init, str):
        weights, factors = averaged(*init, modes)
        init = weights[None], factors
    return TermArguments(options, rank, layout, constraints, fixed, init)


class TiedFit(TermsFit):
    """Its record is that of an ordinary CP model, with equal factors for the tied modes."""

    @property
    def _member(self) -> Member:
        return self.arguments.layout.members[0]

    @property
    def _groups(self) -> ties.Groups:
        modes = self._member.modes
        groups = (tuple(at for at, m in enumerate(modes) if m == mode) for mode in sorted({*modes}))
        return [group for group in groups if len(group) > 1]

    def present(self, model: Model) -> tuple[np.ndarray, Factors]:
        return model[0][0], [model[1][mode].copy() for mode in self._member.modes]

    def _agreement(self, factors: Factors, best: Factors) -> float:
        return match_score(*([own[mode] for mode in self._member.modes] for own in (factors, best)))

    def _result(self) -> Record:
        record, member, part = super()._result(), self._member, self.problem.parts[0]
        model = self.finished(record.factors)
        record.weights, record.factors = self.present(model)
        record.dims, record.coords = member.given.dims, member.given.coords
        if part.data.single and record.relative_error < _ROUNDING_SHOWS and not record.estimated:
            record.relative_error = part.data.relative(self.measured(model)[0].squared_error)
        settings = record.settings
        settings["constraint"] = [settings["constraint"][mode] for mode in member.modes]
        fixed = settings["fixed_modes"]
        settings["fixed_modes"] = [at for at, mode in enumerate(member.modes) if mode in fixed]
        settings["tied"] = list(map(list, self._groups))
        return record

    def _doubts(self, result: Record) -> tuple[Doubt, ...]:
        # A slice that is empty along one tied mode may be seen along another.
        modes, unobserved = self._member.modes, self.problem.unobserved
        empty = {
            modes.index(m): rows for m, rows in unobserved.items() if m in self.problem.plan.free
        }
        own = replace(self.problem.parts[0], unobserved=empty, tol=self.problem.tol)
        return (*self._asymmetries(result), *doubts.doubts_of(own, result))

    def _asymmetries(self, result: Record) -> Iterator[Doubt]:
        given, swept = self._member.given, self.problem.parts[0].swept
        limit = swept.limit / swept.data.scale if isinstance(swept, LossData) else math.inf
        for group in self._groups:
            share = ties.asymmetry(given, group, limit)
            explains = share**2 > _MOST_OF_THE_ERROR * result.relative_error**2
            if share > (_NEARLY_SYMMETRIC if explains else _FAR_FROM_SYMMETRIC):
                yield Doubt(
                    f"the tensor is far from symmetric in the tied {ties.named(given, group)}: "
                    f"the part that no tied model can fit is about {share:.0%} of its norm; leave "
                    "them untied, or if only one triangle was measured, mark the other as missing"
                )


def constraints_of(
    constraint: object, given: Input, groups: ties.Groups
) -> list[Constraint | None]:
    """Each mode's. A dict need name only one of the modes that are tied."""
    count = len(given.shape)
    by_mode = constraints_by_mode(constraint, count, given.dims)
    for group in groups:
        first, *others = sorted(named_modes(constraint, count, given.dims) & {*group}) or group
        for mode in others:
            if by_mode[mode] != by_mode[first]:
                raise ValueError(
                    f"the tied {ties.named(given, (first, mode))} must have the same constraint, "
                    f"got {by_mode[first]!r} and {by_mode[mode]!r}"
                )
        by_mode = [by_mode[first] if mode in group else own for mode, own in enumerate(by_mode)]
    return by_mode
