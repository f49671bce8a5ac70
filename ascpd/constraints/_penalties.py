"""Penalties, which trade error for structure."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal

from ascpd.constraints._base import Constraint
from ascpd.constraints._bounds import NonNegative


@dataclass(frozen=True)
class _Penalty(Constraint):
    strength: float
    nonnegative: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        self._check_number(
            "strength", "a finite number, at least 0", lambda strength: 0 <= strength < math.inf
        )
        self._check_flag("nonnegative")

    def _is_penalty(self) -> bool:
        return self.strength > 0

    def _simplified(self) -> Constraint | None:
        if self.strength > 0:
            return self
        return NonNegative() if self.nonnegative else None


@dataclass(frozen=True)
class L1(_Penalty):
    """The penalty ``strength · Σ |A[i, r]|``, which makes entries zero."""

    _prox_name = "l1"
    _entrywise = True


@dataclass(frozen=True)
class Ridge(_Penalty):
    """The penalty ``strength · Σ A[i, r]²``, which keeps entries small."""

    _prox_name = "ridge"
    _entrywise = True


@dataclass(frozen=True)
class GroupLasso(_Penalty):
    """The penalty ``strength · Σ ‖group‖₂``, which makes whole groups zero.

    The groups are the ``"rows"`` (to select indices of the mode), the ``"columns"`` (to switch
    components off), or ``"all"`` entries as one group.
    """

    axis: Literal["rows", "columns", "all"] = field(default="rows", kw_only=True)

    _prox_name = "group_lasso"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_choice("axis", "rows", "columns", "all")


@dataclass(frozen=True)
class Smooth(_Penalty):
    """The penalty ``strength · Σ (A[i + 1, r] − A[i, r])²``, which makes columns smooth."""

    _prox_name = "smooth"
