"""Fitting a tensor at several ranks, and measuring each fit."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ascpd._data.opening import Opened, open_as_given
from ascpd._data.sparse.data import SparseData
from ascpd._fit.many import Series, fit_all
from ascpd._inputs.given import Input, interpret
from ascpd._io.readers import load
from ascpd._model import link, similarity
from ascpd._model.doubts import Degeneracy
from ascpd._model.labels import mode_name, mode_number
from ascpd._model.record import Record
from ascpd._model.sparse import SparseTensor
from ascpd._result import CPResult, as_result
from ascpd._util.checks import is_integer
from ascpd.diagnostics import _fit
from ascpd.diagnostics._agreement import VALIDATED, agreement, profiles
from ascpd.diagnostics._deviance import Deviance
from ascpd.diagnostics._halves import halves_of
from ascpd.diagnostics._holdout import SplitMask, tile_of
from ascpd.diagnostics._means import MeanSample, has_room_for_means
from ascpd.diagnostics._options import as_options, check_options, seeds
from ascpd.diagnostics._suggestion import discounted, suggest_rank
from ascpd.diagnostics._table import RankSweep, typical_scores
from ascpd.losses import Huber, Loss, _resolve

# Up to this size a split is computed once and kept, at a byte an entry.
_KEPT_MASK_ENTRIES = 1 << 26
# Halves of fewer samples disagree even where the whole determines the model.
_FEWEST_SAMPLES = 8
# The splits that a rank gets, beyond the first, before it is suggested.
_RANDOM_SPLITS = 3


def rank_sweep(
    tensor: Any,
    ranks: Iterable[int],
    *,
    loss: str | Loss = "squared",
    entry_weights: Any = None,
    n_starts: int = 3,
    holdout: float = 0.1,
    holdout_by: str | Sequence[int] = "entries",
    mode: int | str | None = 0,
    random_state: int | np.random.Generator | None = None,
    **decompose_options: Any,
) -> RankSweep:
    """Fit `tensor` at each rank; return a table of how well each predicts and replicates.

    The suggested rank is the one at which the held-out error stops falling or turns sharply, or
    else the highest whose starts and split halves agree. It is None if no rank stands out.

    Parameters
    ----------
    tensor
        Anything that `ascpd.decompose` takes.
    ranks
        The ranks to try, such as ``range(1, 8)``. Go from below the rank you expect to above it.
    loss, entry_weights
        As in `ascpd.decompose`. The held-out error and the suggestion go by them too; see
        `RankSweep`. Core consistency holds only for plain least squares, and is otherwise NaN.
    n_starts
        The number of starts for each fit. Stability needs two or more, and the default random
        `init`.
    holdout
        The share of observed entries hidden from a second fit at each rank; 0 skips those fits.
    holdout_by
        The units in which data is held out: single "entries", "fibers" along the longest mode other
        than `mode`, "blocks" of one sample and a fifth of each other mode, or blocks of the given
        lengths.
    mode
        The mode along which the samples lie. They are split in halves if there are eight or more.
        None skips those fits. If the halves validate a rank that would be suggested, three random
        splits check it.
    random_state
        The seed for the starts and for the choice of held-out entries.
    **decompose_options
        Passed to every fit, such as `constraint`, `mask` and `memory_limit`.
    """
    ranks = _checked_ranks(ranks)
    if not (isinstance(holdout, Real) and 0 <= float(holdout) < 1):
        raise ValueError(f"holdout must be at least 0 and below 1, got {holdout!r}")
    check_options(decompose_options)
    split_seed, seed, later_seed = seeds(random_state, 3)
    mask = decompose_options.pop("mask", None)
    limit = decompose_options.get("memory_limit")
    if isinstance(tensor, str | os.PathLike):
        tensor = load(tensor)
    options = {"n_starts": n_starts, "random_state": seed, **decompose_options}
    options.update(loss=_resolve(loss), entry_weights=entry_weights)
    data = open_as_given(tensor, mask, limit, entry_weights=entry_weights)

    sample_mode = 0 if mode is None else mode_number(mode, data.dims, len(data.shape))
    tile = tile_of(holdout_by, data.shape, sample_mode)
    # The factors of a matrix can be rotated, so they need not agree even at the right rank.
    is_unique = len(data.shape) > 2
    splits = mode is not None and is_unique and data.shape[sample_mode] >= _FEWEST_SAMPLES

    held_out_error, baseline_error = np.full(len(ranks), np.nan), math.nan
    split_scores = np.full((len(ranks), 1 + _RANDOM_SPLITS), np.nan)
    series = [Series(tensor, mask, ranks, as_options(options))]
    if holdout:
        training, testing = _split(data, tensor, mask, holdout, tile, split_seed, limit)
        held_out = _open_held_out(*testing, entry_weights, holdout, limit)
        series.append(Series(*training, ranks, as_options(options), is_rough=True))
    if splits:
        source = interpret(tensor, mask, entry_weights=entry_weights)
        series += _rough_halves(source, sample_mode, ["alternate"], ranks, options)
    records, *others = fit_all(series)
    results = [_reported(record) for record in records]
    trained = [CPResult(**vars(record)) for record in others.pop(0)] if holdout else []
    for row, pair in enumerate(zip(*others, strict=True)):
        split_scores[row, 0] = _split_score(pair, results[row], sample_mode)

    error = np.array([result.relative_error for result in results])
    stability = np.array([_stability(result) for result in results])
    consistency = np.array([_consistency(data, result) for result in results])
    swept = np.array(ranks)
    if holdout:
        deviance = Deviance(*testing, entry_weights, _common_loss(results), limit)
        seen = open_as_given(*training, limit, entry_weights=entry_weights)
        baseline_error = _error_of_means(seen, sample_mode, deviance)
    if link.is_plain(results[0]):
        judged, count = error, holdout * data.observed or data.observed
        if holdout:
            squares = [_fit.squared_relative_error(held_out, model) for model in trained]
            judged = held_out_error = np.sqrt(squares)
    elif holdout:
        sums = np.array([deviance.of(model) for model in trained])
        held_out_error, (judged, count) = deviance.relative(sums), deviance.telling(sums)
    else:
        judged, count = _errors_of_fit(results, data, tensor, mask, entry_weights, limit)
    if not holdout:
        judged, count = discounted(judged, swept, data.shape, count), 0
    degenerate = np.array([bool(similarity.opposed_pairs(*result)) for result in results])
    evidence = swept, judged, stability if is_unique else np.full(len(ranks), np.nan), consistency
    # More splits cost more fits, so only a rank that is about to be suggested gets them.
    while True:
        halves = typical_scores(split_scores)
        suggested = suggest_rank(*evidence, count, halves=halves, degenerate=degenerate)
        if suggested is None:
            break
        row = ranks.index(suggested)
        if not (split_scores[row, 0] >= VALIDATED and np.isnan(split_scores[row, 1:]).all()):
            break
        later = {**options, "random_state": later_seed}
        fits = fit_all(
            _rough_halves(source, sample_mode, ["random"] * _RANDOM_SPLITS, [suggested], later)
        )
        pairs = zip(fits[::2], fits[1::2], strict=True)
        scores = [_split_score(one + other, results[row], sample_mode) for one, other in pairs]
        # A half without data has found no component.
        split_scores[row, 1:] = np.nan_to_num(scores)
    return RankSweep(
        ranks=swept,
        relative_error=error,
        held_out_error=held_out_error,
        stability=stability,
        core_consistency=consistency,
        split_half=halves,
        split_scores=split_scores,
        split_mode=(mode_name(data, sample_mode) if data.dims else sample_mode) if splits else None,
        baseline_error=baseline_error,
        degenerate=degenerate,
        suggested_rank=suggested,
        results=results,
    )


def _rough_halves(
    source: Input, mode: int, splits: list[str], ranks: list[int], options: dict[str, Any]
) -> list[Series]:
    halves, _ = halves_of(source, mode, splits, ranks, options)
    return [replace(half, is_rough=True, is_optional=True) for half in halves]


def _split_score(pair: Sequence[Record | None], model: CPResult, mode: int) -> float:
    if any(half is None for half in pair):
        return math.nan
    return float(agreement([pair], mode, profiles(model, mode)).min())


def _error_of_means(training: Opened, mode: int, held_out: Deviance) -> float:
    if not has_room_for_means(training, mode):
        return math.nan
    return float(held_out.relative(np.array(held_out.of_means(MeanSample(training, mode)))))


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


def _split(
    data: Opened,
    tensor: Any,
    mask: Any,
    fraction: float,
    tile: tuple[int, ...],
    seed: int,
    memory_limit: Any,
) -> list[tuple[Any, Any]]:
    """A tensor and a mask for the entries to fit, and for the entries to predict."""
    observed = None if mask is None else interpret(tensor, mask).mask
    sides = [SplitMask(data.shape, fraction, seed, side, observed, tile) for side in (False, True)]
    if isinstance(data, SparseData) and data.entries.missing:
        indices, values, _, _ = data.entries
        listed = partial(
            SparseTensor, shape=data.shape, unlisted="missing", dims=data.dims, coords=data.coords
        )
        chosen = (side.at(indices) for side in sides)
        return [(listed(indices[flags], values[flags]), None) for flags in chosen]
    if _fit.has_too_many_zeros(data):
        raise ValueError(
            f"holdout hides zeros too, for which a sparse tensor of shape {data.shape} is too "
            "large; pass holdout=0 to go without held-out errors"
        )
    if memory_limit is None and data.size <= _KEPT_MASK_ENTRIES:
        return [(tensor, side[(slice(None),) * len(data.shape)]) for side in sides]
    return [(tensor, side) for side in sides]


def _common_loss(results: list[CPResult]) -> Loss:
    """Huber fits choose a threshold each. The least is the nearest to the noise's."""
    losses = [result.loss for result in results]
    return min(losses, key=lambda loss: loss.threshold or 0 if isinstance(loss, Huber) else 0)


