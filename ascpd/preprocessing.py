"""Centring and scaling, which pass over missing entries and can be undone.

>>> centered, centering = ascpd.preprocessing.center(X, "sample")
>>> result = ascpd.decompose(centered, 3)
>>> fitted = centering.undo(result)

Centre first and scale second, and undo them in the other order.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ascpd._inputs import alignment, tables
from ascpd._inputs.given import interpret
from ascpd._io.readers.tensor import in_memory
from ascpd._io.tables.labelled import Labelled
from ascpd._model.labels import mode_number
from ascpd._model.mode_names import Coords
from ascpd._model.sparse import SparseTensor
from ascpd._util.memory import require_fits

__all__ = ["center", "scale"]


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """What `center` subtracted or `scale` divided by: `values`, which broadcast to the tensor."""

    values: np.ndarray
    dims: tuple[str, ...] | None
    coords: Coords | None
    _divides: bool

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
        tensor = alignment.in_order(
            tensor, alignment.named_modes(self), "tensor", "the first tensor", same_labels=True
        )
        source = interpret(tensor, None)
        shape, own = source.shape, self.values.shape
        if len(shape) != len(own) or any(n not in (1, m) for n, m in zip(own, shape, strict=True)):
            wanted = ", ".join("any" if length == 1 else str(length) for length in own)
            raise ValueError(f"tensor must have shape ({wanted}), got {shape}")
        if isinstance(tensor, SparseTensor) and self._divides:
            scales = self.values[
                tuple(c if n > 1 else 0 for c, n in zip(tensor.indices.T, own, strict=True))
            ]
            return _with_values(tensor, operation(tensor.values, scales).astype(tensor.dtype))
        dense = _dense(tensor, None)
        operation(dense.values, self.values, out=dense.values)
        treated = _like(tensor, dense)
        return treated.transpose(*given.dims) if alignment.is_data_array(given) else treated


def center(tensor: Any, mode: int | str = 0, *, mask: Any = None) -> tuple[Any, Step]:
    """Centre across `mode`: subtract from each fiber along it the mean of its observed entries.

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
    totals = np.sum(dense.values, axis, np.float64, keepdims=True, where=observed)
    means = totals / np.maximum(observed.sum(axis, keepdims=True), 1)
    np.subtract(dense.values, means, out=dense.values)
    coords = tuple(None if at == axis else labels for at, labels in enumerate(dense.coords))
    return _like(tensor, dense), Step(means, dense.dims, coords, False)


def scale(tensor: Any, mode: int | str, *, mask: Any = None) -> tuple[Any, Step]:
    """Scale within `mode`: divide each of its slices by the root mean square of what is observed.

    Parameters
    ----------
    tensor
        Anything that `ascpd.decompose` takes. It is not changed.
    mode
        The number or name of the mode whose slices should weigh alike. Zero slices stay zero.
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
    scales = np.where(sizes > 0, sizes, 1).reshape(
        [-1 if at == axis else 1 for at in range(n_modes)]
    )
    coords = tuple(labels if at == axis else None for at, labels in enumerate(data.coords or ()))
    step = Step(scales, data.dims, coords or None, True)
    if stays_sparse:
        return step.apply(tensor), step
    np.divide(data.values, scales, out=data.values)
    return _like(tensor, data), step


def _slice_sizes(values: np.ndarray, axis: int) -> np.ndarray:
    from scipy.linalg import norm  # which neither overflows nor underflows

    observed = (part[~np.isnan(part)].astype(np.float64) for part in np.moveaxis(values, axis, 0))
    return np.array([norm(part) / np.sqrt(part.size) if part.size else 0 for part in observed])


def _listed_sizes(tensor: SparseTensor, axis: int) -> np.ndarray:
    length, holes = tensor.shape[axis], np.isnan(tensor.values)
    slices = tensor.indices[:, axis].astype(np.intp)
    norms = np.zeros(length)
    np.hypot.at(norms, slices[~holes], tensor.values[~holes])
    counts = np.bincount(slices, ~holes, length)
    if tensor.unlisted == "zero":
        counts = np.prod(tensor.shape, dtype=float) / length - np.bincount(slices, holes, length)
    return norms / np.sqrt(np.maximum(counts, 1))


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
    if alignment.is_data_array(given):
        return given.copy(data=dense.values)
    has_labels = dense.dims or any(labels is not None for labels in dense.coords)
    return in_memory(dense, "array") if has_labels else dense.values
