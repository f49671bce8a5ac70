"""Fitting a tensor at several ranks, and measuring each fit."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ascpd._fit.many import Series, fit_all
from ascpd._model.doubts import Degeneracy, warn_of
from ascpd._model.labels import mode_name
from ascpd._model.record import Record
from ascpd._util.checks import is_integer
from ascpd._util.threads import thread_count, with_threads
from ascpd.diagnostics._agreement import VALIDATED, agreement, profiles
from ascpd.diagnostics._halves import halves_of
from ascpd.diagnostics._options import check_options, seeds
from ascpd.diagnostics._study import Study, study_of
from ascpd.diagnostics._suggestion import suggest_rank
from ascpd.diagnostics._table import RankSweep, typical_scores
from ascpd.losses import Loss

# Halves of fewer samples disagree even where the whole determines the model.
_FEWEST_SAMPLES = 8
# The splits that a rank gets, beyond the first, before it is suggested.
_RANDOM_SPLITS = 3


def rank_sweep(
    tensor: Any,
    ranks: Iterable[int],
    *,
    kind: str = "cp",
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
    kind
        The kind of model: "cp", or "parafac2" for whatever `ascpd.parafac2` takes. A Dataset or a
        dict of blocks is otherwise fitted as by `ascpd.couple`, and takes its keywords.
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
    options = {"n_starts": n_starts, "loss": loss, "entry_weights": entry_weights}
    study = study_of(kind, tensor, 0 if mode is None else mode, options | decompose_options)
    splits = mode is not None and study.is_unique and study.shape[study.mode] >= _FEWEST_SAMPLES
    splits &= study.has_halves

    series = [study.whole(ranks, seed)]
    if holdout:
        training = study.hold_out(series[0], holdout, holdout_by, split_seed)
        series.append(replace(training, is_rough=True))
    if splits:
        series += _halves(study, ["alternate"], ranks, seed)
    records, *others = fit_all(series)
    # The table shows degeneracy, and the other doubts become warnings.
    degenerate = np.array([any(isinstance(d, Degeneracy) for d in r.doubts) for r in records])
    warn_of(d for record in records for d in record.doubts if not isinstance(d, Degeneracy))
    results = list(map(study.result, records))
    trained = list(map(study.result, others.pop(0))) if holdout else []
    errors, consistency = with_threads(
        thread_count(decompose_options.get("n_threads")),
        lambda: (study.errors(results, trained), np.array(list(map(study.consistency, results)))),
    )
    unknown = np.full(len(ranks), np.nan)
    split_scores = np.full((len(ranks), 1 + _RANDOM_SPLITS), np.nan)
    for row, pair in enumerate(zip(*others, strict=True)):
        split_scores[row, 0] = _split_score(study, pair, results[row])

    stability = np.array([_stability(result) for result in results])
    swept = np.array(ranks)
    evidence = swept, errors.judged, stability if study.is_unique else unknown, consistency
    rechecked = np.zeros(len(ranks), bool)
    # Only the ranks that decide the suggestion get more fits.
    while True:
        halves = typical_scores(split_scores)
        suggested = suggest_rank(*evidence, errors.entries, halves=halves, degenerate=degenerate)
        row = -1 if suggested is None else ranks.index(suggested)
        if row >= 0 and split_scores[row, 0] >= VALIDATED and np.isnan(split_scores[row, 1:]).all():
            more = _halves(study, ["random"] * _RANDOM_SPLITS, [ranks[row]], later_seed)
            fits = fit_all(more, is_quiet=True)
            pairs = zip(fits[::2], fits[1::2], strict=True)
            scores = [_split_score(study, one + other, results[row]) for one, other in pairs]
            split_scores[row, 1:] = np.nan_to_num(scores)  # a half without data has no component
            continue
        # The first rank to fail may have done so only because a rough half missed its minimum.
        failed = np.flatnonzero((split_scores[:, 0] < VALIDATED) & ~degenerate)
        if not len(failed := failed[failed > row]) or rechecked[row := failed[0]]:
            break
        one, other = fit_all(
            _halves(study, ["alternate"], [ranks[row]], seed, is_rough=False), is_quiet=True
        )
        split_scores[row, 0], rechecked[row] = _split_score(study, one + other, results[row]), True
    return RankSweep(
        ranks=swept,
        relative_error=np.array([result.relative_error for result in results]),
        held_out_error=unknown if errors.held_out is None else errors.held_out,
        stability=stability,
        core_consistency=consistency,
        split_half=halves,
        split_scores=split_scores,
        split_mode=(mode_name(study, study.mode) if study.dims else study.mode) if splits else None,
        baseline_error=errors.baseline,
        degenerate=degenerate,
        suggested_rank=suggested,
        results=results,
    )


def _halves(
    study: Study, splits: list[str], ranks: list[int], seed: int, *, is_rough: bool = True
) -> list[Series]:
    halves, _ = halves_of(study, splits, ranks, seed)
    return [replace(half, is_rough=is_rough, is_optional=True) for half in halves]


def _split_score(study: Study, pair: Sequence[Record | None], model: Any) -> float:
    if len(halves := [study.result(half) for half in pair if half is not None]) < len(pair):
        return math.nan
    return float(agreement([halves], study.mode, profiles(model, study.mode)).min())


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


def _stability(result: Record) -> float:
    others = sorted(result.start_agreement)[:-1]  # all but the best start's match with itself
    return float(np.mean(others)) if others else math.nan
