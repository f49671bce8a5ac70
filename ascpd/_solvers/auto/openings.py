"""How a start gets from its first factors to those that it descends from."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ascpd._native import Verdict
from ascpd._solvers import starts
from ascpd._solvers.auto import batches, newton, tuning, untying
from ascpd._solvers.auto.course import Course
from ascpd._solvers.auto.descent import Descent
from ascpd._solvers.auto.rescaling import rescaled
from ascpd._solvers.auto.threshold import Calibration
from ascpd._solvers.auto.widening import narrowed, widened
from ascpd._solvers.auto.workspace import Level, Workspace
from ascpd._solvers.base import Countdown, Effort, Problem
from ascpd._solvers.loss_problem import LossProblem
from ascpd._util import jobs
from ascpd._util.jobs import Task
from ascpd._util.random import generator
from ascpd.constraints._gauge import suited
from ascpd.constraints._plan import ConstraintPlan


@dataclass
class Opening:
    """Several ways begin with an easier fit, which `fit_roughly` makes."""

    course: Course
    calibration: Calibration
    fit_roughly: Callable[..., Task[Descent]]

    def run(self) -> Task[bool]:
        """False if the start turns out to be at a minimum already."""
        course, problem = self.course, self.course.problem
        drawn, compressor = course.origin.kind == "drawn", course.space.compressor
        if course.origin.kind == "given" and (
            resized := rescaled(problem, course.descent.model.factors)
        ):
            course.restart(resized, Level())
        if not drawn:
            self.calibration.make_room(course)
        if drawn and untying.pays(problem):
            yield from untying.begin(course, self._fit_easier)
        elif drawn and _needs_relaxing(problem.plan):
            yield from self._relax()
        elif isinstance(problem, LossProblem):
            yield from self._suit_the_loss(problem, drawn)
        elif drawn and (yield from self._thin()):
            pass
        elif drawn and not (compressor.may_pay and compressor.core_share > tuning.COSTLY_CORE):
            course.compress()
        else:
            return (yield from self._probe()) > tuning.FLAT_PROBE or drawn
        return True

    def _probe(self) -> Task[float]:
        """The second full sweep's gain tells if a costly compression would pay."""
        course, descent = self.course, self.course.descent
        yield from course.sweep(most=1)
        before = descent.score
        yield from course.sweep(most=1)
        score = descent.score
        gain = max(abs(score.lead_over(before)) - score.misfit.noise, 0) / (score.size or 1)
        if gain > tuning.STEEP_PROBE:
            course.compress()
        return gain

    def _relax(self) -> Task[None]:
        """Fit with signs as the only constraint. Imposed on random factors, structure locks in the
        wrong signs, and a penalty wipes out components before they fit anything."""
        course = self.course

        def impose(found: Descent) -> Task[None]:
            """One sweep under the constraints makes a model that could be returned."""
            factors = suited(course.problem.plan, found.model.factors)
            course.restart(factors, found.level._replace(single=True))
            yield from course.sweep(most=1)

        relaxed, most = _relaxed(course.problem), tuning.RELAXED_ITERATIONS
        found = yield from self._fit_easier(relaxed, course.space, most, impose)
        yield from impose(found)

    def _fit_easier(
        self, easier: Problem, space: Workspace, most: int, impose: Callable[[Descent], Task[None]]
    ) -> Task[Descent]:
        """For `most` iterations. Now and then, `impose` makes a model for this start from it."""
        course, problem = self.course, self.course.problem
        stride = math.ceil(tuning.RELAXED_COST / space.full_cost)
        target = (problem.target_error or 0) ** 2 * problem.data.energy
        log = Countdown(most, target, stride, lambda found: jobs.run(impose(found)))
        origin = starts.origin_of(easier, course.origin.number)
        found = yield from self.fit_roughly(easier, origin, log, space)
        course.earlier_sweeps = found.age
        return found

    def _thin(self) -> Task[bool]:
        """If one mode is far longer than the others, a sample of its slices tells their factors."""
        course, problem = self.course, self.course.problem
        shape, count = problem.data.shape, tuning.SLICES_PER_COMPONENT * max(problem.rank, 10)
        mode = shape.index(max(shape))
        if shape[mode] < tuning.THINNING * max(count, sum(shape) - shape[mode]):
            return False
        data = problem.data.thinned(mode, count, generator(course.origin.seed, 4))
        if data is None or data.energy == 0:
            return False
        factors = course.descent.model.factors
        factors[mode] = factors[mode][:count]
        empty = {m: rows for m, rows in problem.unobserved.items() if m != mode}
        sample = replace(problem, data=data, target_error=None, unobserved=empty)
        # Its sweeps are cheaper by as much, and what they leave undone would take full ones.
        sample = replace(sample, tol=problem.tol * count / shape[mode], effort=Effort.USUAL)
        room = Workspace(sample)
        log = Countdown(int(tuning.THINNED_SWEEPS * course.space.full_cost / room.full_cost))
        found = yield from self.fit_roughly(
            sample, course.origin._replace(factors=factors), log, room, finishes=True
        )
        factors = found.model.factors
        factors[mode] = np.tile(factors[mode].mean(axis=0), (shape[mode], 1))
        factors = starts.without_unobserved(problem, factors)
        rows = Descent(
            replace(problem, learns_prior=False), course.space, factors, Level(), modes=[mode]
        )
        _, reports = yield from rows.run(1 if problem.coverage == 1 else tuning.FILLING_SWEEPS)
        course.restart(rows.model.factors, Level())
        course.earlier_sweeps, course.has_searched = found.age, not log.is_cut_short
        course.log.add(reports[-1:])
        return True

    def _suit_the_loss(self, problem: LossProblem, drawn: bool) -> Task[None]:
        """Batches of fibers take the place of compression, where least squares can't."""
        course, swept = self.course, problem.swept
        if problem.loss._of_counts:
            self._revive()
        approximates = drawn and swept.can_approximate
        sampled = (drawn and not approximates) or not swept.has_full_sweeps
        course.descent.move_to(Level(batch=1) if sampled and batches.pay(course, 1) else Level())
        if approximates:
            yield from self._approximate(problem)
        elif drawn and problem.loss._of_counts and problem.rank > 1:
            yield from self._widen()

    def _revive(self) -> None:
        """Multiplicative updates would leave a component that is 0 as it is."""
        course, problem = self.course, self.course.problem
        factors = course.descent.model.factors
        dead = ~np.all([factor.any(axis=0) for factor in factors], axis=0)
        if not dead.any():
            return
        drawn = starts.redrawn(problem, factors, generator(course.origin.seed, 7))
        for mode in problem.plan.free:
            factors[mode][:, dead] = drawn[mode][:, dead]
        for mode in problem.plan.carriers[:1]:
            factors[mode][:, dead] *= tuning.NEW_COMPONENT
        course.restart(factors, Level())

    def _widen(self) -> Task[None]:
        """Fit counts with spare components first. Merged, they end in far better minima."""
        course, problem, level = self.course, self.course.problem, self.course.descent.level
        rng = generator(course.origin.seed, 5)
        wide = widened(problem, course.descent.model.factors, 2, level, rng)
        stride = max(tuning.WIDE_STRIDE, int(tuning.STRIDE_COST / wide.sweep_cost))
        verdict = Verdict.GOING
        while verdict == Verdict.GOING and wide.age < tuning.WIDE_SWEEPS:
            sweeps = min(stride, tuning.WIDE_SWEEPS - wide.age)
            verdict, _ = yield from wide.run(sweeps, wide.rough_tol)
            course.restart(narrowed(problem, wide), level)
            yield from course.sweep(most=1)
        course.earlier_sweeps = 2 * wide.age

    def _approximate(self, problem: LossProblem) -> Task[None]:
        """Least squares has compression and a search on its side, and often ends nearby."""
        course, descent = self.course, self.course.descent
        for _ in range(tuning.ROUGH_SWEEPS if problem.swept.threshold else 1):
            yield from course.sweep(most=1)
            self.calibration.adjust(course, settled=False)
        cores = None if problem.swept.threshold else course.space.cores  # the copy is the same
        copy = problem.swept.approximation(descent.model.factors)
        relaxed = _relaxed(problem)
        plain = Problem(
            copy.data, problem.rank, relaxed.plan, problem.method, tuning.PLAIN_TOL, None,
            relaxed.init, problem.seed, problem.unobserved, problem.shrinkage,
            problem.learns_prior, problem.effort, tempering=problem.tempering,
        )  # fmt: skip
        origin = starts.origin_of(plain, course.origin.number)._replace(number=0)
        log = Countdown(tuning.PLAIN_ITERATIONS)
        found = yield from self.fit_roughly(plain, origin, log, Workspace(plain, cores))
        factors = copy.outward(found.model.factors)
        # Or a count might meet a rate of 0.
        lift = tuning.LEAST_RATE * found.error * problem.loss._of_counts
        course.earlier_sweeps = found.age
        del copy, plain, found
        factors = suited(problem.plan, [factor + lift * factor.mean(axis=0) for factor in factors])
        rival = Descent(problem, course.space, factors, Level())
        yield from rival.run(1)
        if problem.swept.threshold:  # which may have moved since its last score
            yield from descent.run(1)
        course.adopt(rival if rival.score.lead_over(descent.score) > 0 else descent)
        yield from newton.descend(course, self.calibration, relaxed.plan)


def _needs_relaxing(plan: ConstraintPlan) -> bool:
    return not plan.suits_random_starts and (plan.has_penalty or not all(plan.nonnegative))


def _relaxed(problem: Problem) -> Problem:
    plan = problem.plan.relaxed(problem.data.shape, problem.rank)
    init = problem.init if isinstance(problem.init, str) else "random"
    return replace(
        problem,
        plan=plan,
        tol=tuning.RELAXED_TOL,
        init=init,
        effort=Effort.USUAL,
    )
