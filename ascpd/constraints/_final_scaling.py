"""Turns a solver's factors into a result's weights and factors without breaking a constraint."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ascpd._util.norms import column_norms
from ascpd.constraints import Box, Constraint, L1Ball, L2Ball, Orthogonal, Simplex, TopK


def finish(
    factors: Sequence[np.ndarray],
    constraints: Sequence[Constraint | None],
    scale_free: Sequence[bool],
    dtype: np.dtype,
    *,
    keep_order: bool,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Move the free scale into the weights, put the largest component first, and cast."""
    with np.errstate(all="ignore"):
        scaled, scales = list(factors), []
        for mode, constraint in enumerate(constraints):
            if scale_free[mode]:
                scaled[mode], scale = _split_off_scale(factors[mode], constraint)
                scales.append(scale)
            else:
                scaled[mode] = _leave_room_for_rounding(factors[mode], constraint, dtype)
        rank = factors[0].shape[1]
        weights = _product(scales) if scales else np.ones(rank)

        if keep_order:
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


def _split_off_scale(
    factor: np.ndarray, constraint: Constraint | None
) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(constraint, Simplex):
        sums = factor.sum(axis=0)
        shares = np.where(sums > 0, factor / sums, 1 / len(factor))
        return shares * constraint.total, sums / constraint.total
    norms = column_norms(factor)
    unit = factor / norms
    if 0 in norms.tolist():
        empty = np.flatnonzero(norms == 0)
        unit[:, empty] = 0
        for column in empty:
            unit[:, column] = _spare_unit_column(unit, constraint)
    return unit, norms


def _spare_unit_column(factor: np.ndarray, constraint: Constraint | None) -> np.ndarray:
    """Return a unit column that may replace a zero one, or zeros if the constraint allows none."""
    length = len(factor)
    column = np.zeros(length)
    if isinstance(constraint, Orthogonal):
        column[np.square(factor).sum(axis=1).argmin()] = 1
        for _ in range(2):
            column -= factor @ (column @ factor)
        return column / np.linalg.norm(column)
    if isinstance(constraint, TopK):
        row_counts = np.count_nonzero(factor, axis=1)
        used = {"columns": 0, "rows": row_counts.min(), "all": row_counts.sum()}[constraint.axis]
        column[row_counts.argmin()] = used < constraint.k
        return column
    sign = -1 if isinstance(constraint, Box) and constraint.upper == 0 else 1
    return column + sign / math.sqrt(length)


def _leave_room_for_rounding(
    factor: np.ndarray, constraint: Constraint | None, dtype: np.dtype
) -> np.ndarray:
    """Step inside the bounds that a cast could cross. Signs, zeros and order survive any cast."""
    if isinstance(constraint, Box):
        return factor.clip(*_representable_bounds(constraint, dtype))
    if isinstance(constraint, L1Ball | L2Ball):
        sizes = (
            np.abs(factor).sum(axis=0) if isinstance(constraint, L1Ball) else column_norms(factor)
        )
        summation_error = math.sqrt(len(factor)) * math.ulp(1.0)
        radius = constraint.radius * (1 - 2 * float(np.finfo(dtype).eps) - summation_error)
        return factor * np.minimum(1, radius / sizes)
    return factor


def _representable_bounds(box: Box, dtype: np.dtype) -> tuple[float, float]:
    lower, upper = dtype.type(box.lower), dtype.type(box.upper)
    if float(lower) < box.lower:
        lower = np.nextafter(lower, dtype.type(math.inf))
    if float(upper) > box.upper:
        upper = np.nextafter(upper, dtype.type(-math.inf))
    if lower > upper:
        raise ValueError(
            f"constraint {box!r} contains no {dtype} number; widen it, or convert the tensor to "
            "float64"
        )
    return float(lower), float(upper)
