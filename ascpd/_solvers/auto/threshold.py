"""Huber's threshold, which follows the residuals unless the user has set it."""

import math

from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.course import Course
from ascpd._solvers.base import Problem
from ascpd._solvers.loss_problem import LossProblem


class Calibration:
    """Only the first start and then the best may move it, so that all are judged by one loss."""

    def __init__(self, problem: Problem, is_active: bool) -> None:
        is_free = isinstance(problem, LossProblem) and problem.swept.finds_threshold
        self._is_free, self._is_active, self._raises = is_free, is_free and is_active, 0

    def resume(self) -> None:
        """For the start that has won."""
        self._is_active = self._is_free

    @property
    def sweeps_to_a_look(self) -> float:
        return tuning.CALIBRATING_SWEEPS if self._is_active else math.inf

    def adjust(self, course: Course, settled: bool) -> bool:
        """Move the threshold if the residuals call for that. They fall as the fit goes, but a
        constraint can raise them again."""
        problem = course.problem
        if not (self._is_active and isinstance(problem, LossProblem)):
            return False
        data = problem.swept
        ratio = data.threshold_for(course.descent.model.factors) / data.threshold
        rises = settled and ratio > tuning.RISING_THRESHOLD and self._raises < tuning.MOST_RAISES
        if not (rises or ratio < (tuning.SETTLED_THRESHOLD if settled else tuning.STALE_THRESHOLD)):
            return False
        # A lower threshold gives a penalty more weight, so a whole step would overshoot.
        data.threshold *= ratio ** (0.5 if problem.plan.has_penalty else 1)
        self._raises += rises
        course.space.forget_sources()
        course.descent.change_objective()
        return True
