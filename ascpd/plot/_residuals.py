"""Where an image cube departs from its model."""

from typing import Any

import numpy as np

from ascpd._data import alignment
from ascpd._model import reconstruct
from ascpd._model.forms import as_model


def rms_residuals(
    model: Any, tensor: Any, mask: Any, spectral_mode: int
) -> tuple[np.ndarray, np.ndarray]:
    """The root mean square residual of each pixel and each band; NaN where nothing is observed."""
    weights, factors = as_model(model)
    shape = tuple(len(factor) for factor in factors)
    mask = alignment.aligned_mask(model, mask, tensor)
    tensor = alignment.aligned(model, tensor, "tensor")
    alignment.require_shape(tensor, shape, "tensor")
    if mask is not None:
        alignment.require_shape(mask, shape, "mask")

    # Each holds a sum of squares and a count, with the summed modes kept at length 1.
    spatial_modes = tuple(mode for mode in range(3) if mode != spectral_mode)
    totals = {
        summed: np.zeros((2, *(1 if mode in summed else n for mode, n in enumerate(shape))))
        for summed in [(spectral_mode,), spatial_modes]
    }
    step = max(1, reconstruct.BLOCK_ENTRIES // (shape[1] * shape[2]))
    for start in range(0, shape[0], step):
        rows = slice(start, min(start + step, shape[0]))
        slab_mask = None if mask is None else mask[rows]
        slab = alignment.with_nan_holes(tensor[rows], slab_mask, "tensor")
        slab -= reconstruct.dense(weights, [factors[0][rows], *factors[1:]])
        observed = ~np.isnan(slab)
        squares = np.square(np.where(observed, slab, 0), dtype=float)
        for summed, total in totals.items():
            span = slice(None) if 0 in summed else rows
            total[0, span] += squares.sum(summed, keepdims=True)
            total[1, span] += observed.sum(summed, keepdims=True)

    with np.errstate(invalid="ignore"):
        pixels, bands = (np.sqrt(t[0] / t[1]).squeeze(summed) for summed, t in totals.items())
    return pixels, bands
