"""Diagnostics that need only the models' components."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ascpd._inputs.alignment import named_modes
from ascpd._model import similarity
from ascpd._model.forms import as_model
from ascpd._model.labels import mode_number, plain


def factor_match_score(
    a: Any,
    b: Any,
    *,
    consider_weights: bool = False,
    skip_mode: int | str | None = None,
    return_permutation: bool = False,
) -> Any:
    """Return how alike two models' components are, from 0 to 1.

    The score is the mean over the best pairing of components of the product of the absolute
    cosines between their columns. If the ranks differ, the spare components do not count.
    Results with the same mode names are matched by those, and by their labels.

    Parameters
    ----------
    consider_weights
        Also multiply each pair's score by the ratio of its smaller norm to its larger.
    skip_mode
        A mode to leave out, such as the samples of two halves of a data set.
    return_permutation
        Return ``(score, permutation)``: component ``permutation[r]`` of `b` is paired with
        component ``r`` of `a`, whose rank must not be the higher.
    """
    (weights_a, factors_a), (weights_b, factors_b) = as_model(a, "a"), as_model(b, "b")
    factors_b = in_order_of(a, b, factors_b)
    shape_a, shape_b = (tuple(map(len, factors)) for factors in (factors_a, factors_b))
    if skip_mode is not None and len(shape_a) == len(shape_b):
        if consider_weights:
            raise ValueError(
                "consider_weights must be False with skip_mode, since part of each component's "
                "size lies in the skipped mode"
            )
        dims = getattr(a, "dims", None) or getattr(b, "dims", None)
        skipped = mode_number(skip_mode, dims, len(shape_a), "skip_mode")
        del factors_a[skipped], factors_b[skipped]
    if list(map(len, factors_a)) != list(map(len, factors_b)):
        raise ValueError(
            f"a and b must model tensors of one shape, got {shape_a} and {shape_b}; "
            "skip_mode leaves out one mode that differs"
        )
    if return_permutation and len(weights_a) > len(weights_b):
        raise ValueError(
            f"return_permutation needs a's rank to be at most b's, got {len(weights_a)} and "
            f"{len(weights_b)}; swap them"
        )

    scores = similarity.congruence(factors_a, factors_b)
    if consider_weights:
        sizes_a = np.abs(weights_a * similarity.unit_columns(factors_a)[0])[:, None]
        sizes_b = np.abs(weights_b * similarity.unit_columns(factors_b)[0])
        smaller, larger = np.minimum(sizes_a, sizes_b), np.maximum(sizes_a, sizes_b)
        scores *= np.divide(smaller, larger, out=np.ones_like(scores), where=larger > 0)
    rows, columns = similarity.best_matching(scores)
    score = float(scores[rows, columns].mean())
    return (score, columns) if return_permutation else score


def degenerate_pairs(
    model: Any,
    *,
    threshold: float = similarity.DEGENERATE_COSINE,
    min_size: float = similarity.DEGENERATE_SIZE,
) -> list[tuple[int, int, float]]:
    """Return ``(first, second, cosine)`` for components that nearly cancel, worst pair first.

    A pair counts if the cosine between its two rank-one tensors is below `threshold`, and the norm
    of each is at least `min_size` times the model's. The defaults are those under which
    `ascpd.decompose` gives a `DegeneracyWarning`; ``min_size=0`` finds small pairs too.
    """
    if not (isinstance(threshold, Real) and -1 <= float(threshold) <= 0):
        raise ValueError(f"threshold must be a cosine from -1 to 0, got {threshold!r}")
    if not (isinstance(min_size, Real) and 0 <= float(min_size) < math.inf):
        raise ValueError(f"min_size must be a finite number, at least 0, got {min_size!r}")
    return similarity.opposed_pairs(*as_model(model), threshold, min_size)


def in_order_of(a: Any, b: Any, factors_b: list[np.ndarray]) -> list[np.ndarray]:
    """`b`'s factors with their modes and rows in `a`'s order, as far as names and labels tell."""
    modes_a, modes_b = named_modes(a), named_modes(b)
    if not modes_a or modes_a.keys() != modes_b.keys():
        return factors_b
    by_name = dict(zip(modes_b, factors_b, strict=True))
    return [by_name[name][_rows_for(modes_a[name], modes_b[name])] for name in modes_a]


def _rows_for(wanted: np.ndarray | None, given: np.ndarray | None) -> np.ndarray | slice:
    """Where each wanted label is among the given ones; all rows as they are, if the sets differ."""
    if wanted is None or given is None:
        return slice(None)
    wanted, given = plain(wanted), plain(given)
    wanted_order, given_order = (np.argsort(labels, kind="stable") for labels in (wanted, given))
    if wanted[wanted_order].tolist() != given[given_order].tolist():
        return slice(None)
    return given_order[np.argsort(wanted_order)]
