"""A solver without the fit around it, to be stepped by hand."""

import math
from typing import Any

import numpy as np

from ascpd._data.opening import open_data
from ascpd._fit.arguments import Arguments, Options
from ascpd._solvers import Problem, solver_maker
from ascpd._solvers.starts import Origin


def open_solver(
    tensor: np.ndarray,
    factors: list[np.ndarray],
    method: Any,
    constraint: Any = "nonnegative",
    mask: np.ndarray | None = None,
    copies: bool = True,
) -> Any:
    """Without `copies`, every mode's fibers are read from the tensor as it lies."""
    data = open_data(tensor, mask)
    rank = factors[0].shape[1]
    arguments = Arguments(Options(constraint=constraint, method=method), rank, data.shape, None)
    problem = Problem(data, rank, arguments.plan, arguments.method, tol=0)
    if not copies:
        data.copy_bytes = lambda single: math.inf
    return solver_maker(problem)(Origin(factors, "given"))
