"""The scores and profiles of new slices, under a fitted PARAFAC2 model."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ascpd._apply.sample_doubts import undescribed
from ascpd._data.slices.data import SliceData
from ascpd._fit import parafac2
from ascpd._inputs.slices import GivenSlices
from ascpd._model import doubts, evolving
from ascpd._model.record import Record
from ascpd._solvers.base import Factors
from ascpd._solvers.parafac2.problem import EVOLVING, SCORES, SHARED
from ascpd.constraints import NonNegative
from ascpd.constraints._argument import from_description

_TOL = 1e-10  # sweeps are cheap, and each slice's scores should be as exact as on its own
_FILLING_STEPS = 10


def project(
    model: Record, given: GivenSlices, constraint: Any, options: dict[str, Any]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The model's cross-product and shared factor stay as they are."""
    for name in options.keys() & {"init", "fixed_modes", "n_starts"}:
        raise TypeError(f"project cannot take {name}: it starts from the model, and keeps it fixed")
    scores, profiles, shared = model.factors
    given = given.with_columns_of(model)
    if isinstance(constraint, str) and constraint == "fitted":
        constraint = from_description(model.settings["constraint"][SCORES])
    shape = from_description(model.settings["constraint"][EVOLVING])
    constraints = parafac2.constraints_of(
        [constraint or shape and NonNegative(), shape, None], given.dims
    )
    # Where the scores' scale is free, extreme weights stay out of the fixed factor.
    is_cone = constraints[SCORES] is None or constraints[SCORES]._is_cone()  # type: ignore[union-attr]
    weights = model.weights.astype(np.float64)
    fixed = shared * (np.sign(weights) if is_cone else weights)
    mixing = evolving.mixing(scores, list(profiles))

    def start(data: SliceData) -> tuple[np.ndarray, Factors]:
        return np.ones(len(weights)), _least_squares(data, fixed, mixing)

    settings = {"tol": _TOL, "random_state": 0, **options, "constraint": constraints}
    settings["fixed_modes"] = EVOLVING, SHARED
    found = parafac2.fit_slices(given, len(weights), settings, start, mixing=mixing)
    doubts.warn_of(_of_scores(found))
    doubts.warn_of(_undescribed(model, SliceData(given), found))
    gains = found.weights / np.where(is_cone & (weights != 0), np.abs(weights), 1) * (weights != 0)
    return (found.factors[SCORES] * gains).astype(found.weights.dtype), list(
        found.factors[EVOLVING]
    )


def _of_scores(found: Record) -> Iterator[str]:
    """The fit's doubts, without those about the model, or the advice to pass `init`."""
    for doubt in found.doubts:
        if isinstance(doubt, doubts.Unsettled):
            yield "the scores were still changing when max_iter was reached; raise it"
        elif not isinstance(doubt, doubts.Degeneracy):
            yield doubt


def _undescribed(model: Record, data: SliceData, found: Record) -> Iterator[str]:
    scores, profiles, shared = found.factors
    stack = np.concatenate(list(profiles))
    stack = stack if data.kept is None else stack[data.kept]
    scores = scores * (found.weights.astype(np.float64) * data.scale)
    energies, squares = data.slice_sums([scores, stack, shared])
    errors = np.sqrt(squares / np.where(energies > 0, energies, 1))
    sizes = np.sqrt(squares / data.slice_counts()) / data.scale
    names = np.arange(len(scores)) if data.given.labels is None else data.given.labels
    return undescribed(errors, sizes, model.relative_error, _root_mean_square(model), names)


def _root_mean_square(model: Record) -> float:
    scores, profiles, shared = model.factors
    unit = float(np.abs(model.weights).max()) or 1.0
    tall = np.concatenate([b * row for b, row in zip(profiles, scores, strict=True)])
    wide = shared * (model.weights.astype(np.float64) / unit)
    energy = max(np.vdot(tall.T @ tall, wide.T @ wide), 0)
    return unit * math.sqrt(energy / len(tall) / len(wide))


def _least_squares(data: SliceData, shared: np.ndarray, mixing: np.ndarray) -> Factors:
    """Each row is fitted on its own, and the profiles' lengths are taken for the scores."""
    filled, inverse = data.filled(), np.linalg.pinv(shared).T
    for _ in range(_FILLING_STEPS * data.has_holes):
        filled.refill([filled.times(inverse), shared])
    rows, sizes = filled.times(inverse), np.linalg.norm(mixing, axis=0)
    scores = np.sqrt(np.add.reduceat(rows**2, data.starts[:-1])) / np.where(sizes > 0, sizes, 1)
    stack = data.scored(1 / np.where(scores > 0, scores, 1), rows)
    return [scores / data.scale, stack, shared]
