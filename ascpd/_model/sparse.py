"""A tensor given as a list of its entries."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ascpd._model import repeats as repeated
from ascpd._model.folds import chosen_samples, coords_of_samples
from ascpd._model.mode_names import checked_coords, checked_dims, one_of
from ascpd._util.checks import is_integer, real_array, whole_number
from ascpd._util.memory import require_fits

_LONGEST_MODE = 2**63 - 1


class SparseTensor:
    """A tensor given as a list of entries. `np.asarray` makes it dense, as does slicing.

    As scikit-learn needs, ``tensor[rows, ...]`` with an array gives a list of those samples.

    Parameters
    ----------
    indices
        Whole numbers from 0, of shape (entries, modes).
    values
        One number for each listed entry. NaN marks an entry as missing.
    shape
        The lengths of the modes. By default, they are just large enough for the indices.
    unlisted
        Whether the other entries are "zero" or "missing".
    repeats
        What to do with an entry that is listed several times: raise an "error", or take the "sum"
        or "mean" of its values.
    dims, coords
        The modes' names, and an array of labels or None for each mode.

    Attributes
    ----------
    indices, values
        Read-only arrays. Integer indices and float32 or float64 values are not copied, so leave
        the arrays that you passed as they are. Other values become float64.
    shape, ndim, dtype, unlisted, dims, coords
        As given, or as for the dense array.
    """

    __module__ = "ascpd"  # so that pickles name no private module

    def __init__(
        self,
        indices: ArrayLike,
        values: ArrayLike,
        shape: Sequence[int] | None = None,
        *,
        unlisted: Literal["zero", "missing"] = "zero",
        repeats: Literal["error", "sum", "mean"] = "error",
        dims: Sequence[str] | None = None,
        coords: Sequence[ArrayLike | None] | None = None,
    ) -> None:
        self.unlisted = one_of(unlisted, "unlisted", ("zero", "missing"))
        one_of(repeats, "repeats", ("error", "sum", "mean"))
        positions, self.shape = _checked_indices(indices, _checked_shape(shape))
        self.dims = checked_dims(dims, self.ndim)
        self.coords = checked_coords(coords, self.shape)
        numbers = _checked_values(values, len(positions))
        if (twice := repeated.find(positions, self.shape)) is not None:
            if repeats == "error":
                raise ValueError(
                    f"the entry at {self._place(twice)} is listed more than once; list it once, "
                    "or set repeats to 'sum' or 'mean'"
                )
            positions, numbers = repeated.merge(positions, numbers, self.shape, repeats == "mean")
        if (infinite := np.isinf(numbers)).any():
            raise ValueError(
                "values must be finite, or NaN where missing, but the entry at "
                f"{self._place(positions[infinite.argmax()])} is infinite"
            )
        self.indices, self.values = _read_only(positions), _read_only(numbers)

    @property
    def ndim(self) -> int:
        """The number of modes."""
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        """The type of the values: float32 or float64."""
        return self.values.dtype

    def __getitem__(self, key: Any) -> Any:
        if (rows := chosen_samples(key, self.shape[0])) is not None:
            return self._samples(rows)
        items = key if isinstance(key, tuple) else (key,)
        if not all(isinstance(item, slice) or is_integer(item) for item in items):
            raise TypeError(f"an index must hold only integers and slices, got {key!r}")
        if len(items) > self.ndim:
            raise IndexError(f"{len(items)} indices are too many for {self.ndim} modes")
        items += (slice(None),) * (self.ndim - len(items))
        picked = [range(length)[item] for item, length in zip(items, self.shape, strict=True)]
        dense = self._dense([p if isinstance(p, range) else range(p, p + 1) for p in picked])
        return dense[tuple(slice(None) if isinstance(p, range) else 0 for p in picked)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("copy=False is not possible: the dense tensor is a new array")
        return np.asarray(self[:], dtype)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.indices, self.values = _read_only(self.indices), _read_only(self.values)

    def __repr__(self) -> str:
        modes = map("{}: {}".format, self.dims, self.shape) if self.dims else map(str, self.shape)
        return (
            f"<SparseTensor ({', '.join(modes)}) {self.dtype}, {len(self.values):,} entries, "
            f"the others {self.unlisted}>"
        )

    def _samples(self, rows: np.ndarray) -> "SparseTensor":
        order = np.argsort(self.indices[:, 0], kind="stable")
        own = self.indices[order, 0].astype(np.int64)
        firsts = np.searchsorted(own, rows)
        counts = np.searchsorted(own, rows, "right") - firsts
        kept = order[np.arange(counts.sum()) + np.repeat(firsts - counts.cumsum() + counts, counts)]
        indices = self.indices[kept].astype(np.int64)
        indices[:, 0] = np.repeat(np.arange(len(rows)), counts)
        return SparseTensor(
            indices,
            self.values[kept],
            (len(rows), *self.shape[1:]),
            unlisted=self.unlisted,
            dims=self.dims,
            coords=coords_of_samples(self.coords, rows),
        )

    def _dense(self, spans: list[range]) -> np.ndarray:
        shape = [len(span) for span in spans]
        require_fits(shape, self.dtype.itemsize)
        indices, values = self.indices, self.values
        for mode, span in enumerate(spans):
            if len(span) < self.shape[mode]:
                steps, rest = np.divmod(indices[:, mode].astype(np.int64) - span.start, span.step)
                inside = (rest == 0) & (steps >= 0) & (steps < len(span))
                indices, values = indices[inside], values[inside]
        dense = np.full(shape, 0 if self.unlisted == "zero" else np.nan, self.dtype)
        local = [(indices[:, m].astype(np.int64) - s.start) // s.step for m, s in enumerate(spans)]
        dense[tuple(local)] = values
        return dense

    def _place(self, index: np.ndarray) -> str:
        """An entry's position, by its labels where there are any."""
        coords = self.coords or (None,) * self.ndim
        parts = [str(i if c is None else c[i]) for i, c in zip(index, coords, strict=True)]
        return f"({', '.join(map('{}={}'.format, self.dims, parts) if self.dims else parts)})"


