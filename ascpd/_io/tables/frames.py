"""The labelled arrays of pandas, Polars and xarray, told without importing those."""

import datetime
import sys
from decimal import Decimal
from typing import Any

import numpy as np

from ascpd._io.tables.labelled import MATRIX_DIMS, Labelled
from ascpd._io.tables.labels import first_repeat
from ascpd._io.tables.order import is_ordered, natural_order
from ascpd._model.labels import plain
from ascpd._util.memory import require_fits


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
        values, dims, labels = labelled(given.to_frame(0), name)
        return Labelled(values[..., 0], dims and dims[:-1], labels[:-1])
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
    modes = [
        m for axis, side in zip(given.axes, MATRIX_DIMS, strict=True) for m in _modes(axis, side)
    ]
    dims, places, labels = zip(*modes, strict=True)
    if len(modes) > 2:
        shape = [int(codes.max(initial=-1)) + 1 for codes in places]
        values = _unfolded(values, places, shape, given.index.nlevels, name)
    if len(set(dims)) < len(dims):
        dims = MATRIX_DIMS if len(dims) == 2 else tuple(f"level_{n}" for n in range(len(dims)))
    return Labelled(values, dims, labels)


def coded(column: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The place of each item of a Series or an Index among its sorted labels, and those."""
    kind: Any = getattr(column.dtype, "pyarrow_dtype", None)
    if hasattr(kind, "index_type"):
        column = column.astype(type(column.dtype)(kind.value_type))  # a dictionary has no order
    codes, distinct = column.factorize()
    labels = index_labels(distinct)
    if (codes < 0).any() or first_repeat(labels) is not None:
        raise ValueError(
            f"{name!r} has a missing label, or two that look the same, as 1 and '1' do"
        )
    order = natural_order(labels)
    if hasattr(distinct, "categories"):
        # Unless told an order, pandas sorts categories by their letters.
        is_chosen = not is_ordered(labels) and not distinct.categories.is_monotonic_increasing
        order = np.argsort(distinct.codes) if distinct.ordered or is_chosen else order
    return np.argsort(order)[codes], labels[order]


def index_labels(index: Any) -> np.ndarray:
    """A pandas Index as a new array of numbers, times or text. Times with a zone become UTC."""
    labels = np.array(index.tz_convert(None) if getattr(index, "tz", None) else index)
    if not labels.dtype.hasobject or not len(labels):
        return labels
    if all(isinstance(label, datetime.datetime) and label.tzinfo for label in labels):
        return np.array(sys.modules["pandas"].to_datetime(labels, utc=True).tz_convert(None))
    if all(isinstance(label, datetime.timedelta) for label in labels):
        return np.array(sys.modules["pandas"].to_timedelta(labels))
    typed = labels.astype(float) if all(type(x) is Decimal for x in labels) else plain(labels)
    is_rounded = typed.dtype.kind == "f" and len(set(typed)) < len(set(labels))
    return labels.astype(str) if is_rounded else typed


def _modes(axis: Any, side: str) -> list[tuple[str, np.ndarray, np.ndarray | None]]:
    """The name, the places and the labels of each level of a frame's index or columns."""
    if axis.nlevels > 1:
        names = [f"{side}_{n}" if own is None else str(own) for n, own in enumerate(axis.names)]
        return [(own, *coded(axis.get_level_values(n), own)) for n, own in enumerate(names)]
    # The numbering that pandas gives by default labels nothing.
    is_numbered = type(axis).__name__ == "RangeIndex" and (axis.start, axis.step) == (0, 1)
    name = side if axis.name is None else str(axis.name)
    return [(name, np.arange(len(axis)), None if is_numbered else index_labels(axis))]


def _unfolded(
    matrix: np.ndarray, places: Any, shape: list[int], split: int, name: str
) -> np.ndarray:
    """The tensor whose first `split` modes run down the matrix. What that lacks is missing."""
    require_fits(shape, 8)
    sides = [np.ravel_multi_index(places[s], shape[s]) for s in (slice(split), slice(split, None))]
    if any(first_repeat(side) is not None for side in sides):
        raise ValueError(
            f"{name} has the same labels twice in its MultiIndex; merge those with groupby, or "
            "pass to_numpy() if a matrix is meant"
        )
    absent = 0 if name in ("mask", "entry_weights") or matrix.size == np.prod(shape) else np.nan
    values = np.full(shape, absent, np.result_type(matrix, np.float32 if absent else bool))
    values.reshape(np.prod(shape[:split]), -1)[np.ix_(*sides)] = matrix
    return values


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
