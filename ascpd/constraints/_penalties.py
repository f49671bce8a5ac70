"""Penalties, which trade error for structure."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ascpd._model.label_search import find_labels, quoted
from ascpd._model.labels import plain
from ascpd.constraints._base import Constraint
from ascpd.constraints._bounds import NonNegative
from ascpd.constraints._prox_spec import ProxSpec


@dataclass(frozen=True)
class _Penalty(Constraint):
    strength: float
    nonnegative: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        self._check_number(
            "strength", "a finite number, at least 0", lambda strength: 0 <= strength < math.inf
        )
        self._check_flag("nonnegative")

    def _is_penalty(self) -> bool:
        return self.strength > 0

    def _simplified(self) -> Constraint | None:
        if self.strength > 0:
            return self
        return NonNegative() if self.nonnegative else None


@dataclass(frozen=True)
class L1(_Penalty):
    """The penalty ``strength · Σ |A[i, r]|``, which makes entries zero."""

    _prox_name = "l1"
    _entrywise = True


@dataclass(frozen=True)
class Ridge(_Penalty):
    """The penalty ``strength · Σ A[i, r]²``, which keeps entries small."""

    _prox_name = "ridge"
    _entrywise = True


@dataclass(frozen=True)
class GroupLasso(_Penalty):
    """The penalty ``strength · Σ ‖group‖₂``, which makes whole groups zero.

    The groups are the ``"rows"`` (to select indices of the mode), the ``"columns"`` (to switch
    components off), or ``"all"`` entries as one group.
    """

    axis: Literal["rows", "columns", "all"] = field(default="rows", kw_only=True)

    _prox_name = "group_lasso"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_choice("axis", "rows", "columns", "all")


@dataclass(frozen=True)
class Smooth(_Penalty):
    """The penalty ``strength · Σ (A[i + 1, r] − A[i, r])²``, which makes columns smooth.

    For uneven steps, `spacing` is ``"labels"``, or a number or time for each index. Neighbours
    then go by these positions, and each term is divided by its step over the mean step.
    """

    spacing: Literal["labels"] | Sequence[float] | None = field(default=None, kw_only=True)

    _prox_name = "smooth"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.spacing, str):
            if self.spacing != "labels":
                raise ValueError(self._complaint("spacing", "None, 'labels' or the positions"))
        elif self.spacing is not None:
            _refuse_labelled(self.spacing)
            object.__setattr__(self, "spacing", _positions(self.spacing, "Smooth's spacing"))

    def _spec(self) -> ProxSpec:
        assert not isinstance(self.spacing, str), "the labels were never placed"
        parameters = {"strength": self.strength, "nonnegative": float(self.nonnegative)}
        return ProxSpec(self._prox_name, parameters, positions=tuple(self.spacing or ()))

    def _placed(self, labels: np.ndarray | None, kept: np.ndarray | None = None) -> Constraint:
        spacing = self.spacing
        if isinstance(spacing, str):
            if labels is None:
                raise ValueError(
                    "Smooth's spacing is 'labels', but its mode has none; give the positions"
                )
            spacing = _positions(labels, "with spacing='labels', the labels of Smooth's mode")
        if spacing is not None and kept is not None and len(spacing) == len(kept):
            spacing = list(itertools.compress(spacing, kept))
        return replace(self, spacing=spacing)

    def _check_mode(self, mode: int, length: int, rank: int, beside_penalty: bool) -> None:
        if self.spacing is not None and len(self.spacing) != length:
            raise ValueError(
                f"Smooth's spacing must have a position for each of the {length} indices of mode "
                f"{mode}, got {len(self.spacing)}"
            )


def _refuse_labelled(spacing: Any) -> None:
    """Positions go by their order, which need not be the mode's if they have other labels."""
    axes = getattr(spacing, "axes", None) or getattr(spacing, "indexes", {}).values()
    for labels in map(np.asarray, axes):
        if not any(np.array_equal(labels, same) for same in (spacing, range(len(labels)))):
            raise TypeError(
                f"Smooth's spacing must be in its mode's order, but has labels of its own, "
                f"{quoted(labels)}; make the positions the mode's labels and pass 'labels', or "
                "pass a plain array"
            )


def _positions(given: Any, name: str) -> tuple[float, ...]:
    """Distinct finite numbers. Times become seconds."""
    labels = np.asarray(given)
    if labels.ndim != 1 or not labels.size:
        raise TypeError(f"{name} must be a list of numbers or times, got {given!r}")
    numbers = labels = plain(labels)
    if labels.dtype.kind in "Mm":
        times = labels.astype("M8[D]") if labels.dtype in ("M8[Y]", "M8[M]") else labels
        numbers = (times - times[0]) / np.timedelta64(1, "s")
    if numbers.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be numbers or times, got {quoted(labels)}")
    numbers = numbers.astype(np.float64)
    odd = ~np.isfinite(numbers) | (find_labels(numbers, numbers) != np.arange(len(numbers)))
    if odd.any():
        raise ValueError(f"{name} must be finite and all different, unlike {quoted(labels[odd])}")
    return tuple(numbers.tolist())
