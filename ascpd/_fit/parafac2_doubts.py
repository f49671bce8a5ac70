"""The reasons to doubt a PARAFAC2 model."""

from collections.abc import Iterator

import numpy as np

from ascpd._fit.doubts import Runaway, endless_descent, zero_model
from ascpd._model import doubts, evolving
from ascpd._model.doubts import Doubt
from ascpd._model.record import Record
from ascpd._solvers.parafac2.problem import SHARED, Parafac2Problem

_FEWEST_SLICES = 3
_DISAGREEMENT = 0.01
_RUNAWAY = 20  # times the mean square of the observed entries, that of the model in the holes
_NAMED = 5


def doubts_of(problem: Parafac2Problem, result: Record) -> tuple[Doubt, ...]:
    """All that the fit itself can tell, from the record with the stacked factors."""
    return (
        *_empty_rows(problem),
        *_empty_columns(problem, result),
        *_short_slices(problem),
        *_thin_rows(problem),
        *_few_slices(problem),
        *endless_descent(problem, result),
        *doubts.of_components(result),
        *zero_model(problem, result),
        *_loose_profiles(problem, result),
        *_runaways(problem, result),
    )


def _named(problem: Parafac2Problem, flags: np.ndarray) -> str:
    found = np.flatnonzero(flags)
    more = f" and {len(found) - _NAMED} more" if len(found) > _NAMED else ""
    return ", ".join(map(problem.data.given.called, found[:_NAMED])) + more


def _empty_rows(problem: Parafac2Problem) -> Iterator[Doubt]:
    """Those at the ends only pad a slice to the length of the others."""
    if (kept := problem.data.kept) is None:
        return
    rows = (np.flatnonzero(flags) for flags in evolving.split(kept, problem.data.given.lengths))
    has_gaps = np.array([np.ptp(own) >= len(own) for own in rows])
    if has_gaps.any():
        yield Doubt(
            f"nothing is observed in some rows in the middle of {_named(problem, has_gaps)}: they "
            "were left out, so the scores lack whatever those rows held"
        )


def _empty_columns(problem: Parafac2Problem, result: Record) -> Iterator[Doubt]:
    if problem.data.has_holes and SHARED in problem.plan.free:
        empty = np.flatnonzero(problem.data.column_counts() == 0)
        if len(empty):
            yield doubts.empty_slices(result, SHARED, empty)


def _short_slices(problem: Parafac2Problem) -> Iterator[Doubt]:
    if (is_short := problem.data.lengths < problem.rank).any():
        yield Doubt(
            f"there are fewer rows than components in {_named(problem, is_short)}, so the profiles "
            "there cannot have the common cross-product, and the scores are poorly determined"
        )


def _thin_rows(problem: Parafac2Problem) -> Iterator[Doubt]:
    """Many profiles fit such a row exactly."""
    data = problem.data
    counts = np.add.reduceat(data.row_counts() < problem.rank, data.starts[:-1], dtype=np.intp)
    if (is_thin := 2 * counts > data.lengths).any():
        yield Doubt(
            f"most rows of {_named(problem, is_thin)} have fewer observed entries than there are "
            "components, so the profiles and the scores there are poorly determined"
        )


def _few_slices(problem: Parafac2Problem) -> Iterator[Doubt]:
    is_held = problem.shape_constraint or SHARED not in problem.plan.free
    if problem.data.shape[0] < _FEWEST_SLICES and problem.rank > 1 and not is_held:
        yield Doubt(
            f"fewer than {_FEWEST_SLICES} slices do not determine PARAFAC2's components, so others "
            "may fit as well; add slices, or constrain the evolving mode"
        )


def _loose_profiles(problem: Parafac2Problem, result: Record) -> Iterator[Doubt]:
    if problem.shape_constraint is None or problem.data.lengths.max() < problem.rank:
        return
    scores, stack, _ = result.factors
    gap = evolving.disagreement(scores, evolving.split(stack, problem.data.lengths))
    if gap > _DISAGREEMENT:
        advice = "choose a lower rank" if result.converged else "let the fit run longer"
        yield Doubt(
            f"the profiles meet their constraint, but their cross-products differ by {gap:.1%} "
            f"between slices, so this is only roughly a PARAFAC2 model; {advice}"
        )


def _runaways(problem: Parafac2Problem, result: Record) -> Iterator[Doubt]:
    data, (scores, stack, shared) = problem.data, result.factors
    if not data.has_holes:
        return
    sizes = result.weights.astype(np.float64) * data.scale
    fill = data.filled([scores * sizes, stack, shared]).fill
    # A few holes may well lie on a peak, so they must also hold much of the model's energy.
    if fill @ fill > max(_RUNAWAY * len(fill) / data.observed, 1) * data.energy:
        yield Runaway(
            "the model is far larger where entries are missing than where they are observed, so "
            "the data do not support its values there; choose a lower rank or a constraint"
        )
