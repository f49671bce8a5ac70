"""Data that is a sum of terms: tensors whose modes use the factors of one model."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ascpd import _native
from ascpd._data.data import Compression, Data, Sweepable
from ascpd._data.group import ALONE
from ascpd._data.losses.data import LossData, stored

Factors = list[np.ndarray]


@dataclass(frozen=True)
class Term:
    """A tensor, and how it enters the model. Each tuple has an entry for each of its modes."""

    swept: Data | LossData
    modes: tuple[int, ...]  # the model's factors
    rows: tuple[np.ndarray | None, ...]  # the rows of those that it has, or None for all
    carrier: int  # its mode that is multiplied by `unit`
    unit: float = 1.0
    weight: float = 1.0  # of its loss
    error_weight: float = 1.0  # of its squared error
    # Of a component's squared norm, in the rows that it lacks and in its own.
    prices: tuple[float, float] = (0.0, 0.0)

    @property
    def data(self) -> Data:
        return stored(self.swept)

    def taken(self, factors: Sequence[np.ndarray]) -> Factors:
        """Its rows of the model's factors."""
        pairs = zip(self.modes, self.rows, strict=True)
        return [factors[mode] if rows is None else factors[mode][rows] for mode, rows in pairs]

    def model(self, factors: Sequence[np.ndarray]) -> Factors:
        """The factors of its own CP model."""
        own = self.taken(factors)
        own[self.carrier] = own[self.carrier] * self.unit
        return own

    def seen(self, factor: int, length: int, empty: dict[int, np.ndarray]) -> np.ndarray:
        """Flags for the rows of a factor that it observes, given its `empty` slices by mode."""
        flags = np.zeros(length, bool)
        for at, (mode, rows) in enumerate(zip(self.modes, self.rows, strict=True)):
            if mode == factor:
                flags[np.delete(np.arange(length) if rows is None else rows, empty.get(at, []))] = (
                    True
                )
        return flags

    def native(self, source: _native.SweepSource, order: list[int]) -> _native.Term:
        """For sweeps that visit the model's factors in `order`."""
        uses = [
            _native.Use(mode, [] if rows is None else rows, self.unit if at == self.carrier else 1)
            for at, (mode, rows) in enumerate(zip(self.modes, self.rows, strict=True))
        ]
        first = self.modes.index(next(mode for mode in order if mode in self.modes))
        numbers = self.weight, self.error_weight, *self.prices
        return _native.Term(source, uses, first, self.modes[self.carrier], *numbers)


@dataclass
class _Sum:
    """The terms, each swept on its data or on a stand-in."""

    terms: list[Term]
    shape: tuple[int, ...]  # the lengths of the model's factors
    sweep_order: list[int]  # of those that are fitted
    movable: list[int]  # those whose scale may go to the carriers

    @property
    def _swept(self) -> Sequence[Sweepable | LossData]:
        return [term.swept for term in self.terms]

    def sweep_cost(self, rank: int) -> float:
        return sum(swept.sweep_cost(rank) for swept in self._swept)

    def sweep_source(self, rank: int, single: bool, *, may_copy: bool) -> _native.SweepSource:
        return _native.summed_source(
            [
                term.native(swept.sweep_source(rank, single, may_copy=may_copy), self.sweep_order)
                for term, swept in zip(self.terms, self._swept, strict=True)
            ],
            self.movable,
        )

    def residuals(self, factors: Factors) -> list[_native.Residual | None]:
        """Each term's, if its loss is plain least squares."""
        rank = factors[0].shape[1]
        return [
            None
            if isinstance(swept, LossData)
            else swept.residual(term.model(factors), swept.sweep_source(rank, True, may_copy=False))
            for term, swept in zip(self.terms, self._swept, strict=True)
        ]


