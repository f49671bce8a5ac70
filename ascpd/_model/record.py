"""A fitted model with the record of its fit, as plain values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ascpd.losses import Loss, _from_description


class _Row(NamedTuple):
    iteration: int
    time: float
    relative_error: float
    estimated: bool


class Iteration(_Row):
    """One row of a fit's history: `time` is in seconds, and `estimated` marks an inexact error.

    It unpacks as (iteration, time, relative_error, estimated). It also has the `objective`, to
    which `estimated` applies as well, and which is None in results saved without one.
    """

    objective: float | None = None

    @classmethod
    def restored(cls, row: Sequence[Any]) -> "Iteration":
        """From the four fields, and perhaps the objective."""
        made = cls(*row[:4])
        if len(row) > 4 and row[4] is not None:
            made.objective = row[4]
        return made


Iteration.__module__ = "ascpd._result"  # where pickles look for it


@dataclass(eq=False, repr=False, kw_only=True)
class Record:
    """The fields of `ascpd.CPResult`, which describes them."""

    weights: np.ndarray
    factors: list[np.ndarray]
    relative_error: float
    history: list[Iteration]
    converged: bool
    stop_reason: str
    settings: dict[str, Any]
    dims: tuple[str, ...] | None = None
    coords: tuple[np.ndarray | None, ...] | None = None
    start_errors: Sequence[float] = ()
    start_agreement: Sequence[float] = ()
    objective: float | None = None
    estimated: bool = False
    doubts: tuple[str, ...] = ()

    @property
    def loss(self) -> Loss:
        """The loss that was minimized, with the threshold that a Huber fit chose."""
        return _from_description(self.settings.get("loss"))

    @property
    def rank(self) -> int:
        """The number of components."""
        return len(self.weights)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the modelled tensor."""
        return tuple(len(factor) for factor in self.factors)

    @shape.setter
    def shape(self, shape: tuple[int, ...]) -> None:
        # TensorLy's cp_mode_dot edits the factors in place and then assigns their new shape.
        if tuple(shape) != self.shape:
            raise ValueError(f"shape follows from the factors and is {self.shape}, got {shape}")
        if self.dims is not None and len(self.dims) != len(shape):
            self.dims = None
        self.coords = None

    @property
    def n_iter(self) -> int:
        """The number of iterations that the fit ran."""
        return self.history[-1].iteration if self.history else 0

    def _repr(self, own: str) -> str:
        """With the fields that only this kind of result shows."""
        doubted = f", doubts={len(self.doubts)}" if self.doubts else ""
        return (
            f"{type(self).__name__}(rank={self.rank}, {own}, "
            f"relative_error={self.relative_error:.4g}, n_iter={self.n_iter}, "
            f"stop_reason={self.stop_reason!r}{doubted})"
        )

    def __iter__(self) -> Iterator[Any]:
        return iter((self.weights, self.factors))

    def __getitem__(self, index: int) -> Any:
        return (self.weights, self.factors)[index]

    def __len__(self) -> int:
        return 2
