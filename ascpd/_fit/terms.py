"""The fit of a model that is a sum of terms, by the default method and the usual race of starts."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from ascpd._data import Data
from ascpd._data.losses.data import LossData, stored
from ascpd._data.terms import Term, TermsData
from ascpd._fit import entry, holes
from ascpd._fit.checkpoint import Checkpoint
from ascpd._fit.clock import Clock
from ascpd._fit.driver import Fit
from ascpd._fit.term_arguments import Model, TermArguments
from ascpd._inputs.layout import Member, naming
from ascpd._model.record import Record
from ascpd._solvers import Cores, Problem
from ascpd._solvers.base import Effort, Factors, Measurement
from ascpd._solvers.final import weighted
from ascpd._solvers.terms_problem import TermsProblem
from ascpd._util import jobs
from ascpd._util.norms import column_norms

_SAFE_ENERGIES = (1e-130, 1e130)  # of a weighted term, so that its square stays within float64
_HEAVY_LOAD = 0.1  # numbers in the model for each observed entry; fewer hardly need a prior
_ROUNDED_BOUND = 1 + 1e-5  # a norm of 1, after rounding to float32


def opened(arguments: TermArguments) -> list[Data | LossData]:
    """Each term's scanned tensor, whatever the rank."""
    tensors = []
    for member, given, part in zip(
        arguments.layout.members, arguments.givens, arguments.parts, strict=True
    ):
        with naming(member.name):
            tensors.append(swept := entry.opened(given, part))
            if isinstance(swept, LossData) and not swept.has_full_sweeps:
                raise ValueError(
                    f"loss={member.loss._name!r} could only sample the zeros of a sparse tensor of "
                    f"shape {member.given.shape}, which tied modes and coupled blocks do not "
                    "allow; choose 'squared' or 'poisson'"
                )
    return tensors


def drafts(
    check: Callable[[int], TermArguments], fit: type["TermsFit"], most: int
) -> Callable[[int], entry.Draft]:
    """For fits at ranks up to `most`, which share the scans and compressions of data at hand."""
    cores = Cores(most)
    kept: list[Data | LossData] = []

    def draft(rank: int) -> entry.Draft:
        arguments = check(rank)
        tensors = kept or opened(arguments)
        shares = all(stored(swept).is_at_hand for swept in tensors)
        kept[:] = tensors if shares else []
        shared = cores if shares and arguments.memory_limit is None else None
        costliest = max(tensors, key=lambda swept: (not swept.is_small, swept.sweep_cost(rank)))
        return entry.Draft(arguments, costliest, partial(fit, tensors, arguments, cores=shared))

    return draft


