"""Tensors from TensorLy's backends, and models in its form."""

import importlib.util
import sys
from typing import Any, NamedTuple

import numpy as np


class CPPair(NamedTuple):
    """What stands for a CPTensor where TensorLy is not installed."""

    weights: np.ndarray
    factors: list[np.ndarray]


def from_backend(value: Any) -> Any:
    """`value` with the tensors of TensorLy's current backend, at any depth, as NumPy arrays."""
    tensorly = sys.modules.get("tensorly")
    if tensorly is None or tensorly.get_backend() == "numpy":
        return value
    if isinstance(value, (list, tuple, tensorly.cp_tensor.CPTensor)):
        return [from_backend(item) for item in value]
    return tensorly.to_numpy(value) if tensorly.is_tensor(value) else value


def cp_tensor(weights: np.ndarray, factors: list[np.ndarray]) -> Any:
    """A CPTensor in TensorLy's current backend, or a named pair without TensorLy."""
    if importlib.util.find_spec("tensorly") is None:
        return CPPair(weights, factors)
    import tensorly

    return tensorly.cp_tensor.CPTensor((to_backend(weights), list(map(to_backend, factors))))


def to_backend(array: np.ndarray) -> Any:
    """`array` in TensorLy's current backend, if TensorLy is in use."""
    tensorly = sys.modules.get("tensorly")
    if tensorly is None:
        return array
    return tensorly.tensor(array, dtype=getattr(tensorly, array.dtype.name))
