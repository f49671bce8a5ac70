"""All that the solvers ask of a constraint: its prox, and its rules of scale and sign."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import ClassVar

import numpy as np

from ascpd import _native
from ascpd._util.checks import as_float, flag
from ascpd._util.norms import column_norms
from ascpd.constraints._prox_spec import AXIS_CODES, ProxSpec

LARGEST_GAIN = 1e100
LOOSE = 1e6  # a bound beyond this stands for none: growing to it would only risk overflow


@dataclass(frozen=True)
class Constraint:
    """The base of all constraints and penalties. To make your own, use `Custom`."""

    _prox_name: ClassVar[str]
    # Whether each entry may take a step of its own, as in AdaCPD.
    _entrywise: ClassVar[bool] = False
    _convex: ClassVar[bool] = True
    # Whether nothing is known of it but its prox, so that its columns are never moved or rescaled.
    _opaque: ClassVar[bool] = False

    def _spec(self) -> ProxSpec:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        if "axis" in values:
            values["axis"] = AXIS_CODES[values["axis"]]
        return ProxSpec(self._prox_name, {name: float(value) for name, value in values.items()})

    def _is_cone(self) -> bool:
        """Whether multiplying columns by positive numbers changes nothing for this ``g``."""
        return False

    def _is_penalty(self) -> bool:
        return False

    def _is_nonnegative(self) -> bool:
        return getattr(self, "nonnegative", False)

    def _kept_nonnegative(self) -> Constraint | None:
        """The same with no entry below 0, or None if there is no such thing."""
        if self._is_nonnegative():
            return self
        known = hasattr(self, "nonnegative") and not self._opaque
        return replace(self, nonnegative=True) if known else None  # type: ignore[call-arg]

    def _is_symmetric(self) -> bool:
        """Whether a column's sign makes no difference."""
        return not self._is_nonnegative()

    def _suits_random_starts(self) -> bool:
        """Imposed on random factors, most structure locks in a poor minimum."""
        return False

    def _simplified(self) -> Constraint | None:
        """A plainer constraint that means the same, or None if it means nothing."""
        return self

    def _placed(self, labels: np.ndarray | None, kept: np.ndarray | None = None) -> Constraint:
        """The same for a mode with these labels, or for the indices that `kept` flags."""
        return self

    def _check_mode(self, mode: int, length: int, rank: int, beside_penalty: bool) -> None:
        """Raise ValueError if it cannot hold on that mode."""

    def _as_cone(self) -> tuple[int, ProxSpec] | None:
        """If it is only a normalization: how much to prefer its cone as the weights' carrier, and
        that cone."""
        return None

    # Rules for starts.

    def _shaped(self, draws: np.ndarray) -> np.ndarray:
        """Random columns, changed so that the projection will not flatten them."""
        return draws

    def _gains_of_flipping(self, unit: np.ndarray) -> np.ndarray:
        """How much nearer to the constraint each unit column would come with the other sign."""
        if self._is_symmetric():
            return np.zeros(unit.shape[1])
        spec = self._spec()
        kept, flipped = (column_norms(_native.apply_prox(spec, f, 0) - f) for f in (unit, -unit))
        return kept - flipped

    def _natural_sizes(self, factor: np.ndarray, loose: float) -> np.ndarray:
        """What to divide the columns by, so that they about meet the constraint. Unless it demands
        that, they do not grow beyond `loose`."""
        return np.ones(factor.shape[1])

    def _allowed_gains(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most by which each column may be multiplied."""
        with np.errstate(over="ignore"):
            sizes = self._natural_sizes(factor, LARGEST_GAIN)
            gains = 1 / np.where(sizes > 0, sizes, 1)
        return gains, gains

    # Rules for results.

    def _normalized(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A cone's columns at their standard size, and the scales that were taken out."""
        norms = column_norms(factor)
        unit = factor / norms
        if 0 in norms.tolist():
            empty = np.flatnonzero(norms == 0)
            unit[:, empty] = 0
            for column in empty:
                unit[:, column] = self._spare_column(unit)
        return unit, norms

    def _spare_column(self, factor: np.ndarray) -> np.ndarray:
        """A unit column that may replace a zero one, or zeros if there is none."""
        return np.full(len(factor), 1 / math.sqrt(len(factor)))

    def _safe_to_round(self, factor: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Step inside the bounds that a cast could cross. Signs, zeros and order survive any."""
        return factor

    # Checks of the arguments.

    def _complaint(self, name: str, wanted: str) -> str:
        return f"{type(self).__name__}'s {name} must be {wanted}, got {getattr(self, name)!r}"

    def _check_number(self, name: str, wanted: str, holds: Callable[[float], bool]) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(self._complaint(name, wanted))
        if not holds(as_float(value)):
            raise ValueError(self._complaint(name, wanted))
        object.__setattr__(self, name, as_float(value))

    def _check_positive(self, name: str) -> None:
        self._check_number(name, "a finite number above 0", lambda value: 0 < value < math.inf)

    def _check_flag(self, name: str) -> None:
        object.__setattr__(self, name, flag(getattr(self, name), f"{type(self).__name__}'s {name}"))

    def _check_choice(self, name: str, *choices: str) -> None:
        value = getattr(self, name)
        if not isinstance(value, str) or value not in choices:
            raise ValueError(self._complaint(name, " or ".join(map(repr, choices))))
