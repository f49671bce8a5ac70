"""Labelled arrays, matched by their labels and stacked along a new first mode."""

import math
from collections.abc import Sequence

import numpy as np

from ascpd._io.tables.labelled import Labelled, unused_name
from ascpd._io.tables.labels import doubt_twins, first_repeat
from ascpd._io.tables.order import is_ordered
from ascpd._io.tables.spelling import Spelling
from ascpd._model.labels import as_text, plain
from ascpd._util.memory import require_fits
from ascpd._util.warn import warn

_LEAST_FILL = 0.05  # of the stack, that its parts must cover
_HAIR = 0.1  # of the finest step: labels so near each other mean the same place


class Unmatched(ValueError):
    """Parts whose labels say nothing of how they line up."""


def stack(parts: Sequence[Labelled], names: Sequence[str] | None) -> Labelled:
    """Stack `parts`, with NaN for what one lacks. `names` label the new mode."""
    called = [repr(name) for name in names] if names else [f"item {n}" for n in range(len(parts))]
    parts = [
        _like(part, parts[0], name, called[0]) for part, name in zip(parts, called, strict=True)
    ]
    dims = parts[0].dims if all(part.dims == parts[0].dims for part in parts) else None
    axes = [
        _joined(parts, mode, called, repr(dims[mode]) if dims else f"mode {mode}")
        for mode in range(parts[0].values.ndim)
    ]
    lengths = [
        parts[0].values.shape[m] if axis is None else len(axis) for m, (axis, _) in enumerate(axes)
    ]
    shape = (len(parts), *lengths)
    fill = sum(part.values.size for part in parts) / max(1, math.prod(shape))
    if 0 < fill < _LEAST_FILL:
        raise Unmatched(
            f"the items share too few labels: they would fill {fill:.2%} of a stack of shape "
            f"{shape}, and the limit is {_LEAST_FILL:.0%}; bring them to the same labels"
        )
    dtype = np.result_type(*{part.values.dtype for part in parts}, np.float32 if fill < 1 else bool)
    require_fits(shape, dtype.itemsize)
    values = np.full(shape, np.nan if fill < 1 else 0, dtype)
    for at, part in enumerate(parts):
        values[at][np.ix_(*(places[at] for _, places in axes))] = part.values
    dims = dims and (unused_name("sample", dims), *dims)
    return Labelled(values, dims, (np.array(names) if names else None, *(axis for axis, _ in axes)))


def _like(part: Labelled, first: Labelled, name: str, first_name: str) -> Labelled:
    """`part` with its modes in the order of `first`'s."""
    if part.values.ndim != first.values.ndim:
        raise ValueError(
            f"{name} has shape {part.values.shape}, but {first_name} has {first.values.shape}"
        )
    if part.dims and first.dims and sorted(part.dims) == sorted(set(first.dims)):
        order = [part.dims.index(dim) for dim in first.dims]
        part = Labelled(
            part.values.transpose(order), first.dims, tuple(part.coords[m] for m in order)
        )
    if not _same_coords(part.coords, first.coords) and _same_coords(
        part.coords[::-1], first.coords
    ):
        raise ValueError(
            f"{name} is transposed: its rows have the labels of the columns of {first_name}"
        )
    return part


def _same_coords(first: Sequence[np.ndarray | None], second: Sequence[np.ndarray | None]) -> bool:
    return all(
        np.array_equal(np.asarray(a), np.asarray(b)) for a, b in zip(first, second, strict=True)
    )


