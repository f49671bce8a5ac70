"""Bounds on each entry."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ascpd.constraints._base import LARGEST_GAIN, LOOSE, Constraint
from ascpd.constraints._prox_spec import ProxSpec

_WIDEST_RANGE = 10  # of a column, that is still lifted whole above a lower bound
_HEADROOM = 1e4  # times a bound that keeps entries from 0, so that small ones can still be fitted
_TIE_BREAK = 1e-4


@dataclass(frozen=True)
class NonNegative(Constraint):
    """Every entry is at least 0."""

    _entrywise = True

    def _spec(self) -> ProxSpec:
        return ProxSpec("interval", {"lower": 0.0, "upper": math.inf})

    def _is_cone(self) -> bool:
        return True

    def _is_nonnegative(self) -> bool:
        return True

    def _suits_random_starts(self) -> bool:
        return True


@dataclass(frozen=True)
class Box(Constraint):
    """Every entry lies between `lower` and `upper`, either of which may be infinite."""

    lower: float = -math.inf
    upper: float = math.inf

    _prox_name = "interval"
    _entrywise = True

    def __post_init__(self) -> None:
        self._check_number("lower", "a number or -inf", lambda lower: lower < math.inf)
        self._check_number(
            "upper", f"a number above lower={self.lower}", lambda upper: upper > self.lower
        )

    def _is_cone(self) -> bool:
        return self.lower in (0, -math.inf) and self.upper in (0, math.inf)

    def _is_nonnegative(self) -> bool:
        return self.lower >= 0

    def _kept_nonnegative(self) -> Constraint | None:
        return Box(max(self.lower, 0), self.upper) if self.upper > 0 else None

    def _is_symmetric(self) -> bool:
        return self.lower == -self.upper

    def _suits_random_starts(self) -> bool:
        return not self._is_lopsided()

    def _is_lopsided(self) -> bool:
        """Whether it allows both signs, but one further than the other."""
        return self.lower < 0 < self.upper and not self._is_symmetric()

    def _check_mode(self, mode: int, length: int, rank: int, beside_penalty: bool) -> None:
        if beside_penalty and not self._is_cone() and math.inf in (-self.lower, self.upper):
            raise ValueError(
                f"constraint {self!r} on mode {mode} cannot stand beside a penalty: that mode "
                "could grow without limit while the penalized one shrinks to nothing; give the Box "
                "two finite bounds, or use NonNegative()"
            )

    def _shaped(self, draws: np.ndarray) -> np.ndarray:
        return -np.abs(draws) if self.upper <= 0 else draws

    def _gains_of_flipping(self, unit: np.ndarray) -> np.ndarray:
        gains = super()._gains_of_flipping(unit)
        if not self._is_lopsided():
            return gains
        # A unit column may fit either way, and then the sign that leaves more room is better.
        rooms = [self._allowed_gains(columns)[1] for columns in (unit, -unit)]
        kept, flipped = np.log(np.clip(rooms, 1 / LARGEST_GAIN, LARGEST_GAIN))
        return gains + _TIE_BREAK * (flipped - kept)

    def _natural_sizes(self, factor: np.ndarray, loose: float) -> np.ndarray:
        near, far = sorted((abs(self.lower), abs(self.upper)))
        if self.lower > 0 or self.upper < 0:
            loose = max(_HEADROOM * near, loose if far < math.inf else 1)
        elif far == math.inf:
            # Any column fits inside the finite bound, but a tiny one is only a 0 with a tolerance.
            far = near if near >= 1 / LOOSE else 1
        return np.abs(factor).max(axis=0) / min(far, loose)

    def _allowed_gains(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self.lower, self.upper
        if upper <= 0:
            lower, upper, factor = -upper, -lower, -factor
        lowest, highest = factor.min(axis=0), factor.max(axis=0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            most = np.where(highest > 0, upper / highest, math.inf)
            if lower < 0:
                most = np.minimum(most, np.where(lowest < 0, lower / lowest, math.inf))
            least = max(lower, 0) / np.maximum(lowest, highest / _WIDEST_RANGE)
        return np.where(highest > 0, np.minimum(least, most), 0), most

    def _spare_column(self, factor: np.ndarray) -> np.ndarray:
        return self._shaped(super()._spare_column(factor))

    def _safe_to_round(self, factor: np.ndarray, dtype: np.dtype) -> np.ndarray:
        lower, upper = dtype.type(self.lower), dtype.type(self.upper)
        if float(lower) < self.lower:
            lower = np.nextafter(lower, dtype.type(math.inf))
        if float(upper) > self.upper:
            upper = np.nextafter(upper, dtype.type(-math.inf))
        if lower > upper:
            raise ValueError(
                f"constraint {self!r} contains no {dtype} number; widen it, or convert the tensor "
                "to float64"
            )
        return factor.clip(float(lower), float(upper))


UNCONSTRAINED = Box()
