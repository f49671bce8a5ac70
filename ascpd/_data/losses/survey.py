"""What one look at the entries tells a loss: their range, their mean, and a sample of them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ascpd._data.dense.stored import StoredTensor
from ascpd._data.sparse.data import SparseData
from ascpd._model import reconstruct

_PIECE = 2**18  # entries
_SAMPLE = 8192  # entries, whose median is then within about 1.3%


class Survey(NamedTuple):
    """Over the observed entries of all processes, in the user's units."""

    least: float
    largest: float
    total: float
    total_weight: float  # 0 without weights
    largest_weight: float
    log_weights: float  # about the sum of their logarithms


class Sample(NamedTuple):
    """Observed entries other than 0, times the data's scale. Zeros are left out because their
    residuals, which in sparse data are most, say little of the noise."""

    indices: np.ndarray
    values: np.ndarray

    def median_residual(self, factors: list[np.ndarray] | None = None) -> float:
        """The median size of the residuals, or without a model of the entries themselves."""
        left = self.values
        if factors is not None:
            ones = np.ones(factors[0].shape[1])
            left = left - reconstruct.entries(ones, factors, list(self.indices.T))
        return float(np.median(np.abs(left))) if len(left) else 0.0


def survey(data: StoredTensor | SparseData) -> Survey:
    """It takes a pass."""
    parts = [Survey(math.inf, -math.inf, 0, 0, 0, 0)]
    for values, weights in _observed(data):
        if values.size:
            sums = float(values.min()), float(values.max()), float(values.sum(dtype=np.float64))
            parts.append(Survey(*sums, *_weighed(weights)))
    found = _joined(data.group.gather(_joined(parts)))
    if isinstance(data, SparseData) and data.zeros and data.zeros.is_weighted:
        total, largest = data.zeros.total_weight, data.zeros.largest_weight
        logs = math.log(total / (data.observed or 1) or 1) * data.observed
        return found._replace(total_weight=total, largest_weight=largest, log_weights=logs)
    return found


def size_between(data: StoredTensor | SparseData, low: float, high: float = math.inf) -> float:
    """The weighted sum of what the entries' sizes, times the data's scale, have in that range."""
    total = 0.0
    for values, weights in _observed(data):
        sizes = np.abs(values, dtype=np.float64) * data.scale
        beyond = sizes > low
        parts = np.minimum(sizes[beyond], high) - low
        total += float((parts if weights is None else parts * weights[beyond]).sum())
    return sum(data.group.gather(total))


def sample(data: StoredTensor | SparseData) -> Sample:
    """About `_SAMPLE` entries, or all. It takes a pass, and is the same in every process."""
    rng = np.random.default_rng(data.group.member)
    keys, indices, values = np.empty(0), np.empty((0, len(data.shape)), np.intp), np.empty(0)
    bar = 1.0  # those with the least random keys are kept

    def keep(parts: list[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
        joined = [np.concatenate(column) for column in zip(*parts, strict=True)]
        first = np.argsort(joined[0])[:_SAMPLE]
        return tuple(column.take(first, axis=0) for column in joined)

    if isinstance(data, SparseData):
        listed = np.flatnonzero(data.entries.values)
        listed = rng.choice(listed, min(len(listed), _SAMPLE), replace=False)
        keys = np.sort(rng.random(len(listed))) * len(listed) / max(len(data.entries.values), 1)
        indices, values = data.entries.indices[listed].astype(np.intp), data.entries.values[listed]
    parts: list[tuple[np.ndarray, ...]] = [(keys, indices, values)]
    for piece in () if isinstance(data, SparseData) else data.pieces(_piece(data) // 16):
        shape, size = piece.values.shape, piece.values.size
        picked = rng.choice(size, rng.binomial(size, bar), replace=False, shuffle=False)
        places = np.unravel_index(picked, shape)
        found = piece.to_float(places)
        useful = np.abs(found) > 0
        at = np.column_stack(places)[useful] + piece.origin
        parts.append((bar * rng.random(len(at)), at, found[useful]))
        if sum(len(part[0]) for part in parts) >= 2 * _SAMPLE:
            parts = [keep(parts)]
            bar = parts[0][0][-1]
    _, indices, values = keep(data.group.gather(keep(parts)))
    return Sample(indices, values.astype(np.float64) * data.scale)


def _piece(data: StoredTensor) -> int:
    return min(_PIECE, max(data.memory // 64, 1024))


def _observed(data: StoredTensor | SparseData) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    if isinstance(data, SparseData):
        yield data.entries.values, data.entries.weights
        return
    for piece in data.pieces(_piece(data)):
        if not data.has_holes:
            yield piece.values, piece.weights
            continue
        values = piece.to_float()
        seen = values == values
        yield values[seen], None if piece.weights is None else piece.weights[seen]


def _weighed(weights: np.ndarray | None) -> tuple[float, float, float]:
    if weights is None:
        return 0, 0, 0
    logs = np.log(weights.flat[:: 1 + weights.size // 1024], dtype=np.float64)
    total = weights.sum(dtype=np.float64)
    return float(total), float(weights.max()), float(logs.mean() * weights.size)


def _joined(parts: list[Survey]) -> Survey:
    least, largest, totals, weights, heaviest, logs = zip(*parts, strict=True)
    return Survey(min(least), max(largest), sum(totals), sum(weights), max(heaviest), sum(logs))
