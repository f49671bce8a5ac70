"""A PARAFAC2 model that is given for some slices, as a start or to be compared."""

from typing import Any

import numpy as np

from ascpd._inputs.matching import Mode, Rule, match
from ascpd._inputs.slices import GivenSlices
from ascpd._model.forms import as_model


def stacked_model(model: Any, given: GivenSlices, name: str) -> tuple[np.ndarray, list[np.ndarray]]:
    """Its weights, and its factors in the order of `given`, with the evolving ones stacked."""
    weights, scores, profiles, shared = _parts(model, name)
    labels, row_labels, column_labels = getattr(model, "coords", None) or (None,) * 3
    order = _order(labels, given.labels, len(scores), given.dims[0], name)
    shared = np.asarray(shared)[
        _order(column_labels, given.column_labels, len(shared), given.dims[2], name)
    ]
    found = len(scores), len(profiles), len(shared)
    if found != (wanted := (len(given.matrices), len(given.matrices), given.columns)):
        raise ValueError(
            f"{name} must have scores and evolving factors for {wanted[0]} slices, and "
            f"{wanted[2]} rows in its shared factor, got {found[0]}, {found[1]} and {found[2]}"
        )
    parts = []
    for at, (own, length) in enumerate(zip(order, given.lengths, strict=True)):
        factor = np.asarray(profiles[own])
        if factor.shape != (length, shared.shape[-1]):
            raise ValueError(
                f"{name}'s evolving factor for {given.called(at)} must have shape "
                f"{(length, shared.shape[-1])}, got {factor.shape}"
            )
        rows = row_labels[own] if isinstance(row_labels, list) else row_labels
        parts.append(factor[_order(rows, given.row_labels[at], length, given.dims[1], name)])
    return as_model((weights, [np.asarray(scores)[order], np.concatenate(parts), shared]), name)


def _parts(model: Any, name: str) -> tuple[Any, Any, Any, Any]:
    try:
        if hasattr(model, "projections") or (
            len(model) == 3 and len(model[1]) == 3 and np.ndim(model[0]) < 2
        ):
            weights, (scores, mixing, shared), projections = model  # TensorLy's form
            return (
                weights,
                scores,
                [np.asarray(p) @ np.asarray(mixing) for p in projections],
                shared,
            )
        weights, (scores, profiles, shared) = model if len(model) == 2 else (None, model)
        if np.ndim(profiles[0]) == 1:  # a CP model, whose slices share their profiles
            profiles = [profiles] * len(scores)
    except (TypeError, ValueError, IndexError) as error:
        raise TypeError(
            f"{name} must be a PARAFAC2 or three-way CP result, (weights, (scores, evolving, "
            f"shared)), or TensorLy's Parafac2Tensor, got {type(model).__name__}"
        ) from error
    return weights, scores, profiles, shared


def _order(own: Any, wanted: np.ndarray | None, count: int, dim: str, name: str) -> np.ndarray:
    (rows,) = match((Mode(dim, own),), (Mode(dim, wanted),), Rule(), name, "the slices").rows
    return np.arange(count) if rows is None else rows