def _errors_of_fit(
    results: list[CPResult], data: Opened, tensor: Any, mask: Any, weights: Any, limit: Any
) -> tuple[np.ndarray, float]:
    """What `Deviance.telling` gives for the fitted entries."""
    loss = _common_loss(results)
    if _fit.has_too_many_zeros(data) and not loss._of_counts:  # only the fits' estimates are known
        return np.array([result.relative_error for result in results]), data.observed
    deviance = Deviance(tensor, mask, weights, loss, limit)
    return deviance.telling(np.array([deviance.of(result) for result in results]))


def _open_held_out(tensor: Any, mask: Any, weights: Any, holdout: float, limit: Any) -> Opened:
    complaint = (
        f"holdout={holdout} hides no nonzero entry of this tensor; raise it, or pass 0 to go "
        "without held-out errors"
    )
    try:
        data = open_as_given(tensor, mask, limit, entry_weights=weights)
    except ValueError as error:  # the tensor itself has opened already
        raise ValueError(complaint) from error
    if data.energy == 0:
        raise ValueError(complaint)
    return data


def _reported(record: Record) -> CPResult:
    """Its doubts become warnings, but for degeneracy, which the table shows."""
    doubts = tuple(map(str, record.doubts))
    record.doubts = tuple(doubt for doubt in record.doubts if not isinstance(doubt, Degeneracy))
    result = as_result(lambda: record)
    result.doubts = doubts
    return result


def _stability(result: CPResult) -> float:
    others = sorted(result.start_agreement)[:-1]  # all but the best start's match with itself
    return float(np.mean(others)) if others else math.nan


def _consistency(data: Opened, result: CPResult) -> float:
    too_large = _fit.core_entries(data.shape, result.rank) > _fit.MAX_CORE_ENTRIES
    if too_large or not link.is_plain(result):
        return math.nan
    return _fit.consistency(data, result)
