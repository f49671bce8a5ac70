"""The arguments that TensorLy's CP functions share, checked and put in the solver's terms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ascpd._inputs.alignment import aligned, starting_factors
from ascpd._inputs.patterns import with_fill
from ascpd._io.tables.frames import is_data_array
from ascpd._model.forms import as_model
from ascpd._model.labels import mode_number
from ascpd.compat._tensorly_types import from_backend
from ascpd.constraints import Constraint


@dataclass(frozen=True)
class Problem:
    """A tensor, and how to start and limit its fit."""

    tensor: Any
    mask: Any
    rank: int
    max_iter: int
    # A name, or factors that include the weights.
    init: str | list[np.ndarray]
    random_state: Any
    fixed_modes: list[int]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.tensor.shape)

    def scalable_modes(self, constraints: Sequence[Constraint | None]) -> list[int]:
        """The modes whose columns can take on the weights."""
        return [
            mode
            for mode, item in enumerate(constraints)
            if mode not in self.fixed_modes and (item is None or item._is_cone())
        ]


def read_problem(
    tensor: Any,
    rank: Any,
    n_iter_max: Any,
    init: Any,
    random_state: Any,
    fixed_modes: Any,
    mask: Any = None,
) -> Problem:
    """Read the arguments as TensorLy does."""
    tensor = aligned(None, from_backend(tensor), "tensor")
    shape = tuple(tensor.shape)
    if len(shape) < 2 or 0 in shape:
        raise ValueError(f"tensor must have two or more modes, none empty, got shape {shape}")
    if not isinstance(n_iter_max, Integral) or int(n_iter_max) < 0:
        raise ValueError(f"n_iter_max must be an integer, at least 0, got {n_iter_max!r}")
    fixed = read_modes(fixed_modes, len(shape), "fixed_modes")
    rank = _read_rank(rank, shape)
    return Problem(
        tensor=tensor,
        mask=_read_mask(from_backend(mask), shape),
        rank=rank,
        max_iter=int(n_iter_max),
        init=_read_init(from_backend(init), tensor, rank, fixed),
        random_state=_read_seed(random_state),
        fixed_modes=fixed,
    )


def read_modes(modes: Any, n_modes: int, name: str) -> list[int]:
    """A collection of modes, or None for none, as ascending numbers from 0."""
    if modes is None:
        return []
    if isinstance(modes, str) or not np.iterable(modes):
        raise TypeError(f"{name} must be a list of modes or None, got {modes!r}")
    return sorted({mode_number(mode, None, n_modes, f"each of {name}") for mode in modes})


def read_number(value: Any, name: str) -> float:
    """A strength, size or tolerance, for which None and False mean 0."""
    if value is None:
        return 0.0
    complaint = f"{name} must be None or a finite number, at least 0, got {value!r}"
    if not isinstance(value, (Real, np.bool_)):
        raise TypeError(complaint)
    if not 0 <= float(value) < math.inf:
        raise ValueError(complaint)
    return float(value)


def _read_rank(rank: Any, shape: tuple[int, ...]) -> Any:
    """A float is the model's size as a share of the tensor's, and "same" is 1.0."""
    if isinstance(rank, str) and rank == "same":
        rank = 1.0
    if isinstance(rank, float) and math.isfinite(rank):
        components = round(math.prod(shape) * rank / sum(shape))
        if components < 1:
            raise ValueError(
                f"rank={rank} is a share of the tensor's size that leaves no component; "
                "raise it, or give their number as an integer"
            )
        return components
    return rank


def _read_mask(mask: Any, shape: tuple[int, ...]) -> Any:
    mask = with_fill(mask, "mask")
    if mask is None or is_data_array(mask) or np.shape(mask) == shape:
        return mask
    try:
        return np.broadcast_to(mask, shape)
    except ValueError:
        raise ValueError(f"mask must broadcast to shape {shape}, got {np.shape(mask)}") from None


def _read_init(init: Any, tensor: Any, rank: int, fixed_modes: list[int]) -> str | list[np.ndarray]:
    if isinstance(init, str):
        if fixed_modes:
            raise ValueError(f"init must be a model for fixed_modes to keep, got {init!r}")
        return init
    weights, factors = as_model(init, "init")
    shape, factors = tuple(tensor.shape), starting_factors(init, factors, tensor, fixed_modes)
    if len(factors) == len(shape):
        for mode, length in enumerate(shape):
            # New samples need not be as many as the old ones. Each starts as their mean.
            if fixed_modes and mode not in fixed_modes and len(factors[mode]) != length:
                factors[mode] = np.tile(factors[mode].mean(axis=0), (length, 1))
    wanted, given = [(length, rank) for length in shape], [factor.shape for factor in factors]
    if given != wanted:
        raise ValueError(f"init must have factors of shapes {wanted}, got {given}")
    free = [mode for mode in range(len(factors)) if mode not in fixed_modes]
    carrier = free[-1] if free else -1
    factors[carrier] = factors[carrier] * weights
    return factors


def _read_seed(random_state: Any) -> Any:
    # Scripts for TensorLy count on np.random.seed when they pass None.
    source = np.random if random_state is None else random_state
    if source is np.random or isinstance(source, np.random.RandomState):
        return int(source.randint(2**31 - 1))
    return random_state
