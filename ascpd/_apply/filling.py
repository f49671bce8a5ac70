"""A model's expected values in the holes of a tensor."""

from typing import Any

import numpy as np

from ascpd._inputs import alignment
from ascpd._model import reconstruct
from ascpd._model.record import Record
from ascpd._util.memory import require_fits


def fill(result: Record, tensor: Any, mask: Any) -> Any:
    """Copy `tensor`, with the expected values in its holes."""
    data = alignment.aligned(result, tensor, "tensor")
    alignment.require_shape(data, result.shape, "tensor")
    try:
        require_fits(result.shape, 8 if data.dtype != np.float32 else 4)
    except ValueError as error:
        raise ValueError(f"fill returns every entry, but {error}; predict gives some") from None
    mask = alignment.aligned_mask(result, mask, tensor)
    filled = alignment.with_nan_holes(data, mask, "tensor")
    flat, loss = filled.reshape(-1), result.loss
    for span, values in reconstruct.blocks(result.weights, result.factors):
        np.copyto(flat[span], loss._mean(values), where=np.isnan(flat[span]))
    if alignment.is_data_array(tensor):
        return data.copy(data=filled).transpose(*tensor.dims)
    return filled
