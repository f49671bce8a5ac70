"""One form, (weights, factors), for the CP models of every library."""

from typing import Any

import numpy as np

from ascpd._model.kinds import require_cp
from ascpd._util.checks import real_array


def as_model(obj: Any, name: str = "model") -> tuple[np.ndarray, list[np.ndarray]]:
    """Return `obj` as checked (weights, factors); errors call it `name`.

    Takes a CPResult, a (weights, factors) pair whose weights may be None, a TensorLy CPTensor, a
    pyttb ktensor, a tensortools KTensor or a list of factors; factors may be DataFrames. The arrays
    are finite and share one dtype: float32 if every factor has it and it can hold the weights,
    else float64. They may be views of `obj`'s own.
    """
    weights, given = _split(obj, name)
    factors = [
        _finite_array(factor, f"{name}'s factor {mode}") for mode, factor in enumerate(given)
    ]
    shapes = [factor.shape for factor in factors]
    if len(shapes) < 2 or any(len(s) != 2 or 0 in s or s[1:] != shapes[0][1:] for s in shapes):
        raise ValueError(
            f"{name} must have two or more factors of shape (mode length, rank), all of one rank, "
            f"got shapes {shapes}"
        )
    rank = shapes[0][1]
    weights = np.ones(rank) if weights is None else _finite_array(weights, f"{name}'s weights")
    if weights.shape != (rank,):
        raise ValueError(
            f"{name}'s weights must be None or have shape ({rank},), one for each column of the "
            f"factors, got shape {weights.shape}"
        )
    single = all(factor.dtype.type is np.float32 for factor in factors)
    if single and weights.dtype.type is not np.float32:
        sizes, limits = np.abs(weights[weights != 0].astype(np.float64)), np.finfo(np.float32)
        single = bool(((limits.tiny <= sizes) & (sizes <= limits.max)).all())
    dtype = np.float32 if single else np.float64
    return weights.astype(dtype, copy=False), [f.astype(dtype, copy=False) for f in factors]


def given_factors(model: Any) -> Any:
    """The factors as they were given, which may have labels."""
    return _split(model, "model")[1]


def holds_models(obj: Any) -> bool:
    """Whether `obj` is a list of models, and not the list or pair that makes up one."""
    return isinstance(obj, (tuple, list)) and len(obj) > 0 and all(map(_is_model, obj))


def _is_model(obj: Any) -> bool:
    if isinstance(obj, (tuple, list)):
        return len(obj) > 1 and (_holds_matrices(obj[-1]) or np.ndim(obj[-1]) == 2)
    return _own_factors(obj) is not None


def _own_factors(obj: Any) -> Any:
    if hasattr(obj, "columns"):  # a DataFrame's attributes are its columns
        return None
    factors = getattr(obj, "factors", getattr(obj, "factor_matrices", None))
    # The result of a fit in tensortools holds a KTensor, which holds the matrices.
    return getattr(factors, "factors", factors)


def _split(obj: Any, name: str) -> tuple[Any, Any]:
    require_cp(obj, name)
    if (factors := _own_factors(obj)) is not None:
        return getattr(obj, "weights", None), factors
    if not isinstance(obj, (tuple, list)):
        raise TypeError(
            f"{name} must be a result, a (weights, factors) pair, a list of factor matrices, a "
            f"TensorLy CPTensor, or a ktensor of pyttb or tensortools, got {type(obj).__name__}"
        )
    # Two items are either a pair or the two factors of a matrix; only a factor is 2-D.
    if len(obj) == 2 and _holds_matrices(obj[1]):
        return obj[0], obj[1]
    return None, obj


def _holds_matrices(obj: Any) -> bool:
    if isinstance(obj, np.ndarray):
        return obj.ndim == 3 or (obj.ndim == 1 and obj.dtype == object)
    return isinstance(obj, (tuple, list)) and len(obj) > 0 and np.ndim(obj[0]) == 2


def _finite_array(values: Any, name: str) -> np.ndarray:
    array = np.asarray(real_array(values, name))
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got NaN or infinity")
    return array
