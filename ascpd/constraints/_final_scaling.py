"""Turns a solver's factors into a result's weights and factors without breaking a constraint."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ascpd._model.signs import upright
from ascpd._util.norms import column_norms
from ascpd.constraints._base import Constraint


def finish(
    factors: Sequence[np.ndarray],
    constraints: Sequence[Constraint | None],
    scale_free: Sequence[bool],
    dtype: np.dtype,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Move the free scale into the weights, fix the signs, put the largest first, and cast."""
    with np.errstate(all="ignore"):
        scaled, scales = list(factors), []
        for mode, constraint in enumerate(constraints):
            if constraint is None:
                continue
            if scale_free[mode]:
                scaled[mode], scale = constraint._normalized(factors[mode])
                scales.append(scale)
            else:
                scaled[mode] = constraint._safe_to_round(factors[mode], dtype)
        signed = [mode for mode, item in enumerate(constraints) if item and item._is_symmetric()]
        if len(signed) > 1:
            scaled = upright(scaled, signed)
        rank = factors[0].shape[1]
        weights = _product(scales) if scales else np.ones(rank)

        if any(item is None or item._opaque for item in constraints):
            order = np.arange(rank)
        else:
            sizes = weights if scales else _product([column_norms(item) for item in factors])
            order = (-sizes).argsort(kind="stable")
        weights = weights[order].astype(dtype, copy=False)
        result = [item.take(order, axis=1).astype(dtype, order="C", copy=False) for item in scaled]

    unbounded = [
        weights,
        *(item for item, free in zip(result, scale_free, strict=True) if not free),
    ]
    if not all(np.isfinite(item).all() for item in unbounded):
        wider = " or convert it to float64" if dtype == np.float32 else ""
        raise ValueError(f"the fitted model is not finite in {dtype}; scale the tensor down{wider}")
    return weights, result


def _product(scales: list[np.ndarray]) -> np.ndarray:
    """Multiply with exponents apart, so that no partial product overflows."""
    mantissas, exponents = np.frexp(scales)
    return np.ldexp(mantissas.prod(axis=0), exponents.sum(axis=0, dtype=np.intc))
