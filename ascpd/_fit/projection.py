"""Scores of new samples under a fitted model."""

from typing import Any

import numpy as np

from ascpd._data import alignment
from ascpd._data.samples import Samples, poorly_observed, with_mode
from ascpd._fit.arguments import Options
from ascpd._fit.entry import fit_tensor
from ascpd._io.readers.tensor import listed_entries
from ascpd._model.labels import mode_number
from ascpd._model.record import Record
from ascpd._model.sparse import SparseTensor
from ascpd._util.checks import real_array, rectangular_array
from ascpd.constraints._argument import constraints_by_mode, from_description

# Scores are only as accurate as the square root of the error's last fall, so stop late.
_DEFAULT_OPTIONS = {"tol": 1e-12, "max_iter": 1000, "random_state": 0, "shrinkage": 0}
# Beyond these weights, the fixed factors' Gram matrices come near the limits of float64.
_SAFE_WEIGHTS = (1e-50, 1e50)


def project(
    result: Record,
    samples: Any,
    mode: int | str,
    mask: Any,
    constraint: Any,
    options: dict[str, Any],
) -> np.ndarray:
    """Fit the factor of `mode` to `samples`, with the other factors and the weights fixed."""
    n_modes = len(result.factors)
    mode = mode_number(mode, result.dims, n_modes)
    if isinstance(constraint, str) and constraint == "fitted":
        constraint = _fitted_constraint(result, mode)

    mask = alignment.aligned_mask(result, mask, samples, mode)
    samples = alignment.aligned(result, samples, "samples", mode)
    samples = listed_entries(samples) or rectangular_array(samples, "samples")
    mask = None if mask is None else rectangular_array(mask, "mask")
    others = [other for other in range(n_modes) if other != mode]
    sample_shape = tuple(result.shape[other] for other in others)
    single = samples.shape == sample_shape
    if single:
        samples = with_mode(samples, mode)
        mask = None if mask is None else np.expand_dims(mask, mode)
    if samples.ndim != n_modes or tuple(samples.shape[other] for other in others) != sample_shape:
        wanted = ", ".join("n" if m == mode else str(n) for m, n in enumerate(result.shape))
        raise ValueError(
            f"samples must have shape ({wanted}), or {sample_shape} for one sample, "
            f"got {samples.shape}"
        )

    chosen = constraints_by_mode({mode: constraint}, n_modes, None)[mode]
    weights = result.weights
    if chosen is None or not chosen._is_penalty():  # a penalty's strength is in the data's units
        samples, weights = _in_safe_units(samples, weights)

    # With the weights inside a fixed factor, the constraint meets the scores at their own scale.
    init = list(result.factors)
    init[others[0]] = init[others[0]] * weights
    start = np.tile(result.factors[mode].mean(axis=0), (samples.shape[mode], 1))

    def scores_of(
        samples: Samples, mask: Any, start: np.ndarray, constraint: Any, options: dict[str, Any]
    ) -> np.ndarray:
        given = Options(
            constraint={mode: constraint},
            init=[start if m == mode else factor for m, factor in enumerate(init)],
            fixed_modes=others,
            **{**_DEFAULT_OPTIONS, **options},
        )
        fit = fit_tensor(samples, result.rank, mask, given)
        return fit.factors[mode] * fit.weights

    if chosen is not None and not chosen._convex:
        # From equal rows, it would keep a support or a peak that was chosen blindly.
        resources = {name: options.get(name) for name in ("n_threads", "memory_limit")}
        signs = "nonnegative" if chosen._is_nonnegative() else None
        start = scores_of(samples, mask, start, signs, resources)
    # Shrunk together, one bad sample would move the scores of all. So those that need it go alone.
    scores = scores_of(samples, mask, start, chosen, options)
    if "shrinkage" not in options and (chosen is None or chosen._entrywise):
        alone = {**options, "shrinkage": "auto", "checkpoint": None, "progress": False}
        for index, sample in poorly_observed(samples, mask, mode, result.factors):
            scores[index] = scores_of(sample, None, start[index, None], chosen, alone)[0]
    return scores[0] if single else scores


def _in_safe_units(samples: Samples, weights: np.ndarray) -> tuple[Samples, np.ndarray]:
    """Divide both by the largest weight if that is extreme, which leaves the scores as they are."""
    unit = float(np.abs(weights).max())
    if unit == 0 or _SAFE_WEIGHTS[0] < unit < _SAFE_WEIGHTS[1]:
        return samples, weights
    if isinstance(samples, SparseTensor):
        values = samples.values.astype(np.float64) / unit
        listed = SparseTensor(samples.indices, values, samples.shape, unlisted=samples.unlisted)
        return listed, weights / unit
    scaled = real_array(samples, "samples").astype(np.float64)
    entries = np.ma.getdata(scaled)  # a masked array's own division would hide infinities
    with np.errstate(over="ignore"):  # what a mask hides may be of any size
        entries /= unit
    return scaled, weights / unit


def _fitted_constraint(result: Record, mode: int) -> Any:
    descriptions = result.settings.get("constraint")
    return from_description(descriptions[mode]) if descriptions else None
