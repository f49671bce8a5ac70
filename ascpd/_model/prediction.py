"""What a model expects of the data at chosen entries."""

from typing import Any

import numpy as np

from ascpd._model import reconstruct
from ascpd._model.labels import mode_labels, mode_number, plain
from ascpd._model.record import Record
from ascpd._util.warn import warn


def predict(result: Record, indices: tuple[Any, ...], named: dict[str, Any]) -> Any:
    """Index the expected data as NumPy would index their tensor."""
    return result.loss._mean(_model_at(result, _index_of_each_mode(result, indices, named)))


def _model_at(result: Record, index: list[Any]) -> Any:
    weights, factors = result
    slabs = [f[i] for f, i in zip(factors, index, strict=True) if isinstance(i, slice)]
    picked = [mode for mode, i in enumerate(index) if not isinstance(i, slice)]
    if not picked:
        return reconstruct.dense(weights, slabs)

    try:
        points = np.broadcast_arrays(*(index[mode] for mode in picked))
    except ValueError:
        shapes = [index[mode].shape for mode in picked]
        raise IndexError(
            f"index arrays must broadcast together, got shapes {shapes}; np.ix_ makes a grid"
        ) from None
    points_shape, flat = points[0].shape, [point.ravel() for point in points]
    if not slabs:
        return reconstruct.entries(weights, factors, flat).reshape(points_shape)[()]

    # The picked points act as one more mode. NumPy leaves it in place if the modes are adjacent.
    rows = reconstruct.khatri_rao_rows(weights, [factors[mode] for mode in picked], flat)
    place = picked[0] if picked[-1] - picked[0] == len(picked) - 1 else 0
    values = reconstruct.dense(np.ones_like(weights), [*slabs[:place], rows, *slabs[place:]])
    return values.reshape(values.shape[:place] + points_shape + values.shape[place + 1 :])


def _index_of_each_mode(
    result: Record, indices: tuple[Any, ...], named: dict[str, Any]
) -> list[Any]:
    """One slice or one array of positions for each mode."""
    if len(indices) == 1 and isinstance(indices[0], tuple):  # from np.nonzero, np.ix_ or np.s_
        indices = indices[0]
    shape = result.shape
    given: list[Any] = [i if i is Ellipsis else _as_index(i) for i in indices]
    n_indexed = sum(i.ndim if _is_mask(i) else 1 for i in given if i is not Ellipsis)
    if n_indexed > len(shape):
        raise IndexError(f"the model has {len(shape)} modes, got indices for {n_indexed}")
    if sum(i is Ellipsis for i in given) > 1:
        raise IndexError("indices may hold only one '...'")

    index: list[Any] = []
    for item in given:
        if item is Ellipsis:
            index += [None] * (len(shape) - n_indexed)
        else:
            index += _positions(item, shape, len(index))
    index += [None] * (len(shape) - len(index))

    for name, item in named.items():
        mode = mode_number(name, result.dims, len(shape), "a mode to index")
        if index[mode] is not None:
            raise TypeError(f"mode {name!r} is indexed twice, by position and by name")
        item = _as_index(item)
        if _is_mask(item) and item.ndim > 1:
            raise IndexError(f"a boolean index of {name!r} must be 1-D, got shape {item.shape}")
        _warn_if_taken_for_labels(name, item, mode_labels(result, mode))
        (index[mode],) = _positions(item, shape, mode)
    return [slice(None) if item is None else item for item in index]


def _warn_if_taken_for_labels(name: str, item: Any, labels: np.ndarray | None) -> None:
    if labels is None or isinstance(item, slice) or _is_mask(item):
        return
    if (labels := plain(labels)).dtype.kind not in "iuf":
        return
    numbers = item.ravel()
    # A number from the end is plainly a position, as is any among measures such as 402.5.
    numbers = numbers[np.isin(numbers, labels) | ((numbers >= 0) & (labels.dtype.kind != "f"))]
    inside = (-len(labels) <= numbers) & (numbers < len(labels))
    if len(others := numbers[~inside | (labels[np.where(inside, numbers, 0)] != numbers)]):
        first = int(others[0])
        label = f", which has the label {labels[first]}" if abs(first) < len(labels) else ""
        warn(
            f"{name}={first} means position {first}{label}; use predict_table to go by labels, or "
            "give the position without the mode's name"
        )


def _is_mask(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.dtype == bool and item.ndim > 0


def _as_index(item: Any) -> Any:
    if isinstance(item, slice):
        return item
    array = np.asarray(item)
    if _is_mask(array) or array.dtype.kind in "iu":
        return array
    if array.size == 0:
        return array.astype(np.intp)
    raise TypeError(
        "indices must be positions (integers, slices, '...', integer or boolean arrays), got "
        + (f"an array of {array.dtype}" if array.ndim else repr(item))
    )


def _positions(item: Any, shape: tuple[int, ...], mode: int) -> list[Any]:
    """Check an index that starts at `mode`; a boolean one gives positions in several modes."""
    if isinstance(item, slice):
        return [item]
    if _is_mask(item):
        expected = shape[mode : mode + item.ndim]
        if item.shape != expected:
            raise IndexError(f"a boolean index must have shape {expected}, got {item.shape}")
        return list(np.nonzero(item))
    outside = item[(item >= shape[mode]) | (item < -shape[mode])]
    if outside.size:
        raise IndexError(f"index {outside[0]} is outside mode {mode}, of length {shape[mode]}")
    return [item]
