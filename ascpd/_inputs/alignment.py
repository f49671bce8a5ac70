"""Lining up a tensor, its mask and a fitted model, by the names and labels of their modes."""

from typing import Any

import numpy as np

from ascpd._inputs import tables
from ascpd._io.tables import frames
from ascpd._io.tables.frames import is_data_array
from ascpd._io.tables.labelled import MATRIX_DIMS
from ascpd._model.labels import as_text, mode_labels, plain
from ascpd._model.sparse import SparseTensor
from ascpd._util.checks import mask_flags, real_array, rectangular_array

NamedModes = dict[str, np.ndarray | None]
# Formats whose labels decide where each entry goes, so that other labels mean other entries.
_BY_LABEL = ("text", "excel", "stack")


def named_modes(item: Any) -> NamedModes:
    """The name and labels of each mode of a DataArray, a file or a result; empty without names."""
    if frames.is_frame(item):
        item = frames.labelled(item, "tensor")
    dims = getattr(item, "dims", None)
    # h5py's dims are no names, and a NetCDF variable may have one dimension twice.
    if not isinstance(dims, tuple | list) or len(set(dims)) < len(dims):
        return {}
    if is_data_array(item):
        return {str(dim): item.coords[dim].values if dim in item.coords else None for dim in dims}
    return {str(dim): mode_labels(item, mode) for mode, dim in enumerate(dims)}


def aligned(model: Any, tensor: Any, name: str, free_mode: int | None = None) -> Any:
    """`tensor` as something with a shape and slices, in the model's order of modes.

    Nothing is read or copied that need not be. A DataArray with the model's dimension names is
    matched by them, and must have the model's labels except along `free_mode`.
    """
    tensor = _sliceable(tensor, name)
    wanted = named_modes(model)
    if free_mode is not None and wanted:
        wanted[str(model.dims[free_mode])] = None
    is_table = isinstance(tensor, SparseTensor) or getattr(tensor, "format", "") in _BY_LABEL
    same_labels = is_table or is_data_array(tensor)
    return in_order(tensor, wanted, name, "the model", same_labels=same_labels)


def aligned_mask(model: Any, mask: Any, tensor: Any, free_mode: int | None = None) -> Any:
    """`mask`, or None, lined up as `aligned` lines up the given `tensor`, and of its shape."""
    if mask is None:
        return None
    tensor, mask = _sliceable(tensor, "tensor"), _sliceable(mask, "mask")
    mask = mask_by_name(mask, tensor)
    if is_data_array(tensor) and not is_data_array(mask):
        # A bare mask is in the tensor's order of modes, which need not be the model's.
        flags = mask_flags(real_array(broadcast_mask(mask, tensor.shape), "mask"))
        mask = tensor.copy(deep=False, data=flags)
    mask = aligned(model, mask, "mask", free_mode)
    return broadcast_mask(mask, tuple(aligned(model, tensor, "tensor", free_mode).shape))


def mask_by_name(mask: Any, tensor: Any, name: str = "mask") -> Any:
    """`mask` in the order of the tensor's named modes, with length 1 along those that it lacks."""
    modes, own = named_modes(tensor), named_modes(mask)
    mask = in_order(mask, modes, name, "the tensor")
    if not own or not own.keys() < modes.keys():
        return mask
    lacking = {dim: mode for mode, dim in enumerate(modes) if dim not in own}
    if is_data_array(mask):
        return mask.expand_dims(list(lacking), list(lacking.values()))
    return np.expand_dims(real_array(mask, name), tuple(lacking.values()))


