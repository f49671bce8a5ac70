"""Copies of a result in other libraries' types."""

from typing import Any

import numpy as np

from ascpd._model import link
from ascpd._model.labels import mode_labels, mode_name
from ascpd._model.record import Record
from ascpd._util.extras import require


def to_tensorly(result: Record) -> Any:
    """A TensorLy CPTensor."""
    tensorly = require("tensorly", "interop", "to_tensorly()")
    link.warn_if_lost(result, "TensorLy's CPTensor")
    weights, *factors = (
        tensorly.tensor(array.copy(), dtype=getattr(tensorly, array.dtype.name))
        for array in (result.weights, *result.factors)
    )
    return tensorly.cp_tensor.CPTensor((weights, factors))


def to_pyttb(result: Record) -> Any:
    """A pyttb ktensor, which holds only float64."""
    pyttb = require("pyttb", "interop", "to_pyttb()")
    link.warn_if_lost(result, "pyttb's ktensor")
    factors = [np.array(factor, np.float64, order="F") for factor in result.factors]
    return pyttb.ktensor(factors, result.weights.astype(np.float64))


def to_pandas(result: Record) -> tuple[np.ndarray, list[Any]]:
    """The weights and one DataFrame a mode."""
    frames = [factor_frame(result, mode) for mode in range(len(result.factors))]
    return result.weights.copy(), frames


def factor_frame(result: Record, mode: int) -> Any:
    """One factor as a DataFrame."""
    return frame(result.factors[mode], mode_labels(result, mode), mode_name(result, mode))


def frame(rows: np.ndarray, labels: np.ndarray | None, name: str) -> Any:
    """Rows of a factor as a DataFrame, with a column for each component."""
    pandas = require("pandas", "interop", "A labelled factor")
    return pandas.DataFrame(np.atleast_2d(rows), labels, copy=True).rename_axis(index=name)


def data_array(result: Record) -> Any:
    """The expected data as an xarray DataArray."""
    xarray = require("xarray", "interop", "A labelled tensor")
    dims = [mode_name(result, mode) for mode in range(len(result.factors))]
    labels = {dim: mode_labels(result, mode) for mode, dim in enumerate(dims)}
    coords = {dim: along.copy() for dim, along in labels.items() if along is not None}
    return xarray.DataArray(link.expected_tensor(result), coords, dims)


def to_xarray(result: Record) -> Any:
    """An xarray Dataset whose variables share a dimension of components."""
    xarray = require("xarray", "interop", "to_xarray()")
    dims = [mode_name(result, mode) for mode in range(len(result.factors))]
    component = "component"
    while component in dims:
        component = f"cp_{component}"
    variables: dict[str, Any] = {"weights": (component, result.weights)}
    coords = {component: np.arange(result.rank)}
    for mode, dim in enumerate(dims):
        variables[f"factor_{mode}"] = ((dim, component), result.factors[mode])
        if (labels := mode_labels(result, mode)) is not None:
            coords[dim] = labels
    attrs = {
        "relative_error": result.relative_error,
        "stop_reason": result.stop_reason,
        **link.facts(result),
    }
    return xarray.Dataset(variables, coords, attrs).copy(deep=True)
