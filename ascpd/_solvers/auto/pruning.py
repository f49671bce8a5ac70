"""Takes a component out of a term that needs it only for noise.

A term with two modes of its own can spend a component that it does not need on a copy of another.
Their shared columns can then be mixed at no cost, and its weights no longer tell what is shared.
With the component 0 in both of those modes, no sweep brings it back.
"""

import math

import numpy as np

from ascpd import _native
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
    # The loss of all terms is a bound that spares most fits the term's own pass.
    most = tuning.ROUGH_COST * share * best.score.misfit.loss + _RESOLUTION * problem.loss_energy
    most *= 2 / (term.weight * part.curvature * part.coverage or 1)
    if not (candidates := _candidates(problem, term, factors, modes, most)):
        return None
    allowance = share * term.weight * part.measure(term.model(factors), None).loss
    allowance += tuning.EXACT_FIT**2 * problem.loss_energy
    rival = _native.Rival(best.score, -allowance / (best.score.size or 1), math.inf)
    for component in candidates:
        kept = np.arange(problem.rank) != component
        start = [factor * kept if m in modes else factor for m, factor in enumerate(factors)]
        found = Descent(problem, course.space, start, best.level._replace(single=True))
        yield from found.run(max(best.age, tuning.PRUNING_SWEEPS), found.rough_tol, rival)
        stays_out = not _held(term, found.model.factors)[component]
        if stays_out and best.score.lead_over(found.score) <= allowance:
            return found
    return None


def _candidates(
    problem: TermsProblem, term: Term, factors: Factors, modes: list[int], most: float
) -> list[int]:
    """The term's weakest component if it is worth at most that squared error, and two that are
    twins in one of `modes`. One that no other term holds stays, or the model would lose it."""
    held = np.flatnonzero(_held(term, factors))
    if len(held) < 2:
        return []
    _, weakest, cost = weakest_of([factor[:, held] for factor in term.model(factors)])
    found = [weakest] * (cost <= most)
    # In a mode that is shorter than the rank, columns are alike by chance.
    units = similarity.unit_columns([factors[mode][:, held] for mode in modes])[1]
    cosines = [np.abs(np.triu(unit.T @ unit, 1)) * (len(unit) > len(held)) for unit in units]
    if (likeness := np.max(cosines, axis=0)).max() > tuning.TWINS:
        found += divmod(int(likeness.argmax()), len(held))
    elsewhere = np.any([_held(t, factors) for t in problem.data.terms if t is not term], axis=0)
    return [
        int(component) for component in held[list(dict.fromkeys(found))] if elsewhere[component]
    ]


def _held(term: Term, factors: Factors) -> np.ndarray:
    return np.asarray(np.all([factor.any(axis=0) for factor in term.taken(factors)], axis=0))
