"""Steps on batches of fibers, for a loss whose full sweeps are costly or impossible."""

from ascpd._native import WINDOW
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.course import Course
from ascpd._solvers.auto.threshold import Calibration
from ascpd._solvers.auto.workspace import Level
from ascpd._solvers.loss_problem import LossProblem
from ascpd._util.jobs import Task


def pay(course: Course, batch: int) -> bool:
    """Whether batches of that many times the least size do."""
    problem, full = course.problem, course.space.full_cost
    assert isinstance(problem, LossProblem)
    if not problem.swept.has_full_sweeps:
        return batch <= tuning.LARGEST_BATCH
    if not problem.swept.can_sample or full < tuning.COSTLY_SWEEP:
        return False
    return problem.swept.batched(batch).sweep_cost(problem.rank) <= tuning.SAMPLED_SHARE * full


def descend(course: Course, calibration: Calibration) -> Task[None]:
    """The batch doubles when its noise holds the descent up, until full sweeps take over."""
    descent, problem = course.descent, course.problem
    while batch := descent.level.batch:
        assert isinstance(problem, LossProblem)
        yield from descent.run(1)
        before = descent.score
        _, reports = yield from descent.run(tuning.BATCH_SWEEPS)
        gain = descent.score.lead_over(before) / tuning.BATCH_SWEEPS
        course.log.add(reports[-1:])
        if calibration.adjust(course, False) or gain > tuning.BATCH_GAIN / batch * before.size:
            continue
        if pay(course, 2 * batch):
            descent.move_to(Level(batch=2 * batch))
        elif problem.swept.has_full_sweeps:
            descent.move_to(Level())
        else:
            return


def finish(course: Course) -> Task[None]:
    """An iteration where no full sweep can follow."""
    descent, tol = course.descent, course.problem.tol
    before = descent.score
    _, reports = yield from descent.run(WINDOW // 2)
    gain = descent.score.lead_over(before)
    course.log.add(reports[-1:], tol > 0 and gain <= WINDOW * tol * before.size)