def in_order(
    tensor: Any, modes: NamedModes, name: str, owner: str, *, same_labels: bool = False
) -> Any:
    """`tensor` in the order of `owner`'s `modes`, if those have all its names.

    A file in another order is refused, as are labels in another order: where lengths are equal,
    nothing else would notice. With `same_labels`, so are labels that differ in any way.
    """
    own = named_modes(tensor)
    if tuple(own)[-2:] == MATRIX_DIMS and len(own) == len(modes):  # names that nobody chose
        own = dict(zip(modes, own.values(), strict=True))
    if not own.keys() <= modes.keys():
        return tensor
    for dim, given in own.items():
        labels = modes[dim]
        if given is None or labels is None or given.shape != labels.shape:
            continue
        if not _same_labels(given, labels) and (same_labels or _same_set(given, labels)):
            raise ValueError(
                f"{name} has other labels along {dim!r} than {owner}, or another order: "
                f"reindex it to {owner}'s coords, or pass a plain array to match by position"
            )
    order = [dim for dim in modes if dim in own]
    if order == list(own):
        return tensor
    if not is_data_array(tensor):
        raise ValueError(
            f"{name} has its modes in the order {tuple(own)}, but {owner} has {tuple(order)}: "
            "open it as an xarray DataArray, which is matched by name, or pass a transposed array"
        )
    return tensor.transpose(*sorted(tensor.dims, key=lambda dim: order.index(str(dim))))


def broadcast_mask(mask: Any, shape: tuple[int, ...]) -> Any:
    """`mask` as it is if it has `shape`, or else a view that repeats its modes of length 1."""
    if tuple(mask.shape) == shape:
        return mask
    require_broadcast(tuple(mask.shape), shape, "mask")
    return np.broadcast_to(mask_flags(real_array(mask, "mask")), shape)


def require_broadcast(
    own: tuple[int, ...], shape: tuple[int, ...], name: str, owner: str = "the tensor"
) -> None:
    """Refuse an array whose lengths are neither 1 nor those of `shape`."""
    if len(own) != len(shape) or any(a not in (1, b) for a, b in zip(own, shape, strict=True)):
        raise ValueError(
            f"{name} must have shape {shape} like {owner}, or 1 in place of some lengths, "
            f"got shape {own}"
        )


def require_shape(tensor: Any, shape: tuple[int, ...], name: str) -> None:
    """Refuse a tensor whose shape is not `shape`."""
    if tuple(tensor.shape) != shape:
        raise ValueError(f"{name} must have shape {shape}, got {tuple(tensor.shape)}")


def with_nan_holes(tensor: Any, mask: Any, name: str) -> np.ndarray:
    """A C-order floating-point copy of `tensor` in which every missing entry is NaN."""
    given = real_array(tensor, name)
    dtype = np.float32 if given.dtype.type is np.float32 else np.float64
    values = np.array(given, dtype=dtype, order="C")
    if np.ma.is_masked(given):
        values[np.ma.getmaskarray(given)] = np.nan
    if mask is not None:
        mask = real_array(mask, "mask")
        require_shape(mask, values.shape, "mask")
        values[~mask_flags(mask)] = np.nan
    return values


def _sliceable(tensor: Any, name: str) -> Any:
    tensor = tables.opened(tensor, name)
    if type(tensor).__module__.startswith("pyttb"):
        return tensor.double()
    if hasattr(tensor, "shape") and hasattr(tensor, "dtype") and hasattr(tensor, "__getitem__"):
        return tensor
    return rectangular_array(tensor, name)


def _same_set(first: np.ndarray, second: np.ndarray) -> bool:
    return _same_labels(np.sort(plain(first)), np.sort(plain(second)))


def _same_labels(first: np.ndarray, second: np.ndarray) -> bool:
    first, second = plain(first), plain(second)
    if first.dtype == second.dtype and np.array_equal(first, second):
        return True
    kinds = {first.dtype.kind, second.dtype.kind}
    if "f" in kinds and kinds <= set("iuf"):  # one of them may have been stored in float32
        return bool(np.allclose(first, second, rtol=2e-7, atol=0, equal_nan=True))
    if kinds == {"m"}:
        return bool(np.array_equal(first, second, equal_nan=True))
    return as_text(first) == as_text(second)
