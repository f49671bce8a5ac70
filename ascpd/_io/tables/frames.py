"""The labelled arrays of pandas, Polars and xarray, told without importing those."""

from typing import Any

import numpy as np

from ascpd._io.tables.labelled import MATRIX_DIMS, Labelled
from ascpd._model.labels import plain


def is_data_array(tensor: Any) -> bool:
    """Whether `tensor` is an xarray DataArray."""
    return all(hasattr(tensor, attribute) for attribute in ("dims", "coords", "isel"))


def is_frame(given: Any) -> bool:
    """Whether `given` is a DataFrame of pandas or Polars."""
    return all(hasattr(type(given), attribute) for attribute in ("columns", "dtypes", "to_numpy"))


def is_series(given: Any) -> bool:
    """Whether `given` is a pandas Series."""
    return hasattr(type(given), "iloc") and not is_frame(given)


def is_labelled(given: Any) -> bool:
    """Whether `labelled` takes `given`."""
    return is_data_array(given) or is_frame(given) or is_series(given)


def labelled(given: Any, name: str) -> Labelled:
    """The values, names and labels of a DataArray, a DataFrame or a Series. They may be views."""
    if is_data_array(given):
        coords = (given.coords[dim].values if dim in given.coords else None for dim in given.dims)
        values = np.asarray(given)
        if values.dtype.kind not in "biuf":
            raise TypeError(f"{name} must hold real numbers, got dtype {values.dtype}")
        return Labelled(values, tuple(map(str, given.dims)), tuple(coords))
    if is_series(given):
        column = labelled(given.to_frame(), name)
        return Labelled(column.values[:, 0], column.dims and column.dims[:1], column.coords[:1])
    if not hasattr(given, "iloc"):  # Polars, whose rows have no labels
        _require_numbers({c: given[c].to_numpy().dtype for c in given.columns}, name)
        return Labelled(given.to_numpy(), MATRIX_DIMS, (None, np.array(given.columns)))
    given = given.infer_objects() if (given.dtypes == "object").any() else given
    kinds = {column: _number_type(dtype) for column, dtype in given.dtypes.items()}
    _require_numbers(kinds, name)
    if all(isinstance(dtype, np.dtype) for dtype in given.dtypes):
        values = given.to_numpy(np.result_type(bool, *set(given.dtypes)))
    else:  # nullable types
        values = given.to_numpy(np.result_type(np.float32, *set(kinds.values())), na_value=np.nan)
    names = [axis.name for axis in given.axes]
    dims = tuple(
        str(usual if own is None else own) for own, usual in zip(names, MATRIX_DIMS, strict=True)
    )
    # The numbering that pandas gives by default labels nothing.
    numbered = [
        type(a).__name__ == "RangeIndex" and (a.start, a.step) == (0, 1) for a in given.axes
    ]
    coords = (
        None if n else index_labels(axis) for axis, n in zip(given.axes, numbered, strict=True)
    )
    return Labelled(values, dims if dims[0] != dims[1] else MATRIX_DIMS, tuple(coords))


def index_labels(index: Any) -> np.ndarray:
    """A pandas Index as a new array of numbers, times or text. Times with a zone become UTC."""
    if getattr(index, "tz", None) is not None:
        index = index.tz_convert(None)
    return plain(np.array(index))


def _number_type(dtype: Any) -> Any:
    if hasattr(dtype, "categories"):
        return (
            np.promote_types(_number_type(dtype.categories.dtype), np.float32)
            if dtype.categories.dtype.kind in "biuf"
            else dtype
        )
    return getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))


def _require_numbers(dtypes: dict[Any, Any], name: str) -> None:
    for column, dtype in dtypes.items():
        if dtype.kind not in "biuf":
            raise TypeError(
                f"{name} must hold real numbers, but its column {column!r} has dtype {dtype}; make "
                "a column of labels the index, or read a long table with ascpd.from_table"
            )