@dataclass
class TermsData(_Sum):
    """`data.Data` describes the methods. It has those that the default method needs of terms."""

    scale: float = 1.0

    group = ALONE
    dims = coords = None
    single = False  # each term's model is rounded on its own

    @cached_property
    def size(self) -> int:
        return sum(term.data.size for term in self.terms)

    @cached_property
    def observed(self) -> int:
        return sum(term.data.observed for term in self.terms)

    @cached_property
    def energy(self) -> float:
        return sum(term.error_weight * term.data.energy for term in self.terms)

    @property
    def mostly_observed(self) -> bool:
        return 2 * self.observed >= self.size

    @property
    def is_at_hand(self) -> bool:
        return all(term.data.is_at_hand for term in self.terms)

    @property
    def is_small(self) -> bool:
        return all(term.swept.is_small for term in self.terms)

    @property
    def is_calibrated(self) -> bool:
        return any(isinstance(swept, LossData) and swept.is_calibrated for swept in self._swept)

    def relative(self, squared_error: float) -> float:
        return math.sqrt(squared_error / (self.energy or 1))

    def squared_error(self, factors: Sequence[np.ndarray], single: bool = False) -> float:
        return sum(
            term.error_weight * term.data.squared_error(term.model(factors), single)
            for term in self.terms
        )

    def unobserved_rows(
        self, empty_slices: Sequence[dict[int, np.ndarray]]
    ) -> dict[int, np.ndarray]:
        """The rows of the factors that no term observes, given each term's own by mode."""
        pairs = list(zip(self.terms, empty_slices, strict=True))
        seen = [
            np.any([term.seen(mode, length, empty) for term, empty in pairs], axis=0)
            for mode, length in enumerate(self.shape)
        ]
        return {mode: np.flatnonzero(~flags) for mode, flags in enumerate(seen) if not flags.all()}

    def leading_directions(self, mode: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Those of the weightiest term that uses the factor."""
        users = (term for term in self.terms if mode in term.modes)
        term = max(users, key=lambda each: (each.error_weight * each.data.energy, each.data.size))
        at = term.modes.index(mode)
        own = term.data.leading_directions(at, count, rng)
        directions = np.zeros((self.shape[mode], own.shape[1]))
        directions[slice(None) if term.rows[at] is None else term.rows[at]] = own
        return directions

    def thinned(self, mode: int, count: int, rng: np.random.Generator) -> None:
        return None

    def compressor(self, rank: int) -> "TermsCompressor":
        return TermsCompressor(self, rank)

    def on(self, cores: list[Compression | None]) -> "TermsCompression":
        """With those stand-ins for its terms."""
        return TermsCompression(self.terms, self.shape, self.sweep_order, self.movable, cores)


@dataclass
class TermsCompression(_Sum):
    """A core for each term that has one."""

    cores: list[Compression | None]

    tangent = None

    @property
    def _swept(self) -> Sequence[Sweepable | LossData]:
        return [core or term.swept for term, core in zip(self.terms, self.cores, strict=True)]

    @property
    def dropped(self) -> float:
        return sum(term.error_weight * core.dropped for term, core in self._compressed)

    def staleness(self, factors: Factors) -> float:
        return sum(
            t.error_weight * core.staleness(t.model(factors)) for t, core in self._compressed
        )

    @property
    def _compressed(self) -> list[tuple[Term, Compression]]:
        return [(term, core) for term, core in zip(self.terms, self.cores, strict=True) if core]


class TermsCompressor:
    """Compresses each term on its own, since a core's source takes factors of full length."""

    def __init__(self, data: TermsData, rank: int) -> None:
        self._data = data
        self._own = [term.swept.compressor(rank) for term in data.terms]
        paying = [(t, own) for t, own in zip(data.terms, self._own, strict=True) if own.may_pay]
        self.may_pay = bool(paying)
        self.core_share = max((own.core_share for _, own in paying), default=1.0)
        self.plan: Hashable = tuple(own.plan for own in self._own)

    def compress(
        self, allowance: float, fill: Factors | None, rng: np.random.Generator
    ) -> TermsCompression | None:
        """See `data.Compressor`."""
        data, cores = self._data, []
        for term, own in zip(data.terms, self._own, strict=True):
            share = allowance / len(data.terms) / term.error_weight
            filling = term.model(fill) if fill and term.data.observed < term.data.size else None
            cores.append(own.compress(share, filling, rng) if own.may_pay else None)
        return data.on(cores) if any(cores) else None
