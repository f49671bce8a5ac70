"""Reads ``constraint=`` into one constraint a mode, and writes constraints as JSON-able dicts."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ascpd import constraints
from ascpd._model.labels import mode_number
from ascpd._model.mode_names import Coords
from ascpd.constraints import Constraint

_BY_NAME: dict[str, Constraint | None] = {
    "nonnegative": constraints.NonNegative(),
    "simplex": constraints.Simplex(),
    "monotone": constraints.Monotone(),
    "unimodal": constraints.Unimodal(),
    "orthogonal": constraints.Orthogonal(),
    "none": None,
    "unconstrained": None,
}
_CLASSES = {
    name: getattr(constraints, name) for name in constraints.__all__ if name != "Constraint"
}


def constraints_by_mode(
    constraint: object, n_modes: int, dims: tuple[str, ...] | None
) -> list[Constraint | None]:
    """Return each mode's constraint, None where it has none."""
    if isinstance(constraint, Mapping):
        chosen: dict[int, Constraint | None] = {}
        for key, value in constraint.items():
            mode = mode_number(key, dims, n_modes, "each of constraint's keys")
            if mode in chosen:
                raise ValueError(f"constraint names mode {mode} twice, the second time as {key!r}")
            chosen[mode] = _read_one(value, f"constraint[{key!r}]")
        return [chosen.get(mode) for mode in range(n_modes)]
    if isinstance(constraint, list | tuple):
        if len(constraint) != n_modes:
            raise ValueError(
                f"constraint must have one entry for each of the {n_modes} modes, got "
                f"{len(constraint)}; use None for a free mode, or a {{mode: constraint}} dict"
            )
        return [_read_one(value, f"constraint[{mode}]") for mode, value in enumerate(constraint)]
    return [_read_one(constraint, "constraint")] * n_modes


def named_modes(constraint: object, n_modes: int, dims: tuple[str, ...] | None) -> set[int]:
    """The modes of which a valid argument says anything."""
    if isinstance(constraint, Mapping):
        return {mode_number(key, dims, n_modes) for key in constraint}
    return set(range(n_modes))


def for_part(
    constraints: Iterable[Constraint | None], coords: Coords | None, mode: int, kept: np.ndarray
) -> list[Constraint | None]:
    """Each mode's constraint for the slices of `mode` that `kept` flags, which have no labels."""
    return [
        item and item._placed(coords[at] if coords else None, kept if at == mode else None)
        for at, item in enumerate(constraints)
    ]


def _read_one(value: object, argument: str) -> Constraint | None:
    if value is None or (isinstance(value, Constraint) and type(value) is not Constraint):
        return value
    if isinstance(value, str) and value in _BY_NAME:
        return _BY_NAME[value]
    hint = ""
    if isinstance(value, type) and issubclass(value, Constraint):
        hint = f"; call the class, as in {value.__name__}(...)"
    elif callable(value):
        hint = "; wrap a prox function in ascpd.constraints.Custom"
    elif isinstance(value, list | tuple):
        hint = "; a mode takes one constraint, and most have a nonnegative=True option"
    error = ValueError if isinstance(value, str) else TypeError
    raise error(
        f"{argument} must be None, one of {', '.join(map(repr, _BY_NAME))}, or an object from "
        f"ascpd.constraints such as L1(0.1), got {value!r}{hint}"
    )


def to_description(constraint: Constraint | None) -> dict[str, Any] | None:
    """Return the class's name and arguments. Infinite bounds are left out, as JSON has none.
    So is a spacing of None, which earlier files and checkpoints do not name."""
    if constraint is None:
        return None
    description: dict[str, Any] = {"name": type(constraint).__name__}
    for item in fields(constraint):
        value = getattr(constraint, item.name)
        if callable(value):
            value = getattr(value, "__qualname__", type(value).__qualname__)
        if value not in (math.inf, -math.inf) and (item.name, value) != ("spacing", None):
            description[item.name] = list(value) if isinstance(value, tuple) else value
    return description


def from_description(description: Mapping[str, Any] | None) -> Constraint | None:
    """Rebuild the constraint that `to_description` described."""
    if description is None:
        return None
    arguments = dict(description)
    kind = _CLASSES.get(arguments.pop("name", None))
    if kind is None:
        raise ValueError(f"a constraint's name must be one of {list(_CLASSES)}, got {description}")
    if kind._opaque:
        raise ValueError(
            f"the Custom constraint with prox {arguments.get('prox')!r} cannot be rebuilt, because "
            "functions are not saved with a result; pass it again as constraint="
        )
    return kind(**arguments)
