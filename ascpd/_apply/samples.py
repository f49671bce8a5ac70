"""The samples of a tensor, one at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ascpd._inputs import alignment
from ascpd._model.reconstruct import khatri_rao_rows
from ascpd._model.similarity import unit_columns
from ascpd._model.sparse import SparseTensor

Samples = np.ndarray | SparseTensor

_LEAST_SHARE = 0.25  # of a component's energy that a sample must show, to need no shrinkage


def poorly_observed(
    samples: Samples,
    mask: Any,
    entry_weights: np.ndarray | None,
    mode: int,
    factors: list[np.ndarray],
    least_share: float = _LEAST_SHARE,
) -> Iterator[tuple[int, Samples]]:
    """The samples that show little of some component, each as a tensor of its own."""
    masks = [] if mask is None else [np.broadcast_to(mask, samples.shape)]
    if entry_weights is not None and not entry_weights.all():
        masks.append(np.broadcast_to(entry_weights != 0, samples.shape))
    sizes, units = unit_columns(factors[:mode] + factors[mode + 1 :])
    squares, ones = [unit * unit for unit in units], np.ones(len(sizes))
    if isinstance(samples, SparseTensor):
        if samples.unlisted == "zero":
            return
        seen = ~np.isnan(samples.values)
        for flags in masks:
            seen &= flags[tuple(samples.indices.T)].astype(bool)
        indices, values = samples.indices[seen], samples.values[seen]
        order = np.argsort(indices[:, mode], kind="stable")
        numbers, firsts = np.unique(indices[order, mode], return_index=True)
        shape = samples.shape[:mode] + samples.shape[mode + 1 :]
        for index, own in zip(numbers, np.split(order, firsts[1:]), strict=True):
            places = np.delete(indices[own], mode, axis=1)
            shares = khatri_rao_rows(ones, squares, list(places.T)).sum(axis=0)
            if shares[sizes > 0].min(initial=1) < least_share:
                sample = SparseTensor(places, values[own], shape, unlisted="missing")
                yield int(index), with_mode(sample, mode)
        return
    if not masks and not np.ma.is_masked(samples) and not np.isnan(samples.max()):
        return
    for index in range(samples.shape[mode]):
        at = (*[slice(None)] * mode, slice(index, index + 1))
        observed = np.all([flags[at] for flags in masks], axis=0) if masks else None
        entries = alignment.with_nan_holes(samples[at], observed, "samples")
        holes = np.isnan(entries.squeeze(mode))
        if holes.any() and not holes.all():
            shares = 1 - khatri_rao_rows(ones, squares, list(np.nonzero(holes))).sum(axis=0)
            if shares.min() < least_share:
                yield index, entries


def with_mode(sample: Samples, mode: int) -> Samples:
    """One sample as a tensor of samples."""
    if not isinstance(sample, SparseTensor):
        return np.expand_dims(sample, mode)
    shape = (*sample.shape[:mode], 1, *sample.shape[mode:])
    indices = np.insert(sample.indices, mode, 0, axis=1)
    return SparseTensor(indices, sample.values, shape, unlisted=sample.unlisted)
