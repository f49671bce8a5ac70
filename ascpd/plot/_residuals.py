"""Where an image cube departs from its model."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ascpd._inputs import alignment
from ascpd._io.readers.tensor import listed_entries
from ascpd._model import reconstruct
from ascpd._model.forms import as_model
from ascpd._util.memory import memory_size
from ascpd._util.regions import Region, whole
from ascpd.diagnostics._residuals import residuals_along


def rms_residuals(model: Any, tensor: Any, mask: Any, spectral_mode: int) -> list[np.ndarray]:
    """The root mean square residual of each pixel and each band; NaN where nothing is observed."""
    kept = [[mode for mode in range(3) if mode != spectral_mode], [spectral_mode]]
    return [total.rms for total in residuals_along(_slabs(model, tensor, mask), model, kept)]


def _slabs(model: Any, tensor: Any, mask: Any) -> Iterator[tuple[Region, np.ndarray]]:
    shape = tuple(map(len, as_model(model)[1]))
    mask = alignment.aligned_mask(model, mask, tensor)
    tensor = alignment.aligned(model, tensor, "tensor")
    alignment.require_shape(tensor, shape, "tensor")
    if listed_entries(tensor) is not None and 8 * math.prod(shape) > memory_size():
        raise ValueError(
            f"a map of the residuals visits every entry, and a sparse tensor of shape {shape} has "
            "too many; leave tensor out, or use ascpd.plot.outliers"
        )
    step = max(1, reconstruct.BLOCK_ENTRIES // (shape[1] * shape[2]))
    for start in range(0, shape[0], step):
        rows = slice(start, min(start + step, shape[0]))
        slab = alignment.with_nan_holes(
            tensor[rows], None if mask is None else mask[rows], "tensor"
        )
        yield (rows, *whole(shape[1:])), slab
