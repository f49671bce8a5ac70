"""Takes a component out of a term that needs it only for noise.

A term with two modes of its own can spend a component that it does not need on a copy of another.
Their shared columns can then be mixed at no cost, and its weights no longer tell what is shared.
With the component 0 in both of those modes, no sweep brings it back.
"""

import math
from collections.abc import Iterator

import numpy as np

from ascpd._data.terms import Term
from ascpd._model import similarity
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.course import Course
from ascpd._solvers.auto.descent import Descent
from ascpd._solvers.auto.evidence import weakest_of
from ascpd._solvers.base import Factors, Problem
from ascpd._solvers.terms_problem import TermsProblem
from ascpd._util.jobs import Task

_RESOLUTION = 1e-8  # of the energy, below which a component's cost is not known


def prune(course: Course) -> Task[None]:
    """For as long as that raises the objective by no more than noise could have lowered it."""
    problem = course.problem
    if not (isinstance(problem, TermsProblem) and problem.prunes):
        return
    for term, part in zip(problem.data.terms, problem.parts, strict=True):
        modes = problem.plan.own_cones(term.modes)
        while len(modes) > 1 and (found := (yield from _pruned(course, term, part, modes))):
            course.adopt(found)


def _pruned(course: Course, term: Term, part: Problem, modes: list[int]) -> Task[Descent | None]:
    problem, best = course.problem, course.descent
    assert isinstance(problem, TermsProblem)
    factors = best.model.factors
    # The spectral norm of a tensor of unit noise is at most about the sum of the lengths' roots.
    share = tuning.NOISE_MARGIN * sum(math.sqrt(len(factors[m])) for m in modes) ** 2
    share /= part.data.observed
    floor = tuning.EXACT_FIT**2 * problem.loss_energy
    rounding = _RESOLUTION * problem.loss_energy
    allowance = None
    for component, cost in _candidates(problem, term, factors):
        cost *= term.weight * part.curvature * part.coverage / 2
        if cost > share * best.score.misfit.loss + rounding:
            break  # which spares most fits the term's own pass
        if allowance is None:
            allowance = share * term.weight * part.measure(term.model(factors), None).loss + floor
        if cost > allowance + rounding:
            break
        kept = np.arange(problem.rank) != component
        start = [factor * kept if m in modes else factor for m, factor in enumerate(factors)]
        found = Descent(problem, course.space, start, best.level._replace(single=True))
        yield from found.run(max(best.age, tuning.PRUNING_SWEEPS), found.rough_tol)
        stays_out = not _held(term, found.model.factors)[component]
        if stays_out and best.score.lead_over(found.score) <= allowance:
            return found
    return None


def _candidates(problem: TermsProblem, term: Term, factors: Factors) -> Iterator[tuple[int, float]]:
    """The term's weakest component and its nearest twin, with about the squared error that either
    is worth. One that no other term holds stays, since it would be lost to the model."""
    held = np.flatnonzero(_held(term, factors))
    if len(held) < 2:
        return
    own = [factor[:, held] for factor in term.model(factors)]
    _, weakest, cost = weakest_of(own)
    units = similarity.unit_columns(own)[1]
    likeness = np.sort([abs(unit[:, weakest] @ unit) for unit in units], axis=0)[1:].prod(axis=0)
    likeness[weakest] = -1
    elsewhere = np.any([_held(t, factors) for t in problem.data.terms if t is not term], axis=0)
    for component in held[[weakest, int(likeness.argmax())]]:
        if elsewhere[component]:
            yield int(component), cost


def _held(term: Term, factors: Factors) -> np.ndarray:
    return np.asarray(np.all([factor.any(axis=0) for factor in term.taken(factors)], axis=0))
