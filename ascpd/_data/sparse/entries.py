"""A sparse tensor's entries as the C++ side reads them."""

from typing import NamedTuple

import numpy as np

from ascpd._data.dense.stored import StoredTensor
from ascpd._inputs.given import Input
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


def of_sparse(given: Input) -> Entries | None:
    """The tensor's own arrays where they will do. None if it is dense, or no list can say what is
    observed: where some unlisted entries are zero and others missing, or have weights, or
    where the mask or the weights are lazy."""
    tensor, mask = given.sparse, given.mask
    if tensor is None:
        return None
    indices, values, missing = tensor.indices, tensor.values, tensor.unlisted == "missing"
    kept = ~np.isnan(values)
    weights = None if given.weights is None else given.weights.values
    if not all(a is None or (missing and isinstance(a, np.ndarray)) for a in (mask, weights)):
        return None
    part = tuple(slice(at, None) for at in given.offset)
    if mask is not None:
        kept &= mask_flags(mask[part][tuple(indices.T)])
    if given.weights is not None and weights is not None:
        weights = np.asarray(weights[part][tuple(indices.T)], np.float64)
        kept &= weights > 0
        weights = None if given.weights.is_mask else weights[kept]
    if not kept.all():
        if not missing:
            return None
        indices, values = indices[kept], values[kept]
    if indices.itemsize < 4:
        indices = indices.astype(np.uint32)
    return Entries(indices, np.require(values, requirements=["C", "A"]), missing, weights)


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
