"""Where a tensor departs from its model, summed one block at a time."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ascpd._model import link, reconstruct
from ascpd._model.forms import as_model
from ascpd._util.regions import Region


class Residuals(NamedTuple):
    """Sums of squared residuals, in units of `unit` squared, and how many entries each has."""

    squares: np.ndarray
    counts: np.ndarray
    unit: float

    @property
    def rms(self) -> np.ndarray:
        """The root mean squares; NaN where nothing is observed."""
        with np.errstate(invalid="ignore"):
            return np.sqrt(self.squares / self.counts) * self.unit


def residuals_along(
    blocks: Iterable[tuple[Region, np.ndarray]],
    model: Any,
    kept_modes: Sequence[Sequence[int]],
    unit: float = 1.0,
) -> list[Residuals]:
    """For each item of `kept_modes`, sum over the other modes. NaN in a block is a hole."""
    weights, factors = as_model(model)
    loss = link.loss_of(model)
    shapes = [[len(factors[mode]) for mode in kept] for kept in kept_modes]
    totals = [Residuals(np.zeros(shape), np.zeros(shape, int), unit) for shape in shapes]
    for box, block in blocks:
        rows = [factor[span] for factor, span in zip(factors, box, strict=True)]
        observed = ~np.isnan(block)
        residual = block - loss._mean(reconstruct.dense(weights.astype(float), rows))
        squares = np.square(np.where(observed, residual, 0) / unit)
        for kept, total in zip(kept_modes, totals, strict=True):
            summed = tuple(mode for mode in range(len(factors)) if mode not in kept)
            place = tuple(box[mode] for mode in kept)
            total.squares[place] += squares.sum(summed)
            total.counts[place] += observed.sum(summed)
    return totals
