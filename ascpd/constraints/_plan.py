"""Decides, from the constraints of all modes together, where a model's scale may live.

A CP model is unchanged when scale moves between modes, but constraints and penalties are not:

- Without penalties, cones (sets closed under scaling columns) give their scale to the weights.
- With a penalty, cones get columns of norm at most 1, or they would absorb the penalized scale.
- With neither, one constraint that is only a normalization is relaxed to a cone during the fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ascpd._model.mode_names import Coords
from ascpd._native import Scale
from ascpd.constraints import _final_scaling
from ascpd.constraints._argument import constraints_by_mode, to_description
from ascpd.constraints._base import Constraint
from ascpd.constraints._bounds import UNCONSTRAINED, NonNegative
from ascpd.constraints._prox_spec import ProxSpec


@dataclass(frozen=True)
class ConstraintPlan:
    """What the solver needs to know of the constraints. Each tuple has one entry a mode."""

    given: tuple[Constraint | None, ...]
    # As `given`, with None and zero penalties spelled out; None marks a fixed mode.
    effective: tuple[Constraint | None, ...]
    specs: tuple[ProxSpec, ...]
    # The solver may multiply these modes' columns by any positive numbers.
    scale_free: tuple[bool, ...]
    nonnegative: tuple[bool, ...]
    has_penalty: bool

    @cached_property
    def free(self) -> dict[int, Constraint]:
        """The constraints of the modes that are fitted."""
        return {mode: item for mode, item in enumerate(self.effective) if item is not None}

    @cached_property
    def scales(self) -> list[Scale]:
        """How each mode's columns may be rescaled."""
        roles = [Scale.PINNED] * len(self.specs)
        for mode, constraint in self.free.items():
            if self.scale_free[mode]:
                roles[mode] = Scale.FREE
            elif constraint._is_cone():
                roles[mode] = Scale.BOUNDED
            elif constraint._is_penalty() and not constraint._opaque:
                roles[mode] = Scale.PENALIZED
        return roles

    @property
    def carriers(self) -> list[int]:
        """The modes that can take any scale."""
        return [mode for mode in self.free if self.scales[mode] in (Scale.FREE, Scale.PENALIZED)]

    @property
    def unconstrained(self) -> list[int]:
        """The modes whose columns may be anything."""
        return [m for m, item in self.free.items() if item == UNCONSTRAINED and self.scale_free[m]]

    @cached_property
    def suits_random_starts(self) -> bool:
        """If not, a fit should begin with the constraints relaxed to signs."""
        return not self.has_penalty and all(
            item._suits_random_starts() or self.specs[mode] == NonNegative()._spec()
            for mode, item in self.free.items()
        )

    def relaxed(self, shape: tuple[int, ...], rank: int) -> ConstraintPlan:
        """With signs as the only constraints, and no mode fixed."""
        signs = ["nonnegative" if sign else None for sign in self.nonnegative]
        return plan_constraints(signs, shape, rank)

    def check_entrywise(self) -> None:
        """Raise ValueError unless every mode's prox allows a step for each entry."""
        for mode, constraint in self.free.items():
            if not constraint._entrywise:
                raise ValueError(
                    f"method 'adacpd' cannot take the constraint {constraint!r} on mode {mode}: "
                    "its step differs from entry to entry, which is valid only for NonNegative, "
                    "Box, L1 and Ridge; use method 'auto', 'ascpd', 'brascpd' or 'nals'"
                )

    def describe(self) -> list[dict[str, Any] | None]:
        """Return the user's constraints in JSON-able form, one a mode."""
        return [to_description(constraint) for constraint in self.given]

    def finish(
        self, factors: list[np.ndarray], dtype: DTypeLike
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the same model as new ``(weights, factors)``: normalized, ordered and cast."""
        return _final_scaling.finish(factors, self.effective, self.scale_free, np.dtype(dtype))


def kept_nonnegative(
    constraint: object,
    modes: int,
    dims: tuple[str, ...] | None,
    reason: str,
    names: Sequence[object] = (),
) -> list[Constraint]:
    """Each mode's constraint, narrowed to entries of at least 0. `names` are for errors."""
    narrowed = []
    for mode, item in enumerate(constraints_by_mode(constraint, modes, dims)):
        if (kept := NonNegative() if item is None else item._kept_nonnegative()) is None:
            raise ValueError(
                f"{reason} needs nonnegative factors, and so cannot take the constraint {item!r} "
                f"on mode {names[mode] if names else mode}; choose another constraint or another "
                "loss"
            )
        narrowed.append(kept)
    return narrowed


def plan_constraints(
    constraint: object,
    shape: tuple[int, ...],
    rank: int,
    fixed_modes: frozenset[int] = frozenset(),
    dims: tuple[str, ...] | None = None,
    coords: Coords | None = None,
) -> ConstraintPlan:
    """Validate ``constraint=`` for a fit, and plan it. `fixed_modes` holds indices from 0."""
    given = constraints_by_mode(constraint, len(shape), dims)
    labels = coords or (None,) * len(shape)
    active = {
        mode: ((item and item._simplified()) or UNCONSTRAINED)._placed(labels[mode])
        for mode, item in enumerate(given)
        if mode not in fixed_modes
    }
    has_penalty = any(item._is_penalty() for item in active.values())
    for mode, item in active.items():
        item._check_mode(mode, shape[mode], rank, has_penalty)

    modes = range(len(shape))
    specs = [active.get(mode, UNCONSTRAINED)._spec() for mode in modes]
    cones = [mode for mode, item in active.items() if item._is_cone()]
    if has_penalty:
        for mode in cones:
            specs[mode] = specs[mode].with_flag("unit_ball")
        cones = []
    elif not cones:
        offers = {mode: cone for mode, item in active.items() if (cone := item._as_cone())}
        if offers:
            mode = max(offers, key=lambda mode: offers[mode][0])
            specs[mode], cones = offers[mode][1], [mode]

    return ConstraintPlan(
        given=tuple(given),
        effective=tuple(active.get(mode) for mode in modes),
        specs=tuple(specs),
        scale_free=tuple(mode in cones for mode in modes),
        nonnegative=tuple(mode in active and active[mode]._is_nonnegative() for mode in modes),
        has_penalty=has_penalty,
    )
