"""A tensor whose plain least-squares model is near that of another loss.

Weights that are a product of one number a slice amount to scaling the slices. So the weights, and
the variances of counts, are replaced by the nearest such product.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ascpd import _native
from ascpd._data.dense.data import DenseData
from ascpd._inputs.blocks import Block

_PIECE = 2**16  # entries
_LEAST_SHARE = 0.05  # of the mean count, that is added to a slice's, so that none is empty


class WorkingCopy(NamedTuple):
    """And what each mode's slices were multiplied by."""

    data: DenseData
    scales: list[np.ndarray]

    def inward(self, factors: list[np.ndarray]) -> list[np.ndarray]:
        """A model of the tensor as one of the copy."""
        return [f * scale[:, None] for f, scale in zip(factors, self.scales, strict=True)]

    def outward(self, factors: list[np.ndarray]) -> list[np.ndarray]:
        return [f / scale[:, None] for f, scale in zip(factors, self.scales, strict=True)]


def cleaned(
    data: DenseData, scales: list[np.ndarray], factors: list[np.ndarray], reach: float, unit: float
) -> WorkingCopy:
    """If `reach` is not 0, entries are drawn to within that of the model `factors`. `unit` is a
    typical entry's size."""
    (block,), columns = data.blocks(), [scale[:, None] for scale in scales]
    model = factors if reach else [np.zeros_like(column) for column in columns]
    values = data.native.cleaned(block, model, columns, reach or math.inf, unit)
    return WorkingCopy(_held(data, values), [scales[0] / unit, *scales[1:]])


def newton_targets(
    data: DenseData,
    scales: list[np.ndarray],
    factors: list[np.ndarray],
    loss: _native.Loss,
    curvature: float,
) -> WorkingCopy:
    """At that model, its squared error has the gradient of the loss, over a typical `curvature`."""
    (block,), columns = data.blocks(), [scale[:, None] for scale in scales]
    values = data.native.newton_targets(block, factors, columns, loss, curvature)
    return WorkingCopy(_held(data, values), scales)


def _held(data: DenseData, values: np.ndarray) -> DenseData:
    block = Block((0,) * values.ndim, values.transpose(np.argsort(data.order)))
    plain = DenseData(block, data.order, data.memory // 2)
    plain.scan()
    return plain


def slice_scales(data: DenseData, of_counts: bool) -> list[np.ndarray]:
    """The roots of the product that is nearest to the weights over the variances."""
    (block,) = data.blocks()
    variances = [np.ones(length) for length in data.shape]
    if of_counts:
        variances = [means + _LEAST_SHARE for means in _relative_means(data, _counts)]
    if block.weights is not None:
        weights = _relative_means(data, lambda piece: piece.weights)
        variances = [v / np.where(w > 0, w, 1) for v, w in zip(variances, weights, strict=True)]
    return [variance**-0.5 for variance in variances]


def _counts(piece: Block) -> np.ndarray:
    return np.fmax(piece.to_float(), 0)  # which takes 0 for NaN


def _relative_means(data: DenseData, read: Callable[[Block], Any]) -> list[np.ndarray]:
    sums = [np.zeros(length) for length in data.shape]
    for piece in data.pieces(_PIECE):
        values = read(piece).transpose(data.order)
        for mode in data.order:  # each sum is over what the one before has left
            sums[mode][piece.region[mode]] += values.sum(tuple(range(1, values.ndim)), np.float64)
            values = values.sum(0, np.float64)
    return [each / (each.mean() or 1) for each in sums]
