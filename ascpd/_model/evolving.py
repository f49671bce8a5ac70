"""The evolving factors of a PARAFAC2 model, and the cross-product that they share."""

from collections.abc import Sequence

import numpy as np

from ascpd._model.labels import as_text, mode_labels
from ascpd._model.record import Record
from ascpd._util.norms import safe_norms

_LEAST_WEIGHT = 1e-30  # so that a pair of components that never meet still has a cross-product


def split(stack: np.ndarray, lengths: Sequence[int] | np.ndarray) -> list[np.ndarray]:
    """Views of each slice's rows."""
    ends = np.cumsum(lengths).tolist()
    return [stack[first:end] for first, end in zip([0, *ends], ends, strict=False)]


def cross_product(scores: np.ndarray, evolving: Sequence[np.ndarray]) -> np.ndarray:
    """Their common BᵀB. Where they differ, a slice counts by the size of its scores."""
    products, weights = _weighted_products(scores, evolving)
    return np.asarray(np.average(products, 0, weights))


def mixing(scores: np.ndarray, evolving: Sequence[np.ndarray]) -> np.ndarray:
    """A square H whose HᵀH is that cross-product."""
    product = cross_product(scores, evolving)
    sizes = np.sqrt(product.diagonal())
    units = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(product / units / units[:, None])
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T * sizes)


def disagreement(scores: np.ndarray, evolving: Sequence[np.ndarray]) -> float:
    """The root mean square by which the cross-products differ, for columns of unit length."""
    products, weights = _weighted_products(scores, evolving)
    common = np.average(products, 0, weights)
    sizes = np.sqrt(np.where(common.diagonal() > 0, common.diagonal(), 1))
    return (
        float(np.average(((products - common) / sizes / sizes[:, None]) ** 2, None, weights)) ** 0.5
    )


def _weighted_products(
    scores: np.ndarray, evolving: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """A slice with fewer rows than the rank cannot have the common one, and is left out."""
    is_long = np.array([np.count_nonzero(b.any(axis=1)) >= b.shape[1] for b in evolving])
    counted = np.flatnonzero(is_long | ~is_long.any())
    factors = (evolving[k].astype(np.float64, copy=False) for k in counted.tolist())
    shares = (scores[counted] / safe_norms(scores.astype(np.float64))) ** 2
    return np.array([b.T @ b for b in factors]), shares[:, None] * shares[
        :, :, None
    ] + _LEAST_WEIGHT


def row_labels(result: Record) -> list[np.ndarray | None]:
    """Those of each slice of a PARAFAC2 result."""
    rows = result.coords[1] if result.coords else None
    return [None] * len(result.factors[0]) if rows is None else list(rows)


def stacked_labels(result: Record) -> tuple[np.ndarray, np.ndarray]:
    """The slice and the row of each row of the stack. Positions stand in for absent labels."""
    lengths, labels = list(map(len, result.factors[1])), mode_labels(result, 0)
    rows = [
        np.arange(n) if own is None else own
        for own, n in zip(row_labels(result), lengths, strict=True)
    ]
    if len({own.dtype.kind in "iuf" or own.dtype.kind for own in rows}) > 1:
        rows = [np.array(as_text(own)) for own in rows]
    return np.repeat(
        np.arange(len(lengths)) if labels is None else labels, lengths
    ), np.concatenate(rows)
