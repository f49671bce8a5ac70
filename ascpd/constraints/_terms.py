"""Where scale and sign may live in a model whose factors serve several terms, or several modes.

Each term has a carrier: a factor that only it uses, and only once, which holds the term's weights
on the components. A term that has no such mode is given one of length 1.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ascpd._model.mode_names import Coords
from ascpd._model.signs import leans
from ascpd._native import Scale
from ascpd._util.norms import column_norms, safe_norms
from ascpd.constraints._base import LOOSE, Constraint
from ascpd.constraints._bounds import UNCONSTRAINED, NonNegative
from ascpd.constraints._plan import ConstraintPlan

Factors = list[np.ndarray]


@dataclass(frozen=True)
class TermsPlan(ConstraintPlan):
    """Its modes are the model's factors: `named` of the user's, and then the rows of weights."""

    terms: tuple[tuple[int, ...], ...]  # the factor of each of a term's modes
    term_carriers: tuple[int, ...]
    named: int

    @cached_property
    def scales(self) -> list[Scale]:
        """Scale that leaves a shared factor must go to all its terms, as only `rescaled` knows."""
        return [Scale.PINNED] * len(self.specs)

    @property
    def movable(self) -> list[int]:
        """The modes whose scale may go to their terms' carriers at any time."""
        pairs = list(zip(self.terms, self.term_carriers, strict=True))
        return [
            mode
            for mode, is_free in enumerate(self.scale_free)
            if is_free and all(c != mode and self.scale_free[c] for t, c in pairs if mode in t)
        ]

    def relaxed(self, shape: tuple[int, ...], rank: int) -> TermsPlan:
        signs = [NonNegative() if sign else UNCONSTRAINED for sign in self.nonnegative]
        specs, free = tuple(item._spec() for item in signs), (True,) * len(signs)
        return replace(
            self, effective=tuple(signs), specs=specs, scale_free=free, has_penalty=False
        )

    def finish(self, factors: Factors, dtype: object) -> tuple[np.ndarray, Factors]:
        """The terms have weights of their own, which `normalized` gives."""
        return np.ones(factors[0].shape[1]), list(factors)

    def own_cones(self, term: tuple[int, ...]) -> list[int]:
        """The user's modes that only this term uses, and whose columns may be 0."""
        uses = Counter(mode for each in self.terms for mode in each)
        own = (mode for mode in term if uses[mode] == 1 and mode < self.named and mode in self.free)
        return [m for m in own if self.free[m]._is_cone() or self.free[m]._is_penalty()]

    def moved(self, factors: Factors, mode: int, sizes: np.ndarray) -> Factors:
        """The same model, with the columns of a mode that is no carrier divided by `sizes`."""
        factors = list(factors)
        factors[mode] = factors[mode] / sizes
        for term, carrier in zip(self.terms, self.term_carriers, strict=True):
            factors[carrier] = factors[carrier] * sizes ** term.count(mode)
        return factors

    def flipped(self, factors: Factors) -> Factors:
        """The same model, with the signs that suit the constraints where carriers allow that."""
        for mode, constraint in self.free.items():
            if mode in self.term_carriers or self.nonnegative[mode]:
                continue
            pairs = zip(self.terms, self.term_carriers, strict=True)
            if all(self._takes_signs(carrier) for term, carrier in pairs if term.count(mode) % 2):
                gains = constraint._gains_of_flipping(factors[mode] / safe_norms(factors[mode]))
                factors = self.moved(factors, mode, np.where(gains > 0, -1.0, 1.0))
        return factors

    def rescaled(self, factors: Factors) -> Factors:
        """The same model, with each mode at the size that its constraint asks for. Under a
        penalty, a term's penalized modes share its scale evenly."""
        others = {
            m: item
            for m, item in self.free.items()
            if m not in self.term_carriers and self._may_move(m)
        }
        for mode, constraint in others.items():
            sizes = column_norms(factors[mode])
            if not (constraint._is_cone() or constraint._is_penalty()):
                sizes = constraint._natural_sizes(factors[mode], LOOSE)
            factors = self.moved(factors, mode, np.where(sizes > 0, sizes, 1))
        waiting = {mode for mode, item in self.free.items() if item._is_penalty()}
        for mode in sorted(waiting.intersection(others)):
            needs = [
                column_norms(factors[carrier]) ** (1 / sum(m in waiting for m in term))
                for term, carrier in zip(self.terms, self.term_carriers, strict=True)
                if mode in term
            ]
            need = np.max(needs, axis=0)
            factors = self.moved(factors, mode, 1 / np.where(need > 0, need, 1))
            waiting.remove(mode)
        return factors

    def normalized(self, factors: Factors, dtype: np.dtype) -> tuple[np.ndarray, Factors]:
        """A row of weights for each term, and the user's factors, safe to round to `dtype`."""
        factors, rows = factors[: self.named], factors[self.named :]
        weights = np.ones((len(self.terms), factors[0].shape[1]))
        uses = np.array([[term.count(mode) for term in self.terms] for mode in range(self.named)])
        for term, own in zip(self.terms, weights, strict=True):
            own *= math.prod(rows[mode - self.named][0] for mode in term if mode >= self.named)
        free = {mode: item for mode, item in self.free.items() if mode < self.named}
        for mode, constraint in free.items():
            if constraint._is_cone() and self._may_move(mode):
                factors[mode], sizes = constraint._normalized(factors[mode])
                weights *= sizes ** uses[mode, :, None]
            else:
                factors[mode] = constraint._safe_to_round(factors[mode], dtype)

        # A term's negative weight is turned by the least decided of the modes that it alone uses.
        leaning = {m: leans(factors[m]) for m in free if self._takes_signs(m) and self._may_move(m)}
        turners = [
            [m for m in leaning if uses[m, at] % 2 and uses[m, at] == uses[m].sum()]
            for at in range(len(self.terms))
        ]
        may_turn = np.array(
            [
                bool(modes) or (carrier >= self.named and self._takes_signs(carrier))
                for modes, carrier in zip(turners, self.term_carriers, strict=True)
            ]
        )
        for mode, lean in leaning.items():
            if may_turn[uses[mode] % 2 == 1].all():
                signs = np.where(lean < 0, -1.0, 1.0)
                factors[mode] = factors[mode] * signs
                weights *= signs ** uses[mode, :, None]
        for modes, own in zip(turners, weights, strict=True):
            least = np.argmin([abs(leaning[mode]) for mode in modes], axis=0) if modes else None
            for place, mode in enumerate(modes):
                signs = np.where((least == place) & (own < 0), -1.0, 1.0)
                factors[mode] = factors[mode] * signs
                own *= signs
        return weights + 0.0, factors

    def _may_move(self, mode: int) -> bool:
        """Whether the mode's terms have weights that can take its scale and sign."""
        pairs = zip(self.terms, self.term_carriers, strict=True)
        return all(carrier in self.free for term, carrier in pairs if mode in term)

    def _takes_signs(self, mode: int) -> bool:
        return mode in self.free and self.free[mode]._is_symmetric()


