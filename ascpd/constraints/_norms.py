"""Constraints on the sums, lengths and angles of columns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ascpd._util.norms import column_norms
from ascpd.constraints._base import Constraint
from ascpd.constraints._bounds import NonNegative
from ascpd.constraints._prox_spec import ProxSpec


@dataclass(frozen=True)
class Simplex(Constraint):
    """Entries are at least 0, and each column sums to `total`.

    With ``axis="rows"`` each row sums to `total` instead, as for the abundances of a mixture.
    """

    axis: Literal["columns", "rows"] = "columns"
    total: float = 1.0

    _prox_name = "simplex"

    def __post_init__(self) -> None:
        self._check_choice("axis", "columns", "rows")
        self._check_positive("total")

    def _is_nonnegative(self) -> bool:
        return True

    def _as_cone(self) -> tuple[int, ProxSpec] | None:
        # It is the first choice, since its cone's prox is exact.
        return (2, NonNegative()._spec()) if self.axis == "columns" else None

    def _natural_sizes(self, factor: np.ndarray, loose: float) -> np.ndarray:
        sums = np.abs(factor).sum(axis=0)
        if self.axis == "columns":
            return sums / self.total
        unit = np.abs(factor) / np.where(sums > 0, sums, 1)
        mix = np.linalg.lstsq(unit, np.full(len(factor), self.total), rcond=1e-8)[0]
        return sums / np.maximum(mix, 0.02 * self.total * len(factor) / len(mix))

    def _normalized(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = factor.sum(axis=0)
        shares = np.where(sums > 0, factor / sums, 1 / len(factor))
        return shares * self.total, sums / self.total


@dataclass(frozen=True)
class _Ball(Constraint):
    radius: float = 1.0
    nonnegative: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        self._check_positive("radius")
        self._check_flag("nonnegative")

    def _lengths(self, factor: np.ndarray) -> np.ndarray:
        return column_norms(factor)

    def _natural_sizes(self, factor: np.ndarray, loose: float) -> np.ndarray:
        return self._lengths(factor) / min(self.radius, loose)

    def _allowed_gains(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(factor.shape[1]), super()._allowed_gains(factor)[1]

    def _safe_to_round(self, factor: np.ndarray, dtype: np.dtype) -> np.ndarray:
        summation_error = math.sqrt(len(factor)) * math.ulp(1.0)
        radius = self.radius * (1 - 2 * float(np.finfo(dtype).eps) - summation_error)
        return factor * np.minimum(1, radius / self._lengths(factor))


@dataclass(frozen=True)
class L1Ball(_Ball):
    """The magnitudes in each column sum to at most `radius`."""

    _prox_name = "l1_ball"

    def _lengths(self, factor: np.ndarray) -> np.ndarray:
        return np.abs(factor).sum(axis=0)


@dataclass(frozen=True)
class L2Ball(_Ball):
    """Each column's Euclidean norm is at most `radius`."""

    _prox_name = "l2_ball"


@dataclass(frozen=True)
class Orthogonal(Constraint):
    """The columns are orthonormal. The mode must be at least as long as the rank."""

    _prox_name = "orthogonal"
    _convex = False

    def _check_mode(self, mode: int, length: int, rank: int, beside_penalty: bool) -> None:
        if rank > length:
            raise ValueError(
                f"constraint Orthogonal() on mode {mode} needs a rank of at most that mode's "
                f"length, {length}, got rank={rank}"
            )

    def _as_cone(self) -> tuple[int, ProxSpec] | None:
        return 1, self._spec().with_flag("any_length")

    def _natural_sizes(self, factor: np.ndarray, loose: float) -> np.ndarray:
        return column_norms(factor)

    def _spare_column(self, factor: np.ndarray) -> np.ndarray:
        column = np.zeros(len(factor))
        column[np.square(factor).sum(axis=1).argmin()] = 1
        for _ in range(2):
            column -= factor @ (column @ factor)
        return column / np.linalg.norm(column)
