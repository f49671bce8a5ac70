"""Merges the components of a model of counts, those first whose union loses the least.

Fitted to counts from a random start, components soon settle on their share of the entries, and
some then hold two groups while others halve one. A fit with spare components has found more of the
groups, and its halves are easily told.
"""

import numpy as np

from ascpd._solvers.base import Factors

_MOST_ROWS = 2048  # of a mode, whose busiest tell how alike two columns are


def merged(factors: Factors, rank: int) -> Factors:
    """The nonnegative model with only `rank` components, and the same sums over each slice."""
    sums = [factor.sum(axis=0) for factor in factors]
    totals = np.prod(sums, axis=0)
    counts = [f * (totals / np.where(s > 0, s, 1)) for f, s in zip(factors, sums, strict=True)]
    members = _groups(
        [_busiest(mode).T.astype(np.float32) for mode in _in_unit_total(counts)], rank
    )
    counts = [mode @ members for mode in counts]
    totals = counts[0].sum(axis=0)
    scales = np.where(totals > 0, totals, 1) ** (1 / len(counts) - 1)
    return [mode * scales for mode in counts]


def _in_unit_total(counts: Factors) -> Factors:
    return [mode / (mode.sum() or 1) for mode in counts]


def _busiest(counts: np.ndarray) -> np.ndarray:
    """They stand for all, and so are scaled to each column's whole sum."""
    if len(counts) <= _MOST_ROWS:
        return counts
    kept = counts[np.argpartition(counts.sum(axis=1), -_MOST_ROWS)[-_MOST_ROWS:]]
    return kept * (counts.sum(axis=0) / np.maximum(kept.sum(axis=0), 1e-300))


def _groups(counts: Factors, rank: int) -> np.ndarray:
    """A column of 0 and 1 for each group. `counts` has a row for each component."""
    members = np.eye(len(counts[0]))
    totals = counts[0].sum(axis=1, keepdims=True)
    starts = np.cumsum([0, *(mode.shape[1] for mode in counts)])
    rows = np.hstack([*counts, totals])
    own = _x_log_x(rows, starts)
    costs = np.full(members.shape, np.inf)

    def price(one: int, others: np.ndarray) -> None:
        gains = _x_log_x(rows[others] + rows[one], starts) - own[others] - own[one]
        costs[one, others] = costs[others, one] = _loss_of_merging(gains[:, :-1], gains[:, -1:])

    alive = np.arange(len(rows))
    for one in alive[1:]:
        price(one, alive[:one])
    while len(alive) > rank:
        kept, gone = divmod(int(costs.argmin()), len(costs))
        rows[kept] += rows[gone]
        members[:, kept] += members[:, gone]
        own[kept] = _x_log_x(rows[kept, None], starts)
        costs[gone] = costs[:, gone] = np.inf
        alive = alive[alive != gone]
        price(kept, alive[alive != kept])
    return members[:, alive]


def _x_log_x(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(rows * np.log(np.maximum(rows, 1e-30)), starts, axis=1, dtype=np.float64)


def _loss_of_merging(unclear: np.ndarray, entropy: np.ndarray) -> np.ndarray:
    """What the modes each tell of which component a count is from, less what they tell together.
    `entropy` is what there is to tell, and `unclear` is what each mode leaves of it."""
    left = np.clip(unclear / np.maximum(entropy, 1e-30), 0, 1)
    return entropy[:, 0] * ((1 - left).sum(axis=1) - (1 - left.prod(axis=1)))
