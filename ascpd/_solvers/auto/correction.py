"""Sweeps on a tangent, which correct a model for what its core got wrong without reading."""

import math
from dataclasses import replace

from ascpd import _native
from ascpd._data.data import Tangent
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.course import Course
from ascpd._solvers.auto.descent import Descent
from ascpd._solvers.auto.workspace import Level, Workspace
from ascpd._solvers.final import final_model, weighted
from ascpd._util.jobs import Task


class _OnTangent(Workspace):
    """Every level is the tangent."""

    def __init__(self, tangent: Tangent) -> None:
        self._source = tangent.sweep_source()

    def source(self, level: Level) -> _native.SweepSource:
        return self._source


def correct(course: Course) -> Task[bool]:
    """Descend on the tangent that came with the core. False if there is none."""
    if (tangent := _tangent(course)) is None or course.problem.shrinkage:
        return False
    found = yield from _descend(course, tangent)
    course.descent.model.factors = found.model.factors
    course.log.add([found.report])
    return True


def check(course: Course) -> Task[None]:
    """Each read measures the model and makes the tangent at it. If that has nothing left to gain,
    the model is the result. If the gains fall off slowly, full sweeps take over."""
    problem, model, core_error = course.problem, course.descent.model, course.descent.squared_error
    least = tuning.MISLEADING_CORE * core_error - tuning.CORE_ROUNDING * problem.data.energy
    last_gain = 1.0
    while course.descent.level.on_core:
        first = _tangent(course)
        assert first is not None
        factors = weighted(problem, *final_model(problem, model.factors))
        tangent, error = first.at(factors, problem.is_single_enough(factors, core_error))
        before = error / 2 + model.penalty()
        found = yield from _descend(course, tangent)
        gain = (before - found.score.objective) / (2 * abs(before)) if before else 0.0
        done = gain <= problem.tol or error <= problem.negligible_error
        misled = found.squared_error < least
        if done and problem.tol > 0 and not misled:
            course.log.add([(error, False, before)], True)
        if done or misled or gain > tuning.SLOW_DECAY * last_gain:
            course.leave_the_core(same_objective=False)
        model.factors, last_gain, report = found.model.factors, gain, found.report
        del tangent, found
        course.log.add([report])


def _tangent(course: Course) -> Tangent | None:
    core = course.space.compression(course.descent.level.recipe)
    return core.tangent if core else None


def _descend(course: Course, tangent: Tangent) -> Task[Descent]:
    problem, factors = replace(course.problem, target_error=None), course.descent.model.factors
    descent = Descent(problem, _OnTangent(tangent), factors, Level(single=False))
    share = tangent.sweep_cost(problem.rank) / course.space.full_cost
    sweeps = max(tuning.CORE_SWEEPS, math.ceil(tuning.CORRECTION_COST / share))
    yield from descent.run(sweeps, tuning.CORRECTION_TOL * problem.tol)
    return descent