class TermsFit(Fit, ABC):
    """The race runs on the model's factors. A subclass gives its result the form that users see."""

    problem: TermsProblem
    arguments: TermArguments

    def __init__(
        self,
        tensors: Sequence[Data | LossData],
        arguments: TermArguments,
        clock: Clock,
        cores: Cores | None = None,
        *,
        among_others: bool = False,
        began: float = 0.0,
        effort: Effort = Effort.USUAL,
    ) -> None:
        parts = [_part(tensors[at], arguments, at, clock) for at in range(len(tensors))]
        data = _summed(parts, arguments)
        if arguments.shrinkage_is_free:
            arguments.shrinkage = float(len(parts) > 1 or any(data.terms[0].prices))
        if arguments.tol_is_free:
            arguments.tol = max(
                arguments.tol if effort is Effort.ROUGH else 0, *(p.tol for p in parts)
            )
        swept: Any = data  # it has as much of `Data` as the default method needs of terms
        path = arguments.checkpoint
        checkpoint = None if path is None else Checkpoint(path, swept, arguments)
        problem = TermsProblem(
            data, arguments.rank, arguments.plan, arguments.method, arguments.tol,
            arguments.target_error, _init(data, arguments), arguments.seed,
            data.unobserved_rows([part.unobserved for part in parts]), effort=effort, parts=parts,
            prunes=len(parts) > 1 and arguments.shrinkage > 0,
        )  # fmt: skip
        at_once = entry.starts_run_at_once(swept, arguments, among_others)
        super().__init__(problem, arguments, clock, checkpoint, at_once, cores, began)

    @abstractmethod
    def present(self, model: Model) -> Any:
        """As a callback gets it."""

    def finished(self, factors: Factors) -> Model:
        """The normalized model in the user's units and precision, its largest component first."""
        data, plan = self.problem.data, self.problem.plan
        dtype = np.dtype(np.float32 if all(term.data.single for term in data.terms) else np.float64)
        with np.errstate(all="ignore"):  # a column may be 0, and the weights are checked below
            weights, factors = plan.normalized(factors, dtype)
        weights = weights * [[term.unit] for term in data.terms]
        order = np.arange(self.problem.rank)
        if not any(item is None or item._opaque for item in plan.effective):
            order = np.argsort(-self._energies(weights, factors), kind="stable")
        with np.errstate(over="ignore"):
            weights = (weights / [[term.data.scale] for term in data.terms]).astype(dtype)
        if not np.isfinite(weights).all():
            raise ValueError(f"the fitted weights are not finite in {dtype}; scale the data down")
        return weights[:, order], [factor[:, order].astype(dtype, order="C") for factor in factors]

    def of_term(self, model: Model, at: int) -> tuple[np.ndarray, Factors]:
        """The weights, and the factors as the term's own problem has them."""
        rows = [np.ones((1, self.problem.rank))] * len(self.problem.parts)
        return model[0][at], self.problem.data.terms[at].taken([*model[1], *rows])

    def measured(self, model: Model) -> list[Measurement]:
        """Each term's share of that very model, after its rounding."""
        return [
            part.measure(weighted(part, *self.of_term(model, at)), None)
            for at, part in enumerate(self.problem.parts)
        ]

    def _result(self) -> Record:
        record = super()._result()
        del record.settings["terms"]
        return record

    def _energies(self, weights: np.ndarray, factors: Factors) -> np.ndarray:
        total = np.zeros(self.problem.rank)
        for at, term in enumerate(self.problem.data.terms):
            own, taken = self.of_term((weights, factors), at)
            total += (math.sqrt(term.error_weight) * own * math.prod(map(column_norms, taken))) ** 2
        return total

    def _shown(self, model: Model) -> Any:
        return self.present(self.finished(model[1]))


def _part(swept: Data | LossData, arguments: TermArguments, at: int, clock: Clock) -> Problem:
    """A term's own problem. An open threshold of Huber's is that of a fit of the term alone."""
    own = arguments.parts[at]
    with naming(arguments.layout.members[at].name):
        if isinstance(swept, LossData):
            if swept.finds_threshold:
                alone = entry.planned(swept, own, clock)
                jobs.run(alone.run())
                found = cast(LossData, alone.problem.swept)
                swept = found.at_threshold(found.threshold)
            is_nonnegative = all(
                arguments.plan.nonnegative[mode] for mode in arguments.plan.terms[at]
            )
            swept = swept.for_a_fit(is_nonnegative)
        return entry.posed(swept, own)


def _summed(parts: list[Problem], arguments: TermArguments) -> TermsData:
    plan, members = arguments.plan, arguments.layout.members
    terms = [
        _term(member, part, modes, modes.index(carrier))
        for member, part, modes, carrier in zip(
            members, parts, plan.terms, plan.term_carriers, strict=True
        )
    ]
    terms = [_priced(term, part, parts, arguments) for term, part in zip(terms, parts, strict=True)]
    shape = (*arguments.layout.shape, *[1] * (len(plan.specs) - plan.named))
    # The largest term keeps the order in which its passes serve the most modes.
    by_size = sorted(terms, key=lambda term: -term.data.size)
    order = list(dict.fromkeys(t.modes[at] for t in by_size for at in t.data.sweep_order))
    # A tied factor's step is only about right, and the exact ones that follow mend its scale.
    order.sort(key=lambda mode: (all(t.modes.count(mode) < 2 for t in terms), mode >= plan.named))
    scale = 1.0 if members[0].name else terms[0].data.scale
    if scale != 1 and plan.has_penalty:
        raise ValueError(
            "with a penalty, the tensor's largest entry must lie between 1e-60 and 1e60; rescale it"
        )
    return TermsData(
        terms, shape, [mode for mode in order if mode in plan.free], plan.movable, scale
    )


