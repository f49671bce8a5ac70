"""What a model leaves of the tensor: its exact error, and TensorLy's sparse component."""

import math
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from ascpd._data import open_data
from ascpd._data.dense.data import DenseData
from ascpd._data.opening import Opened, open_as_given
from ascpd._model import reconstruct
from ascpd._util.memory import require_fits
from ascpd.compat._problem import Problem, read_number
from ascpd.diagnostics._fit import squared_relative_error


class Residual:
    """`count` is the number of entries of the sparse component, or None without one."""

    def __init__(self, problem: Problem, sparsity: Any = None) -> None:
        self._problem = problem
        self.count: int | None = None
        if size := read_number(sparsity, "sparsity"):
            entries = math.prod(problem.shape)
            self.count = min(
                int(size if isinstance(sparsity, Integral) else size * entries), entries
            )
            require_fits(problem.shape, 24)  # the residual, its sizes and their order

    @cached_property
    def _data(self) -> Opened:
        return open_as_given(self._problem.tensor, self._problem.mask)

    @cached_property
    def _dense(self) -> DenseData:
        return open_data(self._problem.tensor, self._problem.mask)

    def error(self, model: Any) -> float:
        """The relative error, from a pass over the tensor."""
        return math.sqrt(squared_relative_error(self._data, model)) if self._data.energy else 0.0

    def split(self, model: Any, count: int) -> tuple[np.ndarray, float]:
        """The `count` largest residuals in a tensor of zeros, and the error that is left."""
        residual = reconstruct.dense(*model)
        for box, block in self._dense.dense_blocks():
            residual[box] = np.where(np.isnan(block), 0, block - residual[box])
        flat = residual.reshape(-1)
        small = np.argpartition(np.abs(flat), -count)[: flat.size - count]
        error = self._dense.relative(np.square(flat[small] * self._dense.scale, dtype=float).sum())
        flat[small] = 0
        return residual, error