def plan_terms(
    given: Sequence[Constraint | None],
    terms: Sequence[Sequence[int]],
    shape: tuple[int, ...],
    rank: int,
    coords: Coords,
    names: Sequence[Any],
    fixed_modes: Collection[int],
    of_counts: Collection[int],
    *,
    fixes_weights: bool = False,
) -> TermsPlan:
    """`given`, `shape`, `coords` and `names` have an entry for each factor, and a term lists its
    factors. The terms whose numbers are in `of_counts` can have no negative weight."""
    active = {
        mode: ((item and item._simplified()) or UNCONSTRAINED)._placed(coords[mode])
        for mode, item in enumerate(given)
        if mode not in fixed_modes
    }
    penalized = {mode for mode, item in active.items() if item._is_penalty()}
    beside_penalty = {mode for term in terms if penalized.intersection(term) for mode in term}
    for mode, item in active.items():
        item._check_mode(names[mode], shape[mode], rank, mode in beside_penalty)

    uses = Counter(mode for term in terms for mode in term)
    count, extended, carriers = len(given), [], []
    for at, term in enumerate(terms):
        own = [m for m in term if uses[m] == 1 and m in active and not fixes_weights]
        able = [mode for mode in own if mode in penalized or active[mode]._is_cone()]
        if able:
            carriers.append(max(able, key=lambda m: (m in penalized, active[m]._is_symmetric())))
            extended.append(tuple(term))
            continue
        # A negative weight would undo a constraint of sign on a mode that could have held it.
        signs = {mode: mode in active and active[mode]._is_nonnegative() for mode in term}
        nonnegative = at in of_counts or all(signs.values()) or any(signs[mode] for mode in own)
        if not fixes_weights:
            active[count] = NonNegative() if nonnegative else UNCONSTRAINED
        if penalized.intersection(term):
            beside_penalty.add(count)
        carriers.append(count)
        extended.append((*term, count))
        count += 1

    modes, cones = range(count), {mode for mode, item in active.items() if item._is_cone()}
    specs = [active.get(mode, UNCONSTRAINED)._spec() for mode in modes]
    for mode in cones & beside_penalty:  # or they would absorb the penalized scale
        specs[mode] = specs[mode].with_flag("unit_ball")
    return TermsPlan(
        given=tuple(given),
        effective=tuple(active.get(mode) for mode in modes),
        specs=tuple(specs),
        scale_free=tuple(mode in cones - beside_penalty for mode in modes),
        nonnegative=tuple(mode in active and active[mode]._is_nonnegative() for mode in modes),
        has_penalty=bool(penalized),
        terms=tuple(extended),
        term_carriers=tuple(carriers),
        named=len(given),
    )
