"""Centring and scaling, which pass over missing entries and can be undone.

>>> centered, centering = ascpd.preprocessing.center(X, "sample")
>>> result = ascpd.decompose(centered, 3)
>>> fitted = centering.undo(result)

Centre first and scale second, and undo them in the other order.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ascpd._inputs import tables
from ascpd._inputs.alignment import data_rule
from ascpd._inputs.given import interpret
from ascpd._inputs.matching import match, modes_of
from ascpd._inputs.rearranging import rearranged
from ascpd._io.readers.tensor import in_memory
from ascpd._io.tables.frames import is_data_array
from ascpd._io.tables.labelled import Labelled
from ascpd._model.labels import mode_name, mode_number
from ascpd._model.mode_names import Coords
from ascpd._model.sparse import SparseTensor
from ascpd._util.memory import require_fits
from ascpd._util.warn import warn

__all__ = ["center", "scale"]

_ROUNDINGS = 4  # units in the last place, within which a fiber's entries are one number
_RESIDUE_BITS = 12  # a mean of many equal numbers is off by fewer units than this many bits hold


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """What `center` subtracted or `scale` divided by: `values`, which broadcast to the tensor."""

    values: np.ndarray
    dims: tuple[str, ...] | None
    coords: Coords | None
    _divides: bool
    # Where nothing was observed, so that `values` holds a mere 0 or 1.
    _unknown: np.ndarray | None = None

    def apply(self, tensor: Any) -> Any:
        """Treat new samples as the tensor was treated."""
        return self._combine(tensor, np.divide if self._divides else np.subtract)

    def undo(self, tensor: Any) -> Any:
        """Bring a treated tensor, or that of a model fitted to it, back to the data's units."""
        return self._combine(tensor, np.multiply if self._divides else np.add)

    def __repr__(self) -> str:
        action = "scaling" if self._divides else "centering"
        return f"<{action} by values of shape {self.values.shape}>"

    def _combine(self, given: Any, operation: np.ufunc) -> Any:
        tensor = tables.opened(given, "tensor")
        values = self._values_for(tensor)
        if isinstance(tensor, SparseTensor) and self._divides:
            at = (c if n > 1 else 0 for c, n in zip(tensor.indices.T, values.shape, strict=True))
            entries, values = tensor.values.copy(), values[tuple(at)]
            self._operate(operation, entries, values, given)
            return _with_values(tensor, entries)
        dense = _dense(tensor, None)
        self._operate(operation, dense.values, values, given)
        return _like(tensor, dense)

    def _values_for(self, tensor: Any) -> np.ndarray:
        """`values` in the tensor's order, with NaN where they are unknown."""
        values = self.values
        if self._unknown is not None:
            values = np.where(self._unknown, np.nan, values)
        modes = modes_of(tensor)
        found = match(modes, modes_of(self), data_rule(tensor), "tensor", "the first tensor")
        shape = tuple(tensor.shape if hasattr(tensor, "shape") else interpret(tensor, None).shape)
        values = rearranged(values, found.inverse(shape), "values")
        own = values.shape
        if len(shape) != len(own) or any(n not in (1, m) for n, m in zip(own, shape, strict=True)):
            wanted = ", ".join("any" if length == 1 else str(length) for length in own)
            raise ValueError(f"tensor must have shape ({wanted}), got {shape}")
        return values

    def _operate(
        self, operation: np.ufunc, entries: np.ndarray, values: np.ndarray, given: Any
    ) -> None:
        """In place. A model has a value everywhere, but only measurements are a loss."""
        unknown = np.isnan(values)
        is_lossy = unknown.any() and not hasattr(given, "factors")
        if is_lossy and (lost := np.count_nonzero(unknown & ~np.isnan(entries))):
            warn(
                f"{lost:,} entries come back as missing, since the first tensor had nothing "
                f"observed to take their {'scale' if self._divides else 'mean'} from"
            )
        operation(entries, values, out=entries)


def center(tensor: Any, mode: int | str = 0, *, mask: Any = None) -> tuple[Any, Step]:
    """Centre across `mode`: subtract from each fiber along it the mean of its observed entries.

    A constant fiber becomes exactly 0. So does an entry that is alone in its fiber, with a warning.

    Parameters
    ----------
    tensor
        Anything that `ascpd.decompose` takes. It is not changed.
    mode
        The number or name of the mode to average over, usually that of the samples.
    mask
        True where the tensor is observed. Other entries are left out of the means, and come back as
        NaN.

    Returns
    -------
    centered
        A dense tensor, with the names and labels that `tensor` has.
    step
        A `Step` that holds the means as `values`, and has the methods `undo(tensor_or_model)` and
        `apply(new_samples)`.
    """
    dense = _dense(tensor, mask)
    axis = mode_number(mode, dense.dims, dense.values.ndim)
    observed = ~np.isnan(dense.values)
    counts = observed.sum(axis, keepdims=True)
    if lone := np.count_nonzero(counts == 1):
        warn(
            f"{lone:,} of the {counts.sum():,} observed entries are alone in their fiber along "
            f"{mode_name(dense, axis)!r}, so centring makes them 0 and a fit will take that for a "
            "measurement; group the labels of the other modes more coarsely, mask these entries, "
            "or do not centre"
        )
    totals = np.sum(dense.values, axis, np.float64, keepdims=True, where=observed)
    highest, is_constant = _constant_fibers(dense.values, axis)
    means = np.where(is_constant, highest, totals / np.maximum(counts, 1))
    np.subtract(dense.values, means, out=dense.values)
    np.copyto(dense.values, 0, where=is_constant & observed)
    coords = tuple(None if at == axis else labels for at, labels in enumerate(dense.coords))
    return _like(tensor, dense), Step(means, dense.dims, coords, False, counts == 0)


