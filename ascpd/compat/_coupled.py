"""TensorLy's joint fit of a tensor and a matrix that share their first mode."""

from typing import Any

import numpy as np

from ascpd._couple import couple
from ascpd._inputs.alignment import aligned
from ascpd._util.warn import warn
from ascpd.compat._problem import read_number, read_problem
from ascpd.compat._tensorly_types import cp_tensor, from_backend


def coupled_matrix_tensor_3d_factorization(
    tensor_3d: Any,
    matrix: Any,
    rank: Any,
    init: Any = "svd",
    n_iter_max: int = 100,
    tol: float | None = 1e-6,
    normalize_factors: bool = False,
) -> tuple[Any, Any, list[float]]:
    """Fit both with one factor for their first mode; return two CPTensors and the errors.

    As in TensorLy, the two count as they are stored, their rows are matched by position, and each
    error is the sum of both squared errors. Unlike there, NaN marks a missing entry.
    """
    problem = read_problem(tensor_3d, rank, n_iter_max, init, None, None)
    matrix = aligned(None, from_backend(matrix), "matrix")
    if len(matrix.shape) != 2 or matrix.shape[0] != problem.shape[0]:
        raise ValueError(
            f"matrix must have two modes, and {problem.shape[0]} rows like tensor_3d, got shape "
            f"{tuple(matrix.shape)}"
        )
    tensor, matrix = np.asanyarray(problem.tensor), np.asanyarray(matrix)
    dims = tuple(f"mode_{mode}" for mode in range(tensor.ndim))
    start: Any = problem.init
    if not isinstance(start, str):
        loadings = np.linalg.lstsq(start[0], np.nan_to_num(np.ma.filled(matrix, 0)), rcond=None)[0]
        start = {"tensor_3d": start, "matrix": [start[0], loadings.T]}
    tol = read_number(tol, "tol")
    result = couple(
        {"tensor_3d": (dims, tensor), "matrix": ((dims[0], "column"), matrix)},
        problem.rank,
        block_weights=None,
        init=start,
        max_iter=problem.max_iter,
        tol=min(tol / 2, 0.5),  # TensorLy's is a share of the squared error
        random_state=problem.random_state,
        progress=False,
    )
    if result.stop_reason == "max_iter" and problem.max_iter:
        warn("Reached maximum iteration number without convergence.")
    models = []
    for weights, factors in result.blocks.values():
        factors = [factor.copy() for factor in factors]
        if not normalize_factors:
            factors[-1], weights = factors[-1] * weights, np.ones_like(weights)
        models.append(cp_tensor(weights, factors))
    return models[0], models[1], [2 * (row.objective or 0) for row in result.history]
