"""The table that a rank sweep returns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np

from ascpd._result import CPResult
from ascpd._util.extras import require
from ascpd.diagnostics._agreement import spread, typical

_FORMATS = {
    "relative_error": "#.4g",
    "held_out_error": "#.4g",
    "stability": ".3f",
    "core_consistency": ".1f",
    "split_half": ".3f",
}
_COLUMNS = (*_FORMATS, "degenerate")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankSweep:
    """What `rank_sweep` measured. Each array has an entry for each rank, or NaN if unknown.

    Attributes
    ----------
    ranks
        The ranks, ascending.
    relative_error
        The error of the best start, fitted to all observed entries.
    held_out_error
        The relative error on the held-out entries, of a separate fit that never saw them.
        With weights or another loss, it is the square root of the ratio of their loss to their loss
        under a baseline model. The baseline is zero, or for Poisson and Bernoulli the mean of those
        entries. So that one surprise cannot swamp it, no outcome's rate counts as less than 1% of
        that mean or of the outcome. Huber's threshold is the least that any rank's fit chose.
    baseline_error
        One number: the held-out error if each entry is predicted by the mean of the other samples
        at its place. A model that does no better tells nothing about single samples.
    stability
        The mean factor match score between the best start and the others.
    core_consistency, degenerate
        The best start's core consistency, and whether it has a degenerate pair. Core consistency is
        known only for plain least squares.
    split_half
        The score of `ascpd.diagnostics.split_half`, with the rank's result as its model.
    split_scores
        The score of each split, with a row for each rank. The first is of alternate samples, and
        the others are random, and NaN unless the rank was about to be suggested.
    split_mode
        The name, or else the number, of the mode that was split. None if there were no halves.
    suggested_rank
        The rank that these point to, or None if there is no clear rank.
    results
        The best start at each rank, in the order of `ranks`.
    """

    ranks: np.ndarray
    relative_error: np.ndarray
    held_out_error: np.ndarray
    stability: np.ndarray
    core_consistency: np.ndarray
    degenerate: np.ndarray
    split_half: np.ndarray
    suggested_rank: int | None
    results: list[CPResult]
    split_scores: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    split_mode: int | str | None = None
    baseline_error: float = math.nan

    def __post_init__(self) -> None:
        if not self.split_scores.size:
            vars(self)["split_scores"] = np.asarray(self.split_half)[:, None]

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older sweeps fitted no halves, or those of one split.
        absent = {"split_half": np.full(len(state["ranks"]), np.nan), "split_scores": np.empty(0)}
        vars(self).update(absent | state)
        self.__post_init__()

    @property
    def suggested_result(self) -> CPResult:
        """The model of the suggested rank. Without a clear rank, this raises ValueError."""
        if self.suggested_rank is None:
            raise ValueError("there is no clear rank; read the table, and pick one of its results")
        return self.results[self.ranks.tolist().index(self.suggested_rank)]

    @property
    def start_errors(self) -> np.ndarray:
        """Every start's relative error, with a row for each rank."""
        return _padded([result.start_errors for result in self.results])

    @property
    def start_agreement(self) -> np.ndarray:
        """Every start's factor match score with the best, with a row for each rank."""
        return _padded([result.start_agreement for result in self.results])

    def __repr__(self) -> str:
        header = [
            "rank",
            "relative error",
            "held-out error",
            "stability",
            "core consistency",
            "split half",
        ]
        lines = ["  ".join(header)]
        for row, rank in enumerate(self.ranks):
            cells = [_cell(getattr(self, name)[row], spec) for name, spec in _FORMATS.items()]
            aligned = map(str.rjust, [str(rank), *cells], map(len, header))
            lines.append("  ".join(aligned) + ("  degenerate" if self.degenerate[row] else ""))
        lines += self._notes()
        if self.suggested_rank is None:
            return "\n".join(
                [*lines, "suggested rank: none, as there is no clear rank among these"]
            )
        highest = len(self.ranks) > 1 and self.suggested_rank == self.ranks[-1]
        advice = " (the highest tried; a higher one may be better)" if highest else ""
        return "\n".join([*lines, f"suggested rank: {self.suggested_rank}{advice}"])

    def _notes(self) -> Iterator[str]:
        if not math.isnan(self.baseline_error):
            figure = _cell(self.baseline_error, _FORMATS["held_out_error"])
            yield f"held-out error of the samples' means: {figure}"
        if (mode := self.split_mode) is not None:
            yield f"halves were split along mode {mode!r}"
        for rank, row in zip(self.ranks, self.split_scores, strict=True):
            if len(scores := row[~np.isnan(row)]) > 1:
                yield f"rank {rank} scores {spread(scores)}"

    def to_dict(self) -> dict[str, Any]:
        """Return the columns as lists, and the suggested rank, for JSON: None stands for NaN."""
        names = ("ranks", *_COLUMNS, "start_errors", "start_agreement", "split_scores")
        columns = {name: np.ma.masked_invalid(getattr(self, name)).tolist() for name in names}
        return {
            **columns,
            "baseline_error": None if math.isnan(self.baseline_error) else self.baseline_error,
            "split_mode": self.split_mode,
            "suggested_rank": self.suggested_rank,
        }

    def to_pandas(self) -> Any:
        """Return the columns as a DataFrame indexed by rank."""
        pandas = require("pandas", "interop", "to_pandas()")
        columns = {name: getattr(self, name) for name in _COLUMNS}
        return pandas.DataFrame(columns, pandas.Index(self.ranks, name="rank"), copy=True)


def typical_scores(split_scores: np.ndarray) -> np.ndarray:
    """For each rank, the score of the typical split among those that were made."""
    made = (row[~np.isnan(row)] for row in split_scores)
    return np.array([scores[typical(scores)] if scores.size else np.nan for scores in made])


def _padded(rows: list[Sequence[float]]) -> np.ndarray:
    """`target_error` and `max_time` can end a fit before its last start."""
    return np.array(list(zip_longest(*rows, fillvalue=np.nan)), float).T


def _cell(value: float, spec: str) -> str:
    if math.isnan(value):
        return "-"
    return format(value, spec if abs(value) < 1e6 else ".1e")
