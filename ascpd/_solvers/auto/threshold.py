"""Huber's threshold, which follows the residuals unless the user has set it, and the limit on the
data's size, which follows the model."""

import math

from ascpd._data.losses import clipping
from ascpd._data.losses.data import LossData
from ascpd._data.terms import Term
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.course import Course
from ascpd._solvers.base import Problem
from ascpd._solvers.loss_problem import LossProblem
from ascpd._solvers.terms_problem import TermsProblem


class Calibration:
    """Only the first start and then the best may move them, so that all are judged by one loss."""

    def __init__(self, problem: Problem, is_active: bool) -> None:
        is_free = bool(_calibrated(problem))
        self._is_free, self._is_active, self._raises = is_free, is_free and is_active, 0

    def resume(self) -> None:
        """For the start that has won."""
        self._is_active = self._is_free

    @property
    def sweeps_to_a_look(self) -> float:
        return tuning.CALIBRATING_SWEEPS if self._is_active else math.inf

    def adjust(self, course: Course, settled: bool) -> bool:
        """Whether the loss has changed."""
        return self.make_room(course) | self._move_threshold(course, settled)

    def make_room(self, course: Course) -> bool:
        """Raise each term's limit if its model calls for that."""
        problem, has_risen = course.problem, False
        for term, data in _calibrated(problem) if self._is_active else ():
            factors = term.model(course.descent.model.factors)
            # A fixed factor has not been drawn to an outlier.
            trusts_all = any(mode not in problem.plan.free for mode in term.modes)
            limit = clipping.raised(data.limit, data.threshold, factors, trusts_all)
            if limit != data.limit:
                data.clip_at(limit)
                has_risen = True
        if has_risen:
            _begin_anew(course)
        return has_risen

    def _move_threshold(self, course: Course, settled: bool) -> bool:
        """The residuals fall as the fit goes, but a constraint can raise them again."""
        problem = course.problem
        if not (self._is_active and isinstance(problem, LossProblem)):
            return False
        if not (data := problem.swept).finds_threshold:
            return False
        ratio = data.threshold_for(course.descent.model.factors) / data.threshold
        rises = settled and ratio > tuning.RISING_THRESHOLD and self._raises < tuning.MOST_RAISES
        if not (rises or ratio < (tuning.SETTLED_THRESHOLD if settled else tuning.STALE_THRESHOLD)):
            return False
        # A lower threshold gives a penalty more weight, so a whole step would overshoot.
        data.threshold *= ratio ** (0.5 if problem.plan.has_penalty else 1)
        self._raises += rises
        _begin_anew(course)
        return True


def _calibrated(problem: Problem) -> list[tuple[Term, LossData]]:
    """The terms whose loss follows the fit. Plain CP has one term."""
    terms = []
    if isinstance(problem, TermsProblem):
        terms = problem.data.terms
    elif isinstance(problem, LossProblem):
        count = len(problem.data.shape)
        terms = [Term(problem.swept, tuple(range(count)), (None,) * count, carrier=0)]
    return [(t, t.swept) for t in terms if isinstance(t.swept, LossData) and t.swept.is_calibrated]


def _begin_anew(course: Course) -> None:
    course.space.forget_sources()
    course.descent.change_objective()
