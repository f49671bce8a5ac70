"""Checks of single arguments. Each returns the value in a plain form; errors call it `name`."""

import math
from numbers import Integral, Real
from typing import Any, TypeGuard

import numpy as np


def is_integer(value: object) -> TypeGuard[int]:
    """Whether `value` is a Python or NumPy integer, and no bool."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def whole_number(value: object, name: str, least: int, most: int = 2**62) -> int:
    """An integer from `least` to `most`."""
    if not is_integer(value):
        raise TypeError(f"{name} must be an integer of at least {least}, got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}")
    if int(value) > most:
        raise ValueError(f"{name} must be an integer from {least} to {most}, got {value!r}")
    return int(value)


def as_float(value: Real) -> float:
    """The nearest float, which for a huge integer is infinite."""
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def number(
    value: object, name: str, least: float = 0, *, above: bool = False, finite: bool = True
) -> float:
    """A real number of at least `least`, or beyond it if `above`."""
    kind = "a finite number" if finite else "a number"
    complaint = (
        f"{name} must be {kind} {'above' if above else 'of at least'} {least}, got {value!r}"
    )
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(complaint)
    result = as_float(value)
    if not (result > least if above else result >= least) or (finite and math.isinf(result)):
        raise ValueError(complaint)
    return result


def flag(value: object, name: str) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def refuse_dataset(values: object, name: str) -> None:
    """Raise TypeError for an xarray Dataset, which has much of a DataArray's interface."""
    if hasattr(type(values), "data_vars"):
        variables = list(values.data_vars)  # type: ignore[attr-defined]
        example = f", as in dataset[{variables[0]!r}]" if variables else ""
        raise TypeError(
            f"{name} must be one array, got a {type(values).__name__} with the variables "
            f"{variables}; pick a variable{example}"
        )


def rectangular_array(values: Any, name: str) -> np.ndarray:
    """`values` as an array; what is masked stays masked."""
    refuse_dataset(values, name)
    try:
        return _keeping_masks(values)
    except (ValueError, RecursionError) as error:
        reason = _why_not_rectangular(values, error)
        raise ValueError(f"{name} must be a rectangular array of numbers{reason}") from error


def _keeping_masks(values: Any) -> np.ndarray:
    """NumPy's own conversion drops the masks of a Dask array, and of the arrays in a list."""
    if callable(getattr(values, "compute", None)):
        values = values.compute()
    if isinstance(values, list | tuple) and values and not np.isscalar(values[0]):
        parts = [_keeping_masks(part) for part in values]
        return np.ma.array(parts) if any(map(np.ma.is_masked, parts)) else np.array(parts)
    return np.asanyarray(values)


def _why_not_rectangular(values: Any, error: Exception) -> str:
    if not isinstance(values, list | tuple) or "inhomogeneous" not in str(error):
        return f": {error}"
    advice = "pass items of one shape"
    if isinstance(values, tuple) and len(getattr(values[0], "shape", ())) >= 2:
        advice = "if a function returned the tuple, unpack it and pass the array alone"
    return f", got a {type(values).__name__} whose items differ in shape; {advice}"


def real_array(values: Any, name: str) -> np.ndarray:
    """A `rectangular_array` of real numbers."""
    array = rectangular_array(values, name)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got dtype {array.dtype}")
    return array


def mask_flags(mask: np.ndarray) -> np.ndarray:
    """A mask as booleans. Its own masked entries count as False."""
    mask = np.asarray(np.ma.filled(mask, 0))
    if mask.dtype == np.bool_:
        return mask
    flags = mask != 0
    if np.count_nonzero(mask == 1) != np.count_nonzero(flags):
        raise ValueError("mask must hold only True and False, or 1 and 0, got other values")
    return flags
