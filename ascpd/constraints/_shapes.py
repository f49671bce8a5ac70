"""Constraints on the shape of a column, whatever its scale."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ascpd._util.checks import whole_number
from ascpd.constraints._base import Constraint


@dataclass(frozen=True)
class TopK(Constraint):
    """Each column has at most `k` nonzero entries.

    With ``axis="rows"`` the limit applies to each row instead, and with ``axis="all"`` it applies
    to the whole factor.
    """

    k: int
    axis: Literal["columns", "rows", "all"] = field(default="columns", kw_only=True)
    nonnegative: bool = field(default=False, kw_only=True)

    _prox_name = "top_k"
    _convex = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", whole_number(self.k, "TopK's k", 1, most=10**300))
        self._check_choice("axis", "columns", "rows", "all")
        self._check_flag("nonnegative")

    def _is_cone(self) -> bool:
        return True

    def _spare_column(self, factor: np.ndarray) -> np.ndarray:
        column, row_counts = np.zeros(len(factor)), np.count_nonzero(factor, axis=1)
        used = {"columns": 0, "rows": row_counts.min(), "all": row_counts.sum()}[self.axis]
        column[row_counts.argmin()] = used < self.k
        return column


@dataclass(frozen=True)
class Monotone(Constraint):
    """No column ever falls; with ``decreasing=True``, none ever rises."""

    decreasing: bool = False
    nonnegative: bool = field(default=False, kw_only=True)

    _prox_name = "monotone"

    def __post_init__(self) -> None:
        self._check_flag("decreasing")
        self._check_flag("nonnegative")

    def _is_cone(self) -> bool:
        return True

    def _is_symmetric(self) -> bool:
        return False

    def _shaped(self, draws: np.ndarray) -> np.ndarray:
        return np.sort(draws, axis=0)[:: -1 if self.decreasing else 1]


@dataclass(frozen=True)
class Unimodal(Constraint):
    """Each column rises to one peak, wherever that fits best, and then falls."""

    nonnegative: bool = field(default=False, kw_only=True)

    _prox_name = "unimodal"
    _convex = False

    def __post_init__(self) -> None:
        self._check_flag("nonnegative")

    def _is_cone(self) -> bool:
        return True

    def _is_symmetric(self) -> bool:
        return False
