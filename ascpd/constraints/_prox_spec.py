"""How a constraint is handed to the C++ core."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

AXIS_CODES = {"columns": 0.0, "rows": 1.0, "all": 2.0}


class ProxSpec(NamedTuple):
    """A name from ``src_cpp/prox/registry.cpp`` with its parameters."""

    name: str
    parameters: dict[str, float]
    prox: Callable[[np.ndarray, float], Any] | None = None
    penalty: Callable[[np.ndarray], float] | None = None
    positions: tuple[float, ...] = ()

    def with_flag(self, flag: str) -> ProxSpec:
        """Return a copy with one more parameter switched on."""
        return self._replace(parameters={**self.parameters, flag: 1.0})
