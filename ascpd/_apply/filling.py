"""A model's expected values in the holes of a tensor."""

from typing import Any

import numpy as np

from ascpd._inputs import alignment
from ascpd._inputs.matching import modes_of
from ascpd._io.tables.frames import is_data_array
from ascpd._model import reconstruct
from ascpd._model.record import Record
from ascpd._util.memory import require_fits


def fill(result: Record, tensor: Any, mask: Any) -> Any:
    """Copy `tensor`, with the expected values in its holes."""
    pairing = alignment.Pairing(modes_of(result), tensor, "tensor")
    data, factors = pairing.given, pairing.factors(result.factors)
    try:
        require_fits(data.shape, 8 if data.dtype != np.float32 else 4)
    except ValueError as error:
        raise ValueError(f"fill returns every entry, but {error}; predict gives some") from None
    if mask is not None:
        mask = alignment.broadcast_mask(pairing.beside_given(mask), tuple(data.shape))
    filled = alignment.with_nan_holes(data, mask, "tensor")
    flat, loss = filled.reshape(-1), result.loss
    for span, values in reconstruct.blocks(result.weights, factors):
        np.copyto(flat[span], loss._mean(values), where=np.isnan(flat[span]))
    return data.copy(data=filled) if is_data_array(data) else filled
