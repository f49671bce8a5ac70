"""A sparse tensor's entries as the C++ side reads them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ascpd._data.dense.stored import StoredTensor
from ascpd._inputs.given import Input
from ascpd._inputs.patterns import Pattern, entries_at, pattern_of, rows_in
from ascpd._model.sparse import SparseTensor
from ascpd._util.checks import mask_flags
from ascpd._util.regions import Shape

_PIECE = 2**18  # entries of a dense tensor, so that their copy stays in cache


class Entries(NamedTuple):
    """Observed entries, each listed once. The others are `missing`, or else zero."""

    indices: np.ndarray
    values: np.ndarray
    missing: bool
    weights: np.ndarray | None = None

    def moved(self, origin: Shape) -> "Entries":
        """A slab's entries in the whole tensor."""
        if not any(origin):
            return self
        return self._replace(indices=self.indices.astype(np.int64, copy=False) + origin)


def of_sparse(given: Input, patterns: bool = False) -> tuple[Entries, Pattern | None] | None:
    """The tensor's own arrays where they will do. If the unlisted zeros do not all count alike, and
    `patterns` are allowed, also the weights of all places. None if the tensor is dense, or if its
    mask or weights would have to be read at every place."""
    tensor, weights = given.sparse, given.weights
    if tensor is None:
        return None
    indices, values, missing = tensor.indices, tensor.values, tensor.unlisted == "missing"
    is_weighted = weights is not None and not weights.is_mask
    pattern, listed = None, None
    if missing:
        kept, places = ~np.isnan(values), indices
        if any(given.offset):
            places = indices.astype(np.int64) + given.offset
        if given.mask is not None:
            if (flags := entries_at(given.mask, places)) is None:
                return None
            kept &= mask_flags(flags)
        if weights is not None:
            if (listed := entries_at(weights.values, places)) is None:
                return None
            kept &= listed > 0
    elif given.mask is None and weights is None and not np.isnan(values).any():
        kept = np.ones(0, bool)
    elif not patterns or (pattern := _weights_of_all(given, tensor)) is None:
        return None
    else:
        # Zeros that have weights of their own are listed too.
        own = pattern.indices[pattern.values > 0]
        own = own[rows_in(indices, own, tensor.shape) < 0]
        indices = np.concatenate([indices, own], dtype=np.int64, casting="unsafe")
        values = np.concatenate([values, np.zeros(len(own), values.dtype)])
        listed = pattern.at(indices)
        kept, missing = listed > 0, not pattern.cycle.any()
    if not kept.all():
        indices, values = indices[kept], values[kept]
        listed = None if listed is None else listed[kept]
    if indices.itemsize < 4:
        indices = indices.astype(np.uint32)
    values = np.require(values, requirements=["C", "A"])
    listed = np.asarray(listed, np.float64) if is_weighted else None
    return Entries(indices, values, missing, listed), None if missing else pattern


def _weights_of_all(given: Input, tensor: SparseTensor) -> Pattern | None:
    """The product of the mask, the weights and the holes, if it has a closed form."""
    holes = tensor.indices[np.isnan(tensor.values)]
    product = replace(Pattern.constant(tensor.shape), indices=holes, values=np.zeros(len(holes)))
    if given.mask is not None:
        if (mask := pattern_of(given.mask)) is None:
            return None
        product = product.times(mask.mapped(mask_flags))
    if given.weights is not None:
        if (weights := pattern_of(given.weights.values)) is None:
            return None
        product = product.times(weights)
    return product


def of_dense(data: StoredTensor) -> Entries:
    """This process's observed entries if the tensor has holes, and else those that are not 0."""
    indices = [np.empty((0, len(data.shape)), np.uint32)]
    values = [np.empty(0, np.float32 if data.fits_float32 else np.float64)]
    for piece in data.pieces(_PIECE):
        block = piece.to_float().transpose(data.order)
        found = np.flatnonzero(block == block if data.has_holes else block != 0)
        within = np.column_stack(np.unravel_index(found, block.shape))[:, np.argsort(data.order)]
        indices.append((within + piece.origin).astype(np.uint32))
        values.append(block.reshape(-1)[found].astype(values[0].dtype))
    return Entries(np.concatenate(indices), np.concatenate(values), data.has_holes)
