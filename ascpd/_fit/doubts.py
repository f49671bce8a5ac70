"""The reasons to doubt a fitted model. They travel with it, and become warnings at the end."""

from collections.abc import Iterator

import numpy as np

from ascpd._model import similarity
from ascpd._model.record import Record
from ascpd._solvers import Problem

_LISTED = 10
_HIDDEN = 0.05  # a component with less presence than this has run away


class Doubt(str):
    """A sentence, and the category of its warning."""

    category: type[Warning] = UserWarning


class Degeneracy(Doubt):
    """Two components cancel."""

    category = similarity.DegeneracyWarning


class Runaway(Doubt):
    """A component lies almost wholly where entries are missing."""


def doubts_of(problem: Problem, result: Record) -> tuple[Doubt, ...]:
    """All that the fit itself can tell."""
    return (
        *_empty_slices(problem),
        *_degeneracy(result),
        *map(Doubt, problem.caveats(result)),
        *_zero_model(problem, result),
        *_runaways(problem, result),
    )


def _empty_slices(problem: Problem) -> Iterator[Doubt]:
    dims = problem.data.dims
    for mode, indices in problem.unobserved.items():
        if mode in problem.plan.free:
            name = f" ({dims[mode]!r})" if dims else ""
            yield Doubt(
                f"nothing is observed in mode {mode}{name} at index {_listed(indices)}: the data "
                "do not determine the factor's rows for these slices"
            )


def _degeneracy(result: Record) -> Iterator[Doubt]:
    for first, second, cosine in similarity.opposed_pairs(*result)[:1]:
        yield Degeneracy(
            f"components {first} and {second} are large and nearly cancel (cosine {cosine:.3f}), "
            "so neither can be interpreted; try a lower rank, more starts, or a constraint such "
            "as 'nonnegative'"
        )


def _zero_model(problem: Problem, result: Record) -> Iterator[Doubt]:
    if result.history and problem.data.energy > 0 and similarity.is_zero(*result):
        yield Doubt(
            "the model is zero: no component that meets the constraints and is worth its "
            "penalties was found; check the data's sign, or weaken them"
        )


def _runaways(problem: Problem, result: Record) -> Iterator[Doubt]:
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
        yield Runaway(
            f"{subject.format(_listed(hidden))} almost wholly where entries are missing (as little "
            f"as {seen:.1g} of the energy is observed), so the data do not support the model's "
            f"values there; {advice}, or choose a lower rank"
        )


def _listed(indices: np.ndarray) -> str:
    more = f" and {len(indices) - _LISTED} more" if len(indices) > _LISTED else ""
    return ", ".join(map(str, indices[:_LISTED])) + more
