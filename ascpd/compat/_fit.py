"""Runs the solver on a problem in TensorLy's terms, and scales the model as TensorLy would."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ascpd._decompose import decompose
from ascpd._model.similarity import unit_columns
from ascpd.compat._monitor import Monitor
from ascpd.compat._problem import Problem
from ascpd.compat._tensorly_types import cp_tensor
from ascpd.constraints import Constraint


def fit(
    problem: Problem,
    constraints: Sequence[Constraint | None],
    monitor: Monitor,
    normalize_factors: bool,
    callback: Callable[[Any, float], Any] | None = None,
) -> Any:
    """Return the fitted CPTensor, and leave its errors in `monitor`."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function (cp_tensor, error) or None, got {callback!r}")
    convert = partial(
        _as_cp_tensor, carriers=problem.scalable_modes(constraints), normalize=normalize_factors
    )
    if not isinstance(problem.init, str) and len(problem.fixed_modes) == len(problem.shape):
        return convert(np.ones(problem.rank), problem.init)
    solve = partial(
        decompose,
        problem.tensor,
        problem.rank,
        constraint=list(constraints),
        init=problem.init,
        mask=problem.mask,
        fixed_modes=problem.fixed_modes,
        random_state=problem.random_state,
        # Stricter than the monitor, being relative, but able to judge estimated errors.
        tol=min(monitor.tol, 0.5),
        progress=False,
    )

    def after_iteration(state: Any) -> bool:
        converged = monitor.has_converged(state.relative_error, state.estimated)
        if callback is None:
            return converged
        return callback(convert(*state.model()), state.relative_error) is True or converged

    if callback is not None:
        start = solve(max_iter=0)
        callback(convert(*start), start.relative_error)
    result = solve(max_iter=problem.max_iter, callback=after_iteration)
    if monitor.errors:
        monitor.errors[-1] = result.relative_error
    return convert(*result)


def _as_cp_tensor(
    weights: np.ndarray, factors: Sequence[np.ndarray], carriers: list[int], normalize: bool
) -> Any:
    dtype = factors[0].dtype
    if normalize:
        sizes, scaled = unit_columns(factors)
        weights = weights * sizes
    else:
        scaled = list(factors)
        if carriers:
            for mode in carriers:
                scaled[mode] = factors[mode] * weights ** (1 / len(carriers))
            weights = np.ones_like(weights)
    return cp_tensor(weights.astype(dtype), [factor.astype(dtype) for factor in scaled])
