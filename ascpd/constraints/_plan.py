"""Decides, from the constraints of all modes together, where a model's scale may live.

A CP model is unchanged when scale moves between modes, but constraints and penalties are not:

- Without penalties, cones (sets closed under scaling columns) give their scale to the weights.
- With a penalty, cones get columns of norm at most 1, or they would absorb the penalized scale.
- With neither, one constraint that is only a normalization is relaxed to a cone during the fit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ascpd.constraints import (
    Box,
    Constraint,
    Custom,
    NonNegative,
    Orthogonal,
    Simplex,
    _final_scaling,
    _Penalty,
)
from ascpd.constraints._argument import constraints_by_mode, to_description
from ascpd.constraints._prox_spec import ProxSpec

_UNCONSTRAINED = Box()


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

    def check_entrywise(self) -> None:
        """Raise ValueError unless every mode's prox allows a step for each entry."""
        for mode, constraint in enumerate(self.effective):
            if constraint is not None and not constraint._entrywise:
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
        keep_order = any(item is None or isinstance(item, Custom) for item in self.effective)
        return _final_scaling.finish(
            factors, self.effective, self.scale_free, np.dtype(dtype), keep_order=keep_order
        )


def plan_constraints(
    constraint: object,
    shape: tuple[int, ...],
    rank: int,
    fixed_modes: frozenset[int] = frozenset(),
    dims: tuple[str, ...] | None = None,
) -> ConstraintPlan:
    """Validate ``constraint=`` for a fit, and plan it. `fixed_modes` holds indices from 0."""
    given = constraints_by_mode(constraint, len(shape), dims)
    active = {mode: _simplify(item) for mode, item in enumerate(given) if mode not in fixed_modes}
    has_penalty = any(item._is_penalty() for item in active.values())
    for mode, item in active.items():
        _check_mode(item, mode, shape[mode], rank, has_penalty)

    modes = range(len(shape))
    specs = [active.get(mode, _UNCONSTRAINED)._spec() for mode in modes]
    cones = [mode for mode, item in active.items() if item._is_cone()]
    if has_penalty:
        for mode in cones:
            specs[mode] = specs[mode].with_flag("unit_ball")
        cones = []
    elif not cones and (relaxed := _relax_a_normalization(active)):
        mode, specs[mode] = relaxed
        cones = [mode]

    return ConstraintPlan(
        given=tuple(given),
        effective=tuple(active.get(mode) for mode in modes),
        specs=tuple(specs),
        scale_free=tuple(mode in cones for mode in modes),
        nonnegative=tuple(mode in active and active[mode]._is_nonnegative() for mode in modes),
        has_penalty=has_penalty,
    )


def _simplify(constraint: Constraint | None) -> Constraint:
    if isinstance(constraint, _Penalty) and constraint.strength == 0:
        return NonNegative() if constraint.nonnegative else _UNCONSTRAINED
    return constraint or _UNCONSTRAINED


def _check_mode(
    constraint: Constraint, mode: int, length: int, rank: int, has_penalty: bool
) -> None:
    if isinstance(constraint, Orthogonal) and rank > length:
        raise ValueError(
            f"constraint Orthogonal() on mode {mode} needs a rank of at most that mode's length, "
            f"{length}, got rank={rank}"
        )
    if (
        has_penalty
        and isinstance(constraint, Box)
        and not constraint._is_cone()
        and (math.isinf(constraint.lower) or math.isinf(constraint.upper))
    ):
        raise ValueError(
            f"constraint {constraint!r} on mode {mode} cannot stand beside a penalty: that mode "
            "could grow without limit while the penalized one shrinks to nothing; give the Box "
            "two finite bounds, or use NonNegative()"
        )


def _relax_a_normalization(active: dict[int, Constraint]) -> tuple[int, ProxSpec] | None:
    """Pick the mode that carries the weights. A simplex is preferred: its cone's prox is exact."""
    for mode, constraint in active.items():
        if isinstance(constraint, Simplex) and constraint.axis == "columns":
            return mode, NonNegative()._spec()
    for mode, constraint in active.items():
        if isinstance(constraint, Orthogonal):
            return mode, constraint._spec().with_flag("any_length")
    return None
