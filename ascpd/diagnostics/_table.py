"""The table that a rank sweep returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from ascpd._result import CPResult
from ascpd._util.extras import require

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
    stability
        The mean factor match score between the best start and the others.
    core_consistency, degenerate
        The best start's core consistency, and whether it has a degenerate pair. Core consistency is
        known only for plain least squares.
    split_half
        The score of `ascpd.diagnostics.split_half`.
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 0.1 fitted no halves.
        vars(self).update({"split_half": np.full(len(state["ranks"]), np.nan), **state})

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
        if self.suggested_rank is None:
            return "\n".join(
                [*lines, "suggested rank: none, as there is no clear rank among these"]
            )
        highest = len(self.ranks) > 1 and self.suggested_rank == self.ranks[-1]
        advice = " (the highest tried; a higher one may be better)" if highest else ""
        return "\n".join([*lines, f"suggested rank: {self.suggested_rank}{advice}"])

    def to_dict(self) -> dict[str, Any]:
        """Return the columns as lists, and the suggested rank, for JSON: None stands for NaN."""
        names = ("ranks", *_COLUMNS, "start_errors", "start_agreement")
        columns = {name: np.ma.masked_invalid(getattr(self, name)).tolist() for name in names}
        return {**columns, "suggested_rank": self.suggested_rank}

    def to_pandas(self) -> Any:
        """Return the columns as a DataFrame indexed by rank."""
        pandas = require("pandas", "interop", "to_pandas()")
        columns = {name: getattr(self, name) for name in _COLUMNS}
        return pandas.DataFrame(columns, pandas.Index(self.ranks, name="rank"), copy=True)


def _padded(rows: list[Sequence[float]]) -> np.ndarray:
    """`target_error` and `max_time` can end a fit before its last start."""
    return np.array(list(zip_longest(*rows, fillvalue=np.nan)), float).T


def _cell(value: float, spec: str) -> str:
    if math.isnan(value):
        return "-"
    return format(value, spec if abs(value) < 1e6 else ".1e")
