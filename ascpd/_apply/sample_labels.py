"""The labels that new samples bring along."""

from typing import Any

import numpy as np

from ascpd._inputs import alignment
from ascpd._model.record import Record


def sample_labels(result: Record, samples: Any, mode: int) -> np.ndarray | None:
    """The labels of `samples` along the model's `mode`; None for a lone sample or a plain array."""
    labels = list(
        alignment.named_modes(alignment.aligned(result, samples, "samples", mode)).values()
    )
    return labels[mode] if len(labels) == len(result.factors) else None
