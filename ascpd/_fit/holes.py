"""What the holes mean for a fit: how much to shrink, and what to warn of."""

import math

import numpy as np

from ascpd._data import Data
from ascpd._model.record import Record
from ascpd._solvers import Problem
from ascpd._util.warn import warn

_LISTED = 10
_SHRINKAGE = 0.5  # with as many numbers in the model as entries observed
_OVERFITTING = 5  # near that load the model absorbs the noise, and the error understates the pull
_MANY_HOLES = 0.1  # of the entries; fewer get less shrinkage, so that none is the limit of few
_HIDDEN = 0.05  # a component with less presence than this has run away


class RunawayWarning(UserWarning):
    """A component lies almost wholly in the holes."""


def default_shrinkage(data: Data, rank: int, free_modes: list[int]) -> float:
    """It grows as the observed entries get few beside the numbers that they must determine."""
    load = min(rank * sum(data.shape[mode] for mode in free_modes) / data.observed, 1)
    missing = 1 - data.observed / data.size
    strength = _SHRINKAGE * math.sqrt(load * min(missing / _MANY_HOLES, 1))
    return float(f"{strength + _OVERFITTING * (missing * load) ** 2:.2g}")


def unobserved_slices(data: Data) -> dict[int, np.ndarray]:
    """For each mode that has any, their indices."""
    if data.observed == 0:
        raise ValueError(
            "tensor has no observed entry: all are NaN or masked (mask is True where observed)"
        )
    return data.unobserved_slices()


def warn_of_slices(unobserved: dict[int, np.ndarray], data: Data) -> None:
    """Name the empty slices, one warning a mode."""
    for mode, indices in unobserved.items():
        name = f" ({data.dims[mode]!r})" if data.dims else ""
        warn(
            f"nothing is observed in mode {mode}{name} at index {_listed(indices)}: the data do "
            "not determine the factor's rows for these slices"
        )


def warn_of_runaways(problem: Problem, result: Record) -> None:
    """Name the components that lie almost wholly in the holes."""
    if problem.coverage == 1:
        return
    presence = problem.presence(result.factors)
    hidden = np.flatnonzero((presence < _HIDDEN) & (result.weights != 0))
    if len(hidden):
        advice = "use the default method with its default shrinkage"
        if shrinkage := result.settings["shrinkage"]:
            advice = f"raise shrinkage above {shrinkage}"
        subject = "component {} lies" if len(hidden) == 1 else "components {} lie"
        seen = presence[hidden].min() * problem.coverage
        warn(
            f"{subject.format(_listed(hidden))} almost wholly where entries are missing (as little "
            f"as {seen:.1g} of the energy is observed), so the data do not support the model's "
            f"values there; {advice}, or choose a lower rank",
            RunawayWarning,
        )


def _listed(indices: np.ndarray) -> str:
    more = f" and {len(indices) - _LISTED} more" if len(indices) > _LISTED else ""
    return ", ".join(map(str, indices[:_LISTED])) + more
