"""The entries that a Huber fit did not believe."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ascpd._inputs import alignment
from ascpd._inputs.matching import modes_of
from ascpd._inputs.patterns import entries_at
from ascpd._io.readers.tensor import listed_entries
from ascpd._io.tables.frames import is_data_array
from ascpd._model import reconstruct
from ascpd._model.record import Record
from ascpd._model.sparse import SparseTensor
from ascpd._util.checks import mask_flags, real_array
from ascpd._util.memory import require_fits
from ascpd.losses import Huber

# About four standard deviations, which Gaussian noise passes once in 18,000 entries.
_THRESHOLDS = 3


def outliers(result: Record, tensor: Any, mask: Any) -> Any:
    """Flag the observed entries whose residuals are beyond the limit."""
    loss = result.loss
    if not isinstance(loss, Huber) or loss.threshold is None:
        raise ValueError(
            "outliers needs the threshold of a fit with loss='huber', but this model has "
            f"loss={loss._name!r}; fit it again with that loss"
        )
    pairing = alignment.Pairing(modes_of(result), tensor, "tensor")
    data, result = pairing.given, replace(result, factors=pairing.factors(result.factors))
    if mask is not None:
        mask = alignment.broadcast_mask(pairing.beside_given(mask), tuple(data.shape))
    limit = _THRESHOLDS * loss.threshold
    if isinstance(tensor, SparseTensor):
        return _of_list(result, tensor, mask, limit)
    flags = _of_slabs(result, listed_entries(data) or data, mask, limit)
    if is_data_array(tensor):
        # The data's name and attributes, such as its unit, do not describe flags.
        return type(data)(flags, data.coords, data.dims)
    return flags


def _of_list(result: Record, tensor: SparseTensor, mask: Any, limit: float) -> np.ndarray:
    places = tuple(tensor.indices.T)
    model = reconstruct.entries(result.weights.astype(np.float64), result.factors, places)
    flags = np.abs(tensor.values - model) > limit
    if mask is None:
        return flags
    seen = entries_at(mask, tensor.indices)
    return flags & mask_flags(real_array(mask, "mask")[places] if seen is None else seen)


def _of_slabs(result: Record, tensor: Any, mask: Any, limit: float) -> np.ndarray:
    try:
        require_fits(result.shape, 1)
    except ValueError as error:
        raise ValueError(
            f"outliers returns a flag for every entry, but {error}; an ascpd.SparseTensor gets "
            "one for each listed entry"
        ) from None
    flags = np.empty(result.shape, bool)
    weights, (first, *others) = result.weights.astype(np.float64), result.factors
    step = max(1, reconstruct.BLOCK_ENTRIES // math.prod(result.shape[1:]))
    for start in range(0, len(flags), step):
        rows = slice(start, min(start + step, len(flags)))
        observed = None if mask is None else mask[rows]
        slab = alignment.with_nan_holes(tensor[rows], observed, "tensor")
        flags[rows] = np.abs(slab - reconstruct.dense(weights, [first[rows], *others])) > limit
    return flags
