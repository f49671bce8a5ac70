"""Newton's steps for another loss, each of which is a least-squares descent on a small core. They
cross at little cost the valleys in which full sweeps would crawl."""

import numpy as np

from ascpd._data.compression.compressor import core_around
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.course import Course
from ascpd._solvers.auto.descent import Descent
from ascpd._solvers.auto.threshold import Calibration
from ascpd._solvers.auto.workspace import Level, Recipe, Workspace
from ascpd._solvers.base import Factors, Problem
from ascpd._solvers.loss_problem import LossProblem
from ascpd._util.jobs import Task
from ascpd.constraints._gauge import suited
from ascpd.constraints._plan import ConstraintPlan


def descend(course: Course, calibration: Calibration, signs: ConstraintPlan) -> Task[None]:
    """For as long as a step gains more than the sweeps that it costs. `signs` is the part of the
    constraints that holds for a scaled copy."""
    problem = course.problem
    assert isinstance(problem, LossProblem)
    caution, gains, last = 1.0, 0, course.descent.model.factors
    for _ in range(tuning.NEWTON_STEPS if course.space.full_cost > tuning.NEWTON_COST else 0):
        if calibration.adjust(course, settled=True):
            yield from course.sweep(most=1)
        descent, factors = course.descent, course.descent.model.factors
        beta = min(gains / (gains + 2), tuning.NEWTON_MOMENTUM)
        ahead = [now + beta * (now - then) for now, then in zip(factors, last, strict=True)]
        ahead = _with_rates(problem, problem.model(ahead).factors, factors)
        if (stepped := (yield from _step(problem, signs, ahead, caution))) is None:
            return
        rival = Descent(problem, course.space, suited(problem.plan, stepped), Level())
        yield from rival.run(1)
        lead = rival.score.lead_over(descent.score)
        course.adopt(rival if lead > 0 else descent)
        least = tuning.NEWTON_GAIN * max(problem.tol, tuning.DESCENT_TOL) * descent.score.size
        if lead > least:
            gains, last = gains + 1, factors
        elif lead > -least or (caution > 1 and not gains):
            return
        else:  # it has overshot: by its momentum, or else for too little curvature
            caution, gains = caution * (1 if gains else 2), 0


def _step(
    problem: LossProblem, signs: ConstraintPlan, factors: Factors, caution: float
) -> Task[Factors | None]:
    """None if no core would pay."""
    if not (copy := problem.swept.newton_targets(factors, caution)):
        return None
    start = copy.inward(factors)
    if not (core := core_around(copy.data, start)):
        return None
    plain = Problem(copy.data, problem.rank, signs, problem.method, problem.tol)
    space = Workspace(plain)
    space.keep(Recipe(), core)
    found = Descent(plain, space, start, Level(Recipe(), on_core=True))
    tol = max(tuning.NEWTON_TOL * problem.tol, tuning.LEAST_CORE_TOL)
    yield from found.run(tuning.NEWTON_SWEEPS, tol)
    return _with_rates(problem, copy.outward(found.model.factors), factors)


def _with_rates(problem: LossProblem, moved: Factors, factors: Factors) -> Factors:
    """So that no count meets a rate of 0."""
    if not problem.loss._of_counts:
        return moved
    pairs = zip(moved, factors, strict=True)
    return [np.maximum(new, tuning.STEEPEST_FALL * old) for new, old in pairs]
