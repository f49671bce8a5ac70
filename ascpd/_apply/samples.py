"""The samples of a tensor, one at a time."""

import math
from typing import Any

import numpy as np

from ascpd._inputs import alignment
from ascpd._inputs.patterns import Pattern, entries_at
from ascpd._model.reconstruct import khatri_rao_rows
from ascpd._model.record import Record
from ascpd._model.similarity import inner_product, unit_columns
from ascpd._model.sparse import SparseTensor

Samples = np.ndarray | SparseTensor

_LEAST_SHARE = 0.25  # of a component's energy that a sample must show, to need no prior


def poorly_observed(
    samples: Samples,
    mask: Any,
    entry_weights: np.ndarray | None,
    mode: int,
    factors: list[np.ndarray],
    least_share: float = _LEAST_SHARE,
) -> list[int]:
    """The samples that show little of some component."""
    masks = [] if mask is None else [np.broadcast_to(mask, samples.shape)]
    if entry_weights is not None and not entry_weights.all():
        masks.append(np.broadcast_to(entry_weights != 0, samples.shape))
    sizes, units = unit_columns(factors[:mode] + factors[mode + 1 :])
    squares, ones = [unit * unit for unit in units], np.ones(len(sizes))
    if isinstance(samples, SparseTensor):
        if samples.unlisted == "zero":
            return []
        seen = ~np.isnan(samples.values)
        for flags in masks:
            seen &= flags[tuple(samples.indices.T)].astype(bool)
        places = list(samples.indices[seen].T)
        own, shares = places.pop(mode), np.zeros((samples.shape[mode], len(sizes)))
        np.add.at(shares, own, khatri_rao_rows(ones, squares, places))
        poor = shares[:, sizes > 0].min(axis=1, initial=1) < least_share
        return np.flatnonzero(poor & shares.any(axis=1)).tolist()  # type: ignore[no-any-return]
    if not masks and not np.ma.is_masked(samples) and not np.isnan(samples.max()):
        return []
    found = []
    for index in range(samples.shape[mode]):
        at = (*[slice(None)] * mode, slice(index, index + 1))
        observed = np.all([flags[at] for flags in masks], axis=0) if masks else None
        entries = alignment.with_nan_holes(samples[at], observed, "samples")
        holes = np.isnan(entries.squeeze(mode))
        if holes.any() and not holes.all():
            shares = 1 - khatri_rao_rows(ones, squares, list(np.nonzero(holes))).sum(axis=0)
            if shares.min() < least_share:
                found.append(index)
    return found


def mean_weight(samples: Samples, mask: Any, entry_weights: Any) -> float:
    """Over the observed entries, since elsewhere a weight may be anything."""
    listed = isinstance(samples, SparseTensor)
    values = samples.values if isinstance(samples, SparseTensor) else samples

    def beside_values(array: Any) -> Any:
        if not isinstance(array, Pattern):
            array = np.broadcast_to(array, samples.shape)
        return entries_at(array, samples.indices) if listed else array  # type: ignore[union-attr]

    weights = beside_values(entry_weights)
    seen = ~np.isnan(alignment.with_nan_holes(values, None, "samples")) & (weights > 0)
    if mask is not None:
        seen &= beside_values(mask).astype(bool)
    return float(weights[seen].mean())


def row_prior(result: Record, mode: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the mode's rows, and their precision times the noise's variance. That is in the
    units of a model with those `weights`."""
    rows = result.factors[mode].astype(np.float64)
    mean, squares = rows.mean(axis=0), (rows * rows).mean(axis=0)
    covariance = (rows - mean).T @ (rows - mean) / len(rows)
    # A few rows tell little of how the next one may differ.
    spare = (result.rank * covariance.diagonal() + squares / len(rows)) / len(rows)
    covariance += np.diag(np.where(spare > 0, spare, 1))
    largest = float(np.abs(weights).max())
    if largest == np.abs(result.weights).max() and "noise_variance" in result.settings:
        noise = result.settings["noise_variance"]
    elif result.loss._degree == 2:
        model = [result.factors[0] * weights.astype(np.float64), *result.factors[1:]]
        noise = result.relative_error**2 * inner_product(model, model) / math.prod(result.shape)
    else:
        noise = 1
    return mean, max(noise, 0) * np.linalg.inv(covariance)


def with_mode(sample: Samples, mode: int) -> Samples:
    """One sample as a tensor of samples."""
    if not isinstance(sample, SparseTensor):
        return np.expand_dims(sample, mode)
    shape = (*sample.shape[:mode], 1, *sample.shape[mode:])
    indices = np.insert(sample.indices, mode, 0, axis=1)
    return SparseTensor(indices, sample.values, shape, unlisted=sample.unlisted)