def _term(member: Member, part: Problem, modes: tuple[int, ...], carrier: int) -> Term:
    # A sum of equations has no place for the joint step of counts.
    swept: Any = part.swept.for_rough_steps() if isinstance(part.swept, LossData) else part.swept
    data, rows = stored(swept), (*member.rows, None)[: len(modes)]
    if member.weight is None:
        energy = data.energy or 1
        # Outliers may hold nearly all of the energy, but the model does not follow them.
        typical = part.loss_energy / part.curvature if part.loss_energy else energy
        unit = math.sqrt(typical) if member.loss._degree else 1.0
        return Term(swept, modes, rows, carrier, unit, 1 / (part.loss_energy or 1), 1 / energy)
    if not member.name:  # a lone tensor, whose model is in its own units
        return Term(swept, modes, rows, carrier)
    weights = [member.weight]
    for _ in range(2):
        weights.append(weights[-1] / data.scale)
    if data.energy and not _SAFE_ENERGIES[0] < weights[2] * data.energy < _SAFE_ENERGIES[1]:
        raise ValueError(
            f"block {member.name!r} is too far from unit size to count with the weight "
            f"{member.weight:g}; rescale it, or use block_weights='equal'"
        )
    return Term(swept, modes, rows, carrier, data.scale, weights[member.loss._degree], weights[2])


def _priced(term: Term, part: Problem, parts: list[Problem], arguments: TermArguments) -> Term:
    """At a shrinkage of 1 and a heavy load, the prices amount to a Gaussian prior that expects each
    component to have an even share of the term's energy. By default, few holes get less."""
    shape, free = arguments.layout.shape, arguments.plan.free
    numbers = arguments.rank * sum(length for mode, length in enumerate(shape) if mode in free)
    load = min(numbers / sum(each.data.observed for each in parts), 1)
    level = part.swept.level if isinstance(part.swept, LossData) else 0
    price = (
        load
        * min(load / _HEAVY_LOAD, 1)
        / ((part.mean_square + level**2) * part.data.size or math.inf)
    )
    if not arguments.shrinkage_is_free:
        return replace(term, prices=(arguments.shrinkage * price,) * 2)
    own = price * min((1 - part.coverage) / holes.MANY_HOLES, 1)
    lengths = zip(term.modes, term.data.shape, strict=True)
    lacks_rows = any(mode < len(shape) and length < shape[mode] for mode, length in lengths)
    return replace(term, prices=(price if lacks_rows else own, own))


def _init(data: TermsData, arguments: TermArguments) -> str | tuple[np.ndarray, Factors]:
    """A given start, with each term's weights in its carrier."""
    if isinstance(arguments.start, str):
        return arguments.start
    plan, (weights, given) = arguments.plan, arguments.start
    factors = [factor.astype(np.float64) for factor in given]
    factors += [np.ones((1, arguments.rank))] * (len(data.shape) - len(given))
    for term, own, carrier in zip(data.terms, weights, plan.term_carriers, strict=True):
        factors[carrier] = factors[carrier] * (own * np.float64(term.data.scale) / term.unit)
    bounded = (m for m, item in plan.free.items() if item._is_cone() and not plan.scale_free[m])
    if any(column_norms(factors[mode]).max() > _ROUNDED_BOUND for mode in bounded):
        factors = plan.rescaled(factors)
    return np.full(arguments.rank, 1 / data.scale), factors
