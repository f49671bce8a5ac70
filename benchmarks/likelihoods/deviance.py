"""Half-deviances in plain NumPy, independent of every solver under test."""

import math

import numpy as np
from peers.scoring import BLOCK_ENTRIES, Model

import ascpd

from .cases import POISSON
from .zero_sample import ZeroSample

RATE, LOG_ODDS, ODDS = "rate", "log-odds", "odds"
"""What a model's entries stand for."""

FLOOR = 1e-10  # the peers' guard against the logarithm of zero
LARGEST_EXACT, SAMPLES = 10**8, 4 * 10**6


class Judge:
    """Scores models of one tensor."""

    def __init__(self, tensor: ascpd.SparseTensor, loss: str) -> None:
        self.tensor, self.loss = tensor, loss
        self.estimated = loss != POISSON and math.prod(tensor.shape) > LARGEST_EXACT
        self._zeros = ZeroSample(tensor, SAMPLES) if self.estimated else None
        self.standard_error = 0.0
        """That of the latest score."""
        counts = tensor.values
        self.offset = float(counts @ np.log(counts) - counts.sum()) if loss == POISSON else 0.0
        """The half-deviance less the loss that the peers report."""

    @property
    def link(self) -> str:
        return RATE if self.loss == POISSON else LOG_ODDS

    def __call__(self, model: Model, link: str | None = None) -> float:
        """Infinite if it is not finite."""
        link, listed = link or self.link, entries(model, self.tensor.indices)
        natural = listed if link == LOG_ODDS else np.log(np.maximum(listed, FLOOR))
        if link == RATE:
            total = np.prod([factor.sum(axis=0) for factor in model], axis=0).sum()
        elif self._zeros is None:
            total = _sum_as_zeros(model, link)
        else:
            total, error = self._zeros.total(_as_zeros(entries(model, self._zeros.indices), link))
            total += _as_zeros(listed, link).sum()
            self.standard_error = error
        deviance = float(total - self.tensor.values @ natural + self.offset)
        return deviance if math.isfinite(deviance) else math.inf

    def check(self, who: str, reported: float, deviance: float, tolerance: float) -> None:
        if not abs(reported - deviance) <= tolerance * deviance:
            raise RuntimeError(f"{who} reports a half-deviance of {reported}, but it is {deviance}")


def entries(model: Model, indices: np.ndarray) -> np.ndarray:
    values, step = np.empty(len(indices)), BLOCK_ENTRIES // 128
    for start in range(0, len(indices), step):
        block = indices[start : start + step]
        values[start : start + step] = np.einsum(
            "ij,ij->i", _rows(model[:-1], block.T[:-1]), model[-1].take(block[:, -1], axis=0)
        )
    return values


def _rows(factors: Model, indices: np.ndarray | tuple[np.ndarray, ...]) -> np.ndarray:
    rows = factors[0].take(indices[0], axis=0)
    for factor, index in zip(factors[1:], indices[1:], strict=True):
        rows *= factor.take(index, axis=0)
    return rows


def _as_zeros(values: np.ndarray, link: str) -> np.ndarray:
    """The Bernoulli loss of each value where the data is 0."""
    if link == ODDS:
        return np.log1p(values)
    return np.maximum(values, 0) + np.log1p(np.exp(-np.minimum(abs(values), 50)))


def _sum_as_zeros(model: Model, link: str) -> float:
    shape, total = [len(factor) for factor in model[:-1]], 0.0
    fibers, step = math.prod(shape), max(1, BLOCK_ENTRIES // 8 // len(model[-1]))
    for start in range(0, fibers, step):
        indices = np.unravel_index(np.arange(start, min(start + step, fibers)), shape)
        values = _rows(model[:-1], indices) @ model[-1].T
        # Single precision is ample for the logarithms, and far quicker.
        total += float(_as_zeros(values.astype(np.float32), link).sum())
    return total
