"""A start for tied modes, from a fit in which each has a factor of its own.

On symmetric data that fit's copies of a factor come out nearly equal wherever the model is unique.
It solves for each copy exactly, and so gets there in fewer sweeps and with fewer poor minima.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from ascpd._data.data import Compression
from ascpd._model.ties import averaged
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.course import Course
from ascpd._solvers.auto.descent import Descent
from ascpd._solvers.auto.workspace import Level, Recipe, Workspace
from ascpd._solvers.base import Problem
from ascpd._solvers.terms_problem import TermsProblem
from ascpd._util.jobs import Task
from ascpd.constraints._gauge import suited
from ascpd.constraints._plan import plan_constraints


def pays(problem: Problem) -> bool:
    """A matrix's untied factors are known only up to a rotation, unless their signs hold them."""
    if not isinstance(problem, TermsProblem) or len(problem.parts) > 1:
        return False
    (term,) = problem.data.terms
    is_held = sum(n > 1 for n in term.data.shape) > 2 or all(problem.plan.nonnegative)
    return is_held and len(set(term.modes)) < len(term.modes)


def begin(course: Course, fit_easier: Callable[..., Task[Descent]]) -> Task[None]:
    """Fit without ties, and with signs as the only constraint. Then impose both."""
    problem = course.problem
    assert isinstance(problem, TermsProblem)
    (term,), (part,) = problem.data.terms, problem.parts
    signs = ["nonnegative" if problem.plan.nonnegative[mode] else None for mode in term.modes]
    untied = replace(
        part,
        plan=plan_constraints(signs, part.data.shape, problem.rank),
        tol=problem.tol if problem.plan.suits_random_starts else tuning.RELAXED_TOL,
        init=problem.init if isinstance(problem.init, str) else "random",
        seed=problem.seed,
        effort=problem.effort,
    )
    space = Workspace(untied, course.space.cores)

    def impose(found: Descent, may_copy: bool = False) -> Task[None]:
        """One sweep with the ties makes a model that could be returned."""
        sizes, factors = averaged(np.ones(problem.rank), found.model.factors, term.modes)
        factors[term.modes[term.carrier]] *= sizes / term.unit
        level = Level(may_copy=may_copy)
        if found.level.on_core and (recipe := found.level.recipe):
            tied = Recipe(recipe.allowance, recipe.fill and factors)
            course.space.keep(tied, cast(Compression, problem.data.on([space.compression(recipe)])))
            level = Level(tied, on_core=True)
        if not part.is_plain:  # the untied fit may have raised Huber's limit
            course.space.forget_sources()
        course.restart(suited(problem.plan, factors), level)
        yield from course.sweep(most=1)

    found = yield from fit_easier(untied, space, tuning.UNTIED_ITERATIONS, impose)
    space.forget_sources()
    yield from impose(found, may_copy=True)
    # If the ties cost little, no tied minimum can be much lower than the one that was sought out.
    gap = found.score.lead_over(course.descent.score)
    course.has_searched = (
        problem.plan.suits_random_starts and gap <= tuning.CHEAP_TIES * found.score.size
    )