def _checked_shape(shape: Any) -> tuple[int, ...] | None:
    if shape is None:
        return None
    if not np.iterable(shape):
        raise TypeError(f"shape must be a sequence of lengths, got {shape!r}")
    return tuple(whole_number(length, "each length in shape", 0, _LONGEST_MODE) for length in shape)


def _checked_indices(
    given: Any, shape: tuple[int, ...] | None
) -> tuple[np.ndarray, tuple[int, ...]]:
    indices = real_array(given, "indices")
    if indices.dtype.kind == "b" or np.ma.is_masked(indices):
        raise TypeError("indices must be whole numbers, got booleans or masked entries")
    indices = np.asarray(indices)
    if indices.shape[:1] == (0,):
        if shape is None:
            raise ValueError("shape must be given for a tensor with no entries")
        indices = np.empty((0, len(shape)), np.int64)
    if indices.ndim != 2 or indices.shape[1] < 2 or (shape and indices.shape[1] != len(shape)):
        raise ValueError(
            f"indices must have shape (entries, {len(shape) if shape else 'modes'}), with two or "
            f"more modes, got shape {indices.shape}; np.column_stack joins one array a mode"
        )
    lengths = []
    for mode, column in enumerate(indices.T):
        if (
            column.dtype.kind == "f"
            and (odd := ~np.isfinite(column) | (column != column.round())).any()
        ):
            raise ValueError(
                f"indices must be whole numbers, but entry {odd.argmax()} has "
                f"{column[odd.argmax()]} in mode {mode}"
            )
        limit = shape[mode] if shape else _LONGEST_MODE
        lowest, highest = (int(column.min()), int(column.max())) if column.size else (0, -1)
        if lowest < 0 or highest >= limit:
            entry = column.argmin() if lowest < 0 else column.argmax()
            raise ValueError(
                f"indices in mode {mode} must be from 0 to {limit - 1}, but entry {entry} has "
                f"{int(column[entry])}"
            )
        lengths.append(highest + 1)
    if shape is not None and len(shape) < 2:
        raise ValueError(f"shape must have two or more modes, got {shape}")
    if indices.dtype.kind == "f" or not indices.dtype.isnative:
        indices = indices.astype(np.int64)
    return indices, shape or tuple(lengths)


def _checked_values(given: Any, count: int) -> np.ndarray:
    values = real_array(given, "values")
    if values.shape != (count,):
        raise ValueError(
            f"values must have shape ({count},), one for each row of indices, got {values.shape}"
        )
    dtype = np.float32 if values.dtype.type is np.float32 else np.float64
    return np.asarray(np.ma.filled(values.astype(dtype, copy=False), np.nan))


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
