"""Constraints and penalties on a mode's factor, for ``decompose(..., constraint=)``.

Every method minimizes ``½‖X − X̂‖² + Σₙ gₙ(Aₙ)`` over the observed entries, in the data's units.
Each class here is one ``g``. A factor ``A`` has a row for each index of its mode and a column for
each component. ``nonnegative=True`` adds ``A ≥ 0``, with the exact prox of the combination.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal

import numpy as np

from ascpd._util.checks import as_float, flag, whole_number
from ascpd.constraints._prox_spec import AXIS_CODES, ProxSpec

__all__ = [
    "L1",
    "Box",
    "Constraint",
    "Custom",
    "GroupLasso",
    "L1Ball",
    "L2Ball",
    "Monotone",
    "NonNegative",
    "Orthogonal",
    "Ridge",
    "Simplex",
    "Smooth",
    "TopK",
    "Unimodal",
]


@dataclass(frozen=True)
class Constraint:
    """The base of all constraints and penalties. To make your own, use `Custom`."""

    _prox_name: ClassVar[str]
    # Whether each entry may take a step of its own, as in AdaCPD.
    _entrywise: ClassVar[bool] = False

    def _spec(self) -> ProxSpec:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        if "axis" in values:
            values["axis"] = AXIS_CODES[values["axis"]]
        return ProxSpec(self._prox_name, {name: float(value) for name, value in values.items()})

    def _is_cone(self) -> bool:
        """Whether multiplying columns by positive numbers changes nothing for this ``g``."""
        return False

    def _is_penalty(self) -> bool:
        return False

    def _is_nonnegative(self) -> bool:
        return getattr(self, "nonnegative", False)

    def _complaint(self, name: str, wanted: str) -> str:
        return f"{type(self).__name__}'s {name} must be {wanted}, got {getattr(self, name)!r}"

    def _check_number(self, name: str, wanted: str, holds: Callable[[float], bool]) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(self._complaint(name, wanted))
        if not holds(as_float(value)):
            raise ValueError(self._complaint(name, wanted))
        object.__setattr__(self, name, as_float(value))

    def _check_positive(self, name: str) -> None:
        self._check_number(name, "a finite number above 0", lambda value: 0 < value < math.inf)

    def _check_flag(self, name: str) -> None:
        object.__setattr__(self, name, flag(getattr(self, name), f"{type(self).__name__}'s {name}"))

    def _check_choice(self, name: str, *choices: str) -> None:
        value = getattr(self, name)
        if not isinstance(value, str) or value not in choices:
            raise ValueError(self._complaint(name, " or ".join(map(repr, choices))))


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


@dataclass(frozen=True)
class Simplex(Constraint):
    """Entries are at least 0, and each column sums to `total`.

    With ``axis="rows"`` each row does, as for the abundances of a mixture.
    """

    axis: Literal["columns", "rows"] = "columns"
    total: float = 1.0

    _prox_name = "simplex"

    def __post_init__(self) -> None:
        self._check_choice("axis", "columns", "rows")
        self._check_positive("total")

    def _is_nonnegative(self) -> bool:
        return True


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


@dataclass(frozen=True)
class _Ball(Constraint):
    radius: float = 1.0
    nonnegative: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        self._check_positive("radius")
        self._check_flag("nonnegative")


@dataclass(frozen=True)
class L1Ball(_Ball):
    """The magnitudes in each column sum to at most `radius`."""

    _prox_name = "l1_ball"


@dataclass(frozen=True)
class L2Ball(_Ball):
    """Each column's Euclidean norm is at most `radius`."""

    _prox_name = "l2_ball"


@dataclass(frozen=True)
class TopK(Constraint):
    """Each column has at most `k` nonzero entries.

    With ``axis="rows"`` each row has, and with ``axis="all"`` the whole factor.
    """

    k: int
    axis: Literal["columns", "rows", "all"] = field(default="columns", kw_only=True)
    nonnegative: bool = field(default=False, kw_only=True)

    _prox_name = "top_k"

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", whole_number(self.k, "TopK's k", 1, most=10**300))
        self._check_choice("axis", "columns", "rows", "all")
        self._check_flag("nonnegative")

    def _is_cone(self) -> bool:
        return True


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


@dataclass(frozen=True)
class Unimodal(Constraint):
    """Each column rises to one peak, wherever that fits best, and then falls."""

    nonnegative: bool = field(default=False, kw_only=True)

    _prox_name = "unimodal"

    def __post_init__(self) -> None:
        self._check_flag("nonnegative")

    def _is_cone(self) -> bool:
        return True


@dataclass(frozen=True)
class Orthogonal(Constraint):
    """The columns are orthonormal. The mode must be at least as long as the rank."""

    _prox_name = "orthogonal"


@dataclass(frozen=True)
class Custom(Constraint):
    """Any ``g`` whose prox you can write in Python.

    ``prox(matrix, step)`` returns the ``A`` that minimizes ``g(A) + ‖A − matrix‖² / (2 step)``.
    `matrix` is a float64 copy of the factor, which the function may change. `step` may be 0,
    which asks for the nearest feasible point.

    If ``g`` is a penalty, also give ``penalty(matrix)``, its value. The fit then counts it in the
    objective, and keeps the other modes from absorbing this one's scale.
    """

    prox: Callable[[np.ndarray, float], Any]
    penalty: Callable[[np.ndarray], float] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.prox):
            raise TypeError(self._complaint("prox", "a function (matrix, step) -> matrix"))
        if self.penalty is not None and not callable(self.penalty):
            raise TypeError(self._complaint("penalty", "a function (matrix) -> number, or None"))

    def _spec(self) -> ProxSpec:
        return ProxSpec("custom", {}, self.prox, self.penalty)

    def _is_penalty(self) -> bool:
        return self.penalty is not None
