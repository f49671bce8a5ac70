"""The user's own constraint."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ascpd.constraints._base import Constraint
from ascpd.constraints._prox_spec import ProxSpec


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

    _opaque = True

    def __post_init__(self) -> None:
        if not callable(self.prox):
            raise TypeError(self._complaint("prox", "a function (matrix, step) -> matrix"))
        if self.penalty is not None and not callable(self.penalty):
            raise TypeError(self._complaint("penalty", "a function (matrix) -> number, or None"))

    def _spec(self) -> ProxSpec:
        return ProxSpec("custom", {}, self.prox, self.penalty)

    def _is_penalty(self) -> bool:
        return self.penalty is not None

    def _is_symmetric(self) -> bool:
        return False