def scale(tensor: Any, mode: int | str, *, mask: Any = None) -> tuple[Any, Step]:
    """Scale within `mode`: divide each of its slices by the root mean square of what is observed.

    Parameters
    ----------
    tensor
        Anything that `ascpd.decompose` takes. It is not changed.
    mode
        The number or name of the mode whose slices should weigh alike. Slices of zeros, or of
        what rounding left of a constant, stay as they are.
    mask
        True where the tensor is observed. Other entries are left out of the scales, and come back
        as NaN.

    Returns
    -------
    scaled
        A tensor with the names and labels that `tensor` has. Without `mask`, a sparse tensor stays
        sparse.
    step
        A `Step` that holds the scales as `values`, and has the methods `undo(tensor_or_model)` and
        `apply(new_samples)`.
    """
    stays_sparse = isinstance(tensor, SparseTensor) and mask is None
    data = tensor if stays_sparse else _dense(tensor, mask)
    n_modes = tensor.ndim if stays_sparse else data.values.ndim
    axis = mode_number(mode, data.dims, n_modes)
    sizes = _listed_sizes(tensor, axis) if stays_sparse else _slice_sizes(data.values, axis)
    sizes = sizes.reshape([-1 if at == axis else 1 for at in range(n_modes)])
    scales = np.where(sizes > 0, sizes, 1)
    coords = tuple(labels if at == axis else None for at, labels in enumerate(data.coords or ()))
    step = Step(scales, data.dims, coords or None, True, np.isnan(sizes))
    if stays_sparse:
        return step.apply(tensor), step
    np.divide(data.values, scales, out=data.values)
    return _like(tensor, data), step


def _constant_fibers(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Each fiber's highest entry, and whether the others differ from it only by rounding."""
    lowest, highest = (end.reduce(values, axis, keepdims=True) for end in (np.fmin, np.fmax))
    slack = _ROUNDINGS * np.finfo(values.dtype).eps * np.abs(highest)
    # Large counts and codes are exact, however close.
    is_whole = (lowest == np.trunc(lowest)) & (highest == np.trunc(highest))
    return highest, lowest >= highest - np.where(is_whole, 0, slack)


def _slice_sizes(values: np.ndarray, axis: int) -> np.ndarray:
    """The root mean squares: NaN where nothing is observed, and 0 where only rounding is."""
    from scipy.linalg import norm  # which neither overflows nor underflows

    slices = np.moveaxis(values, axis, 0)
    observed = (part[~np.isnan(part)].astype(np.float64) for part in slices)
    sizes = np.array(
        [norm(part) / np.sqrt(part.size) if part.size else np.nan for part in observed]
    )
    # A tiny slice may be in small units. But what is left of subtracting a constant's computed
    # mean has only a few significant bits, which no measurement of that size has.
    eps = float(np.finfo(values.dtype).eps)
    tiny = min(np.sqrt(eps), 2**_RESIDUE_BITS * eps * np.fmax.reduce(sizes))
    for at in np.flatnonzero(sizes < tiny):
        digits = np.ldexp(np.frexp(slices[at][~np.isnan(slices[at])])[0], _RESIDUE_BITS)
        if (digits == np.trunc(digits)).all():
            sizes[at] = 0
    return sizes


def _listed_sizes(tensor: SparseTensor, axis: int) -> np.ndarray:
    length, holes = tensor.shape[axis], np.isnan(tensor.values)
    slices = tensor.indices[:, axis].astype(np.intp)
    norms = np.zeros(length)
    np.hypot.at(norms, slices[~holes], tensor.values[~holes])
    counts = np.bincount(slices, ~holes, length)
    if tensor.unlisted == "zero":
        counts = np.prod(tensor.shape, dtype=float) / length - np.bincount(slices, holes, length)
    return norms / np.sqrt(np.where(counts > 0, counts, np.nan))


def _with_values(tensor: SparseTensor, values: np.ndarray) -> SparseTensor:
    labels: dict[str, Any] = {"dims": tensor.dims, "coords": tensor.coords}
    return SparseTensor(tensor.indices, values, tensor.shape, unlisted=tensor.unlisted, **labels)


def _dense(tensor: Any, mask: Any) -> Labelled:
    """A floating-point copy with NaN in the holes. A model gives its tensor, with its labels."""
    source = interpret(tensor, mask)
    require_fits(source.shape, 16)  # what is read, and its copy
    values = source.read().to_float()
    if np.isinf(values).any():
        raise ValueError("tensor must be finite, or NaN where missing, but has infinite entries")
    if source.dtype.type is np.float32:
        values = values.astype(np.float32)
    owner = tensor if hasattr(tensor, "factors") else source
    coords = getattr(owner, "coords", None) or (None,) * values.ndim
    return Labelled(values, getattr(owner, "dims", None), coords)


def _like(given: Any, dense: Labelled) -> Any:
    if is_data_array(given):
        return given.copy(data=dense.values)
    has_labels = dense.dims or any(labels is not None for labels in dense.coords)
    return in_memory(dense, "array") if has_labels else dense.values
