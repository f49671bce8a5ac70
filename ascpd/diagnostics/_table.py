"""The table that a rank sweep returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ascpd._result import CPResult
from ascpd._util.extras import require

_FORMATS = {
    "relative_error": "#.4g",
    "held_out_error": "#.4g",
    "stability": ".3f",
    "core_consistency": ".1f",
}
_COLUMNS = (*_FORMATS, "degenerate")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankSweep:
    """What `rank_sweep` measured: one entry a rank in each array, and NaN where it is unknown.

    Attributes
    ----------
    ranks
        The ranks, ascending.
    relative_error
        The error of the best start, fitted to all observed entries.
    held_out_error
        The relative error on the held-out entries, of a separate fit that never saw them.
    stability
        The mean factor match score between the best start and the others.
    core_consistency, degenerate
        The best start's core consistency, and whether it has a degenerate pair.
    suggested_rank
        The rank that these point to.
    results
        The best start at each rank, in the order of `ranks`.
    """

    ranks: np.ndarray
    relative_error: np.ndarray
    held_out_error: np.ndarray
    stability: np.ndarray
    core_consistency: np.ndarray
    degenerate: np.ndarray
    suggested_rank: int
    results: list[CPResult]

    @property
    def suggested_result(self) -> CPResult:
        """The model of the suggested rank."""
        return self.results[self.ranks.tolist().index(self.suggested_rank)]

    def __repr__(self) -> str:
        header = ["rank", "relative error", "held-out error", "stability", "core consistency"]
        lines = ["  ".join(header)]
        for row, rank in enumerate(self.ranks):
            cells = [_cell(getattr(self, name)[row], spec) for name, spec in _FORMATS.items()]
            aligned = map(str.rjust, [str(rank), *cells], map(len, header))
            lines.append("  ".join(aligned) + ("  degenerate" if self.degenerate[row] else ""))
        highest = len(self.ranks) > 1 and self.suggested_rank == self.ranks[-1]
        advice = " (the highest tried; a higher one may be better)" if highest else ""
        return "\n".join([*lines, f"suggested rank: {self.suggested_rank}{advice}"])

    def to_dict(self) -> dict[str, Any]:
        """Return the columns as lists, and the suggested rank, for JSON: None stands for NaN."""
        columns = {
            name: [x if math.isfinite(x) else None for x in getattr(self, name).tolist()]
            for name in ("ranks", *_COLUMNS)
        }
        return {**columns, "suggested_rank": self.suggested_rank}

    def to_pandas(self) -> Any:
        """Return the columns as a DataFrame indexed by rank."""
        pandas = require("pandas", "interop", "to_pandas()")
        columns = {name: getattr(self, name) for name in _COLUMNS}
        return pandas.DataFrame(columns, pandas.Index(self.ranks, name="rank"), copy=True)


def _cell(value: float, spec: str) -> str:
    if math.isnan(value):
        return "-"
    return format(value, spec if abs(value) < 1e6 else ".1e")
