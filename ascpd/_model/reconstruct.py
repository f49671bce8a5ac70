"""A CP model's entries, computed in blocks so that no full Khatri-Rao product is formed."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

# Entries in any one temporary: enough for an efficient GEMM, small beside a large tensor.
BLOCK_ENTRIES = 1 << 19


def khatri_rao_rows(
    weights: np.ndarray, factors: Sequence[np.ndarray], indices: Sequence[np.ndarray]
) -> np.ndarray:
    """The weighted rows of the Khatri-Rao product at one 1-D index array a factor."""
    rows = factors[0].take(indices[0], axis=0) * weights
    for factor, index in zip(factors[1:], indices[1:], strict=True):
        rows = rows * factor.take(index, axis=0)
    return rows


def blocks(
    weights: np.ndarray, factors: Sequence[np.ndarray]
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield (span, values): consecutive runs of the model's tensor, flattened in C order."""
    rank = len(weights)
    shape = [len(factor) for factor in factors]
    if 0 in shape:
        return
    if len(factors) == 1:
        yield slice(0, shape[0]), factors[0] @ weights
        return

    # Merge trailing modes while their product stays small, so short modes still make a wide GEMM.
    split = len(factors) - 1
    trailing = factors[split]
    while split > 1 and trailing.size * shape[split - 1] <= BLOCK_ENTRIES:
        split -= 1
        trailing = (factors[split][:, None, :] * trailing).reshape(-1, rank)

    n_rows, width = math.prod(shape[:split]), len(trailing)
    step = max(1, BLOCK_ENTRIES // max(width, rank))
    for start in range(0, n_rows, step):
        stop = min(start + step, n_rows)
        indices = np.unravel_index(np.arange(start, stop), shape[:split])
        leading = khatri_rao_rows(weights, factors[:split], indices)
        yield slice(start * width, stop * width), (leading @ trailing.T).ravel()


def dense(weights: np.ndarray, factors: Sequence[np.ndarray]) -> np.ndarray:
    """The model's whole tensor, in C order."""
    tensor = np.empty([len(factor) for factor in factors], np.result_type(weights, *factors))
    flat = tensor.reshape(-1)
    for span, values in blocks(weights, factors):
        flat[span] = values
    return tensor


def entries(
    weights: np.ndarray, factors: Sequence[np.ndarray], indices: Sequence[np.ndarray]
) -> np.ndarray:
    """The model at the points given by one 1-D index array a mode."""
    values = np.empty(len(indices[0]), np.result_type(weights, *factors))
    step = max(1, BLOCK_ENTRIES // len(weights))
    for start in range(0, len(values), step):
        span = slice(start, start + step)
        chosen = [index[span] for index in indices]
        values[span] = np.einsum("ir->i", khatri_rao_rows(weights, factors, chosen))
    return values


def at(factors: Sequence[np.ndarray], indices: np.ndarray) -> np.ndarray:
    """The entries, at one row of `indices` each, of a model whose weights are all 1."""
    return entries(np.ones(factors[0].shape[1]), factors, list(indices.T))


def within(factors: Sequence[np.ndarray], region: Sequence[slice]) -> np.ndarray:
    """The entries in that region of a model whose weights are all 1."""
    rows = [factor[side] for factor, side in zip(factors, region, strict=True)]
    return dense(np.ones(factors[0].shape[1]), rows)