def _joined(
    parts: Sequence[Labelled], mode: int, called: list[str], side: str
) -> tuple[np.ndarray | None, list[np.ndarray]]:
    """All the labels along `mode`, and where each part's own lie among them."""
    given = [part.coords[mode] for part in parts]
    lengths = [part.values.shape[mode] for part in parts]
    if _same_coords(given, given[:1] * len(given)) and len(set(lengths)) == 1:
        return given[0], [np.arange(lengths[0])] * len(parts)
    axes = [plain(axis) for axis in given if axis is not None]
    if not axes:
        odd = next(at for at, length in enumerate(lengths) if length != lengths[0])
        raise ValueError(
            f"{called[odd]} has length {lengths[odd]} along {side}, but {called[0]} has "
            f"{lengths[0]}, and there are no labels to match them by"
        )
    if len(axes) < len(parts):
        odd = next(at for at, axis in enumerate(given) if axis is None)
        raise Unmatched(f"{called[odd]} has no labels along {side}, but others have")
    keys = _comparable(axes)
    keys = _on_one_grid(keys, called, side) if keys[0].dtype.kind in "iufMm" else keys
    for name, own in zip(called, keys, strict=True):
        if (twice := first_repeat(own)) is not None:
            raise Unmatched(f"{name} has the label {str(twice)!r} twice along {side}")
    every = np.concatenate(keys)
    union, seen_at, places = np.unique(every, return_index=True, return_inverse=True)
    if not is_ordered(union):  # text keeps the order in which it first appears
        order = np.argsort(seen_at)
        union, places = union[order], np.argsort(order)[places]
    if (odd := _first_stranger(places, lengths)) > 0:
        raise Unmatched(
            f"{called[odd]} shares no label along {side} with {called[0]}: it has "
            f"{_span(axes[odd])} against {_span(axes[0])}; bring them to the same labels"
        )
    if union.dtype.kind == "U":
        doubt_twins(union.tolist(), Spelling())
    return union, np.split(places, np.cumsum(lengths)[:-1])


def _comparable(axes: list[np.ndarray]) -> list[np.ndarray]:
    """The labels in one type, in which those that differ only by rounding are equal."""
    kinds = {axis.dtype.kind for axis in axes}
    if "f" in kinds and kinds <= set("iuf"):
        digits = 6 if any(axis.dtype == np.float32 for axis in axes) else 14
        return [np.char.mod(f"%.{digits}g", axis).astype(np.float64) for axis in axes]
    return axes if len(kinds) == 1 else [np.array(as_text(axis)) for axis in axes]


def _on_one_grid(axes: list[np.ndarray], called: list[str], side: str) -> list[np.ndarray]:
    """Give labels that differ by a hair the value that comes first, lest their grids interleave."""
    steps = np.concatenate([np.diff(np.unique(axis)) for axis in axes])
    union, seen_at = np.unique(np.concatenate(axes), return_index=True)
    if not len(steps) or not all(map(len, axes)) or not np.isfinite(union).all():
        return axes
    # Whole numbers and days may be identifiers or visits, which are never moved.
    is_exact = union.dtype.kind in "iu" or (union.dtype.kind == "f" and not (union % 1).any())
    is_exact |= union.dtype.kind == "M" and (union == union.astype("M8[D]")).all()
    groups = np.cumsum(np.diff(union, prepend=union[0]) > _HAIR * steps.min() * (not is_exact))
    earliest = np.lexsort((seen_at, groups))[np.unique(groups, return_index=True)[1]]
    moved = [union[earliest][groups][np.searchsorted(union, axis)] for axis in axes]
    shifts = [(np.maximum(a, b) - np.minimum(a, b)).max() for a, b in zip(moved, axes, strict=True)]
    for name, own, shift in zip(called, moved, shifts, strict=True):
        if shift > 2 * _HAIR * steps.min() or _interleaves(own, moved[0]):
            raise Unmatched(
                f"{name} has labels along {side} that fall between those of {called[0]}: "
                f"{_span(own)} against {_span(moved[0])}; bring them to the same labels"
            )
    if most := max(shifts):
        shown = f"{most:.3g}" if union.dtype.kind == "f" else most
        warn(f"labels along {side} that differ by up to {shown} are taken to be the same")
    return moved


def _interleaves(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two grids of one step have labels that are well under a step apart."""
    if min(len(one), len(other)) < 5:
        return False
    steps = [np.diff(np.sort(axis)) for axis in (one, other)]
    usual = np.median(steps[0])
    if not usual or any(np.median(np.abs(step / usual - 1)) > 0.05 for step in steps):
        return False
    every = np.union1d(one, other), one, other
    together, *apart = (np.sum(np.diff(np.sort(axis)) / usual < 0.75) for axis in every)
    return bool(together > sum(apart) + 2)


def _first_stranger(places: np.ndarray, lengths: list[int]) -> int:
    """The first part that no chain of shared labels ties to part 0, or 0 if there is none."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    count, size = len(lengths), len(lengths) + int(places.max()) + 1
    ties = np.ones(len(places), bool), (np.repeat(np.arange(count), lengths), count + places)
    groups = connected_components(coo_matrix(ties, (size, size)), directed=False)[1]
    return int(np.argmax(groups[:count] != groups[0]))


def _span(axis: np.ndarray) -> str:
    return f"{axis[0]} ... {axis[-1]}" if len(axis) else "none"
