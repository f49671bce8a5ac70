"""Fitting a tensor at several ranks, and measuring each fit."""

import math
import os
import warnings
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from ascpd._data import open_data
from ascpd._data.dense import DenseData
from ascpd._data.inputs import interpret
from ascpd._decompose import decompose
from ascpd._io.readers import load
from ascpd._model import similarity
from ascpd._result import CPResult
from ascpd._util.checks import is_integer
from ascpd.diagnostics import _fit
from ascpd.diagnostics._holdout import SplitMask
from ascpd.diagnostics._suggestion import discounted, suggest_rank
from ascpd.diagnostics._table import RankSweep

# Up to this size a split is computed once and kept, at a byte an entry.
_KEPT_MASK_ENTRIES = 1 << 26


def rank_sweep(
    tensor: Any,
    ranks: Iterable[int],
    *,
    n_starts: int = 3,
    holdout: float = 0.1,
    random_state: int | np.random.Generator | None = None,
    **decompose_options: Any,
) -> RankSweep:
    """Fit `tensor` at each rank; return a table of errors, stability and core consistency.

    The suggested rank is the lowest that predicts held-out entries about as well as any. If that
    model is inconsistent or unstable, a lower, consistent rank at a sharp elbow takes its place.

    Parameters
    ----------
    tensor
        Anything that `ascpd.decompose` takes.
    ranks
        The ranks to try, such as ``range(1, 8)``. Start below the rank you expect.
    n_starts
        Starts for each fit. Stability needs two or more, and the default random `init`.
    holdout
        The share of observed entries hidden from a second fit at each rank; 0 skips those fits.
    random_state
        Seeds the starts and the choice of held-out entries.
    **decompose_options
        Passed to every fit, such as `constraint`, `mask` and `memory_limit`.
    """
    ranks = _checked_ranks(ranks)
    _check_options(holdout, decompose_options)
    split_seed, seed = _seeds(random_state)
    mask = decompose_options.pop("mask", None)
    limits = [decompose_options.get(name) for name in ("memory_limit", "n_threads")]
    if isinstance(tensor, str | os.PathLike):
        tensor = load(tensor)
    data = open_data(tensor, mask, *limits)
    options = {"n_starts": n_starts, "random_state": seed, **decompose_options}

    held_out_error = np.full(len(ranks), np.nan)
    if holdout:
        training, testing = _split(data, tensor, mask, holdout, split_seed, limits[0])
        held_out = _open_held_out(tensor, testing, holdout, limits)
    results = []
    for row, rank in enumerate(ranks):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", similarity.DegeneracyWarning)
            results.append(decompose(tensor, rank, mask=mask, **options))
            if holdout:
                warnings.simplefilter("ignore", UserWarning)  # the full fit has given them
                trained = decompose(tensor, rank, mask=training, **options)
                held_out_error[row] = math.sqrt(_fit.squared_relative_error(held_out, trained))

    error = np.array([result.relative_error for result in results])
    stability = np.array([_stability(result) for result in results])
    consistency = np.array([_consistency(data, result) for result in results])
    swept = np.array(ranks)
    judged = held_out_error if holdout else discounted(error, swept, data.shape, data.observed)
    return RankSweep(
        ranks=swept,
        relative_error=error,
        held_out_error=held_out_error,
        stability=stability,
        core_consistency=consistency,
        degenerate=np.array([bool(similarity.opposed_pairs(*result)) for result in results]),
        suggested_rank=suggest_rank(swept, judged, stability, consistency, holdout * data.observed),
        results=results,
    )


def _checked_ranks(ranks: Any) -> list[int]:
    wanted = "ranks must be one or more integers above 0, such as range(1, 8)"
    if not np.iterable(ranks):
        raise TypeError(f"{wanted}, got {ranks!r}")
    given = list(ranks)
    if not all(map(is_integer, given)):
        raise TypeError(f"{wanted}, got {given}")
    if not given or min(given) < 1:
        raise ValueError(f"{wanted}, got {given}")
    return sorted(set(map(int, given)))


def _check_options(holdout: Any, options: dict[str, Any]) -> None:
    if not (isinstance(holdout, Real) and 0 <= float(holdout) < 1):
        raise ValueError(f"holdout must be at least 0 and below 1, got {holdout!r}")
    if not isinstance(init := options.get("init", "random"), str):
        raise ValueError(
            f"init must be 'random' or 'svd', as a model has one rank, got {type(init).__name__}"
        )
    if (checkpoint := options.get("checkpoint")) is not None:
        raise ValueError(f"checkpoint must be None, as a sweep is many fits, got {checkpoint!r}")


def _seeds(random_state: Any) -> list[int]:
    try:
        return np.random.default_rng(random_state).integers(2**63, size=2).tolist()
    except (TypeError, ValueError) as error:
        raise type(error)(
            "random_state must be None, an integer from 0 or a NumPy Generator, "
            f"got {random_state!r}"
        ) from error


def _split(
    data: DenseData, tensor: Any, mask: Any, fraction: float, seed: int, memory_limit: Any
) -> list[Any]:
    """The masks of the entries to fit and of the entries to predict."""
    observed = None if mask is None else interpret(tensor, mask).mask
    sides = [SplitMask(data.shape, fraction, seed, side, observed) for side in (False, True)]
    if memory_limit is None and math.prod(data.shape) <= _KEPT_MASK_ENTRIES:
        return [side[(slice(None),) * len(data.shape)] for side in sides]
    return sides


def _open_held_out(tensor: Any, mask: Any, holdout: float, limits: list[Any]) -> DenseData:
    complaint = (
        f"holdout={holdout} hides no nonzero entry of this tensor; raise it, or pass 0 to go "
        "without held-out errors"
    )
    try:
        data = open_data(tensor, mask, *limits)
    except ValueError as error:  # the tensor itself has opened already
        raise ValueError(complaint) from error
    if data.energy == 0:
        raise ValueError(complaint)
    return data


def _stability(result: CPResult) -> float:
    others = sorted(result.start_agreement)[:-1]  # all but the best start's match with itself
    return float(np.mean(others)) if others else math.nan


def _consistency(data: DenseData, result: CPResult) -> float:
    if _fit.core_entries(data.shape, result.rank) > _fit.MAX_CORE_ENTRIES:
        return math.nan
    return _fit.consistency(data, result)
