"""Lining up a tensor, its mask and a fitted model, by the names and labels of their modes."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ascpd._inputs import tables
from ascpd._inputs.matching import (
    Mode,
    Modes,
    Rule,
    match,
    modes_of,
    modes_of_model,
    paired_modes,
)
from ascpd._inputs.rearranging import rearranged
from ascpd._io.readers.tensor import LoadedTensor
from ascpd._io.tables.frames import is_series
from ascpd._model.labels import mode_labels
from ascpd._util.checks import mask_flags, real_array, rectangular_array

_TABLE_FORMATS = ("text", "excel", "stack")
_MASK = Rule(unrelated="warn", broadcasts=True)
_FIXED_FACTOR = Rule(may_add=True, unrelated="warn")
_STARTING_FACTOR = Rule(may_lack=True, may_add=True, unrelated="accept")


class Pairing:
    """A tensor beside a model, whose labels it must have except along `free_mode`.

    The tensor may lack that mode, as one sample does. Nothing is read or copied that need not be.
    """

    def __init__(self, model: Modes, tensor: Any, name: str, free_mode: int | None = None) -> None:
        self.given, self._name = _sliceable(tensor, name), name
        wanted = list(model)
        rules: list[Rule | None] = [data_rule(self.given)] * len(wanted)
        own, is_lone = modes_of(self.given), len(self.given.shape) == len(wanted) - 1
        if free_mode is not None and is_lone:
            _require_one_sample(own, model, free_mode, name)
            del wanted[free_mode], rules[free_mode]
        elif free_mode is not None and wanted:
            wanted[free_mode], rules[free_mode] = Mode(wanted[free_mode].name), None
        self._match = match(own, tuple(wanted), rules, name, "the model")
        # A plain array is in the model's order, and so has its labels.
        self._modes = own or tuple(wanted)
        # Where the tensor as given has the free mode.
        self.sample_mode = None if is_lone else free_mode
        if self.sample_mode is not None and self._match.modes:
            self.sample_mode = self._match.modes[self.sample_mode]
        self.sample_labels = next(
            (mode.labels for at, mode in enumerate(own) if at == self.sample_mode), None
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `tensor()`."""
        return self._match.shape(self.given.shape)

    def tensor(self) -> Any:
        """The tensor in the model's order. Where it lacks a label, its entries are missing."""
        return rearranged(self.given, self._match, self._name)

    def factors(self, factors: list[np.ndarray]) -> list[np.ndarray]:
        """The model's factors in the tensor's order, which give a tensor of its shape."""
        arranged = self._match.inverse(self.given.shape).factors(factors)
        require_shape(self.given, tuple(map(len, arranged)), self._name)
        return arranged

    def beside_given(self, mask: Any, name: str = "mask") -> Any:
        """A mask or weights in the order of the tensor as given. Some lengths may be 1."""
        mask = _by_label(_sliceable(mask, name), self._modes, name)
        require_broadcast(tuple(mask.shape), tuple(self.given.shape), name, f"the {self._name}")
        return mask

    def beside_tensor(self, mask: Any, name: str = "mask") -> Any:
        """The same in the order of `tensor()`."""
        mask, found = self.beside_given(mask, name), self._match
        rows = (
            rows if mask.shape[mode] == self.given.shape[mode] else None
            for mode, rows in zip(*found, strict=True)
        )
        return rearranged(mask, found._replace(rows=tuple(rows)), name, 0)


def data_rule(tensor: Any) -> Rule:
    """How the labels of new data may differ from those that were fitted."""
    # An image's header may give its bands other wavelengths. In a table, labels place the entries.
    is_image = isinstance(tensor, LoadedTensor) and tensor.format not in _TABLE_FORMATS
    return Rule(may_lack=True, unrelated="warn" if is_image else "refuse")


def aligned(model: Any, tensor: Any, name: str) -> Any:
    """`tensor` as something with a shape and slices, in the model's order."""
    return Pairing(modes_of_model(model), tensor, name).tensor()


def aligned_mask(model: Any, mask: Any, tensor: Any) -> Any:
    """`mask`, or None, lined up as `aligned` lines up the given `tensor`, and of its shape."""
    if mask is None:
        return None
    pairing = Pairing(modes_of_model(model), tensor, "tensor")
    return broadcast_mask(pairing.beside_tensor(mask), pairing.shape)


def mask_by_name(mask: Any, tensor: Any, name: str = "mask") -> Any:
    """`mask` in the tensor's order, with length 1 along the named modes that it lacks."""
    return _by_label(mask, modes_of(tensor), name)


def starting_factors(
    init: Any, factors: list[np.ndarray], tensor: Any, fixed_modes: Collection[int]
) -> list[np.ndarray]:
    """The `factors` of `init` in the tensor's order. A fixed one must have all of its labels."""
    modes = modes_of(tensor)
    rules: list[Rule | None] = [
        _FIXED_FACTOR if mode in fixed_modes else _STARTING_FACTOR for mode in range(len(modes))
    ]
    return match(modes_of_model(init), modes, rules, "init", "the tensor").factors(factors)


def values_along(values: Any, owner: Any, mode: int, name: str, *, strict: bool = True) -> Any:
    """One value for each index of a mode of a tensor or model, from a Series or a DataArray that
    may have more labels. Other values stay as they are. Unless `strict`, so do unrelated ones."""
    own, modes, labels = modes_of(values), modes_of(owner), mode_labels(owner, mode)
    if len(own) != 1 or labels is None:
        return values
    given = own[0].labels
    if given is None and is_series(values):
        # Default numbers are labels after all if the mode has no others, as a half's may not.
        numbers = np.arange(len(values))
        given = numbers if labels.dtype.kind in "iu" and np.isin(labels, numbers).all() else None
    rule = Rule(may_add=True, unrelated="refuse" if strict else "warn")
    found = match((Mode(None, given),), (modes[mode],), rule, name, "the mode's labels")
    return values if found.rows[0] is None else np.asarray(values)[found.rows[0]]


def mode_of_values(values: Any, owner: Any) -> int | None:
    """The mode that a Series or a DataArray of one dimension belongs to by its name or labels."""
    own = modes_of(values)
    return next(iter(paired_modes(own, modes_of(owner))), None) if len(own) == 1 else None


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


def _require_one_sample(own: Modes, model: Modes, free_mode: int, name: str) -> None:
    """Several samples that lack another mode could have the shape of one."""
    names = [mode.name for mode in own]
    if model[free_mode].is_named and model[free_mode].name in names:
        lacking = " or ".join(repr(mode.name) for mode in model if mode.name not in names)
        raise ValueError(
            f"{name} has the modes {tuple(names)}, and so lacks {lacking}; only "
            f"{model[free_mode].name!r} may be left out, for one sample"
        )


def _by_label(mask: Any, modes: Modes, name: str) -> Any:
    return rearranged(mask, match(modes_of(mask), modes, _MASK, name, "the tensor"), name, 0)


def _sliceable(tensor: Any, name: str) -> Any:
    tensor = tables.opened(tensor, name)
    if type(tensor).__module__.startswith("pyttb"):
        return tensor.double()
    if hasattr(tensor, "shape") and hasattr(tensor, "dtype") and hasattr(tensor, "__getitem__"):
        return tensor
    return rectangular_array(tensor, name)
