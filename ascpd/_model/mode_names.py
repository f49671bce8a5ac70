"""Checks of the names and labels that users give to a tensor's modes."""

from typing import Any

import numpy as np

Coords = tuple[np.ndarray | None, ...]


def one_of(value: Any, name: str, choices: tuple[Any, ...]) -> Any:
    """`value`, if it is among `choices`."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def checked_dims(dims: Any, n_modes: int) -> tuple[str, ...] | None:
    """One name a mode, all different."""
    if dims is None:
        return None
    complaint = f"dims must be {n_modes} different names, one for each mode, got {dims!r}"
    if isinstance(dims, str) or not np.iterable(dims):
        raise TypeError(complaint)
    names = tuple(dims)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(complaint)
    if not len(set(names)) == len(names) == n_modes:
        raise ValueError(complaint)
    return tuple(map(str, names))


def checked_coords(coords: Any, shape: tuple[int, ...]) -> Coords | None:
    """A copy of each mode's labels, or None if no mode has any."""
    if coords is None:
        return None
    if not isinstance(coords, tuple | list) or len(coords) != len(shape):
        raise ValueError(f"coords must be a list of {len(shape)} items: each mode's labels or None")
    copies = tuple(None if labels is None else np.array(labels) for labels in coords)
    for mode, (labels, length) in enumerate(zip(copies, shape, strict=True)):
        if labels is not None and labels.shape != (length,):
            raise ValueError(f"coords[{mode}] must have {length} labels, got shape {labels.shape}")
    return copies if any(labels is not None for labels in copies) else None
