"""The default under weights or another loss. Batches of fibers take the place of compression."""

from typing import Any

import numpy as np

from ascpd import _native
from ascpd._native import Verdict
from ascpd._solvers import starts
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.descent import Descent, Maturity
from ascpd._solvers.auto.escapes import Redraw
from ascpd._solvers.auto.solver import AutoSolver
from ascpd._solvers.auto.widening import Widen, narrowed, widened
from ascpd._solvers.auto.workspace import Level, Workspace
from ascpd._solvers.base import Factors, Problem, Report
from ascpd._solvers.loss_problem import LossProblem
from ascpd._solvers.starts import Origin
from ascpd._util.random import generator
from ascpd.constraints._gauge import suited


class LossSolver(AutoSolver):
    """Its descent begins on batches if full sweeps are costly, and Huber's threshold follows the
    residuals as the first start goes."""

    def __init__(self, problem: Problem, space: Workspace, origin: Origin) -> None:
        assert isinstance(problem, LossProblem)
        self._data = problem.data
        self._widens = problem.loss._of_counts and problem.rank > 1
        escapes = [Widen(), Redraw()] if self._widens else [Redraw()]
        super().__init__(problem, space, origin, [] if origin.kind == "given" else escapes)
        self._wide: Descent | None = None

    def retire(self) -> None:
        super().retire()
        self._wide = None
        self._data.is_calibrating = False  # so that all starts are judged by one loss

    def state(self) -> dict[str, Any]:
        return {
            **super().state(),
            "threshold": [self._data.threshold, self._data.is_calibrating, self._data.raises],
            "wide": self._wide and [self._wide.model.factors, self._wide.state()],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._data.threshold, self._data.is_calibrating, self._data.raises = state["threshold"]
        super().restore(state)
        if state["wide"]:
            self._wide = self._wide_descent()
            self._wide.model.factors = state["wide"][0]
            self._wide.restore(state["wide"][1])

    def _begin(self, most: int) -> list[Report]:
        drawn, data = self._origin.kind == "drawn", self._data
        sampled = (drawn and not data.can_approximate) or not data.has_full_sweeps
        if self._problem.loss._of_counts:
            self._revive()
        self._descent.move_to(Level(batch=1) if sampled and self._pays(1) else Level())
        if drawn and data.can_approximate:
            self._at.stage = "approximate"
        else:
            self._at.stage = "widen" if drawn and self._widens else "descend"
        return []

    def _revive(self) -> None:
        """Multiplicative updates would leave a component that is 0 as it is."""
        model = self._descent.model
        factors = model.factors
        dead = ~np.all([factor.any(axis=0) for factor in factors], axis=0)
        if not dead.any():
            return
        drawn = starts.redrawn(self._problem, factors, generator(self._origin.seed, 7))
        for mode in self._problem.plan.free:
            factors[mode][:, dead] = drawn[mode][:, dead]
        for mode in self._problem.plan.carriers[:1]:
            factors[mode][:, dead] *= tuning.NEW_COMPONENT
        self._descent = Descent(self._problem, self._space, factors, Level(), Maturity.FITTED)

    def _widen(self, most: int) -> list[Report]:
        """Fit counts with spare components first. Merged, they end in far better minima."""
        problem, level = self._problem, self._descent.level
        wide = self._wide = self._wide or self._wide_descent()
        stride = max(tuning.WIDE_STRIDE, int(tuning.STRIDE_COST / wide.sweep_cost))
        verdict, _ = wide.run(min(stride, tuning.WIDE_SWEEPS - wide.age), wide.rough_tol)
        factors = narrowed(problem, wide)
        self._descent = Descent(problem, self._space, factors, level, Maturity.FITTED)
        if verdict != Verdict.GOING or wide.age >= tuning.WIDE_SWEEPS:
            self._search.tally.descent_sweeps, self._wide = 2 * wide.age, None
            self._at.stage = "descend"
        del wide
        return self._descent.run(1, 0)[1]

    def _approximate(self, most: int) -> list[Report]:
        """Least squares has compression and a search on its side, and often ends nearby."""
        problem, descent = self._problem, self._descent
        if descent.age < (tuning.ROUGH_SWEEPS if self._data.threshold else 1):
            reports = descent.run(1, 0)[1]
            self._calibrate(settled=False)
            return reports
        found = self._plain_fit()
        rival = Descent(problem, self._space, suited(problem.plan, found), Level(), Maturity.FITTED)
        rival.run(tuning.TRIAL_SWEEPS, 0)
        descent.run(1, 0)
        self._at.stage = "descend"
        return self._adopt(rival if rival.score.lead_over(descent.score) > 0 else descent)

    def _plain_fit(self) -> Factors:
        problem = self._problem
        data, scales = self._data.approximation(self._descent.model.factors)
        relaxed = self._relaxed_problem()
        plain = Problem(
            data, problem.rank, relaxed.plan, problem.method, tuning.PLAIN_TOL, None, relaxed.init,
            self._origin.seed, problem.unobserved, problem.shrinkage,
        )  # fmt: skip
        space = Workspace(data, plain.rank, plain.seed)
        solver = AutoSolver(plain, space, starts.origin_of(plain, 0))
        solver.fit_roughly(tuning.PLAIN_ITERATIONS)
        found = [f / scale[:, None] for f, scale in zip(solver.model.factors, scales, strict=True)]
        # Or a count might meet a rate of 0.
        lift = tuning.LEAST_RATE * solver._descent.error * problem.loss._of_counts
        return [factor + lift * factor.mean(axis=0) for factor in found]

    def _wide_descent(self) -> Descent:
        descent, rng = self._descent, generator(self._origin.seed, 5)
        return widened(self._problem, descent.model.factors, 2, descent.level, rng)

    def _descend(self, most: int) -> list[Report]:
        if self._descent.level.batch:
            return self._sample()
        if not self._data.is_calibrating:
            return super()._descend(most)
        reports = super()._descend(min(most, self._sweeps_to_a_look()))
        if self._at.stage == "descend" and self._descent.age % tuning.CALIBRATING_SWEEPS == 0:
            self._calibrate(settled=False)
        elif self._at.stage != "descend" and self._calibrate(settled=True):
            self._at.stage = "descend"
        return reports

    def _sample(self) -> list[Report]:
        """The batch doubles when its noise holds the descent up."""
        descent, batch = self._descent, self._descent.level.batch
        reports = descent.run(1, 0)[1]
        before = descent.score
        reports += descent.run(tuning.BATCH_SWEEPS, 0)[1]
        gain = descent.score.lead_over(before) / tuning.BATCH_SWEEPS
        enough = gain > tuning.BATCH_GAIN / batch * before.size
        if self._calibrate(settled=False) or enough:
            return reports[-1:]
        if self._pays(2 * batch):
            descent.move_to(Level(batch=2 * batch))
        elif self._data.has_full_sweeps:
            descent.move_to(Level())
        else:
            self._at.stage = "finish"
        return reports[-1:]

    def _polish(self, most: int) -> list[Report]:
        """The search may have found smaller residuals."""
        self._at.stage = "descend" if self._calibrate(settled=True) else "finish"
        return []

    def _finish(self, most: int) -> list[Report]:
        descent = self._descent
        if not descent.level.batch:
            return super()._finish(most)
        before = descent.score
        report = descent.run(_native.WINDOW // 2, 0)[1][-1]
        gain, tol = descent.score.lead_over(before), self._problem.tol
        return [report._replace(settled=tol > 0 and gain <= _native.WINDOW * tol * before.size)]

    def _pays(self, batch: int) -> bool:
        if not self._data.has_full_sweeps:
            return batch <= tuning.LARGEST_BATCH
        full = self._space.full_cost
        if not self._data.can_sample or full < tuning.COSTLY_SWEEP:
            return False
        sampled = self._data.batched(batch).sweep_cost(self._problem.rank)
        return sampled <= tuning.SAMPLED_SHARE * full

    def _sweeps_to_a_look(self) -> int:
        return tuning.CALIBRATING_SWEEPS - self._descent.age % tuning.CALIBRATING_SWEEPS

    def _calibrate(self, settled: bool) -> bool:
        """Move the threshold if the residuals call for that. They fall as the fit goes, but a
        constraint can raise them again."""
        data = self._data
        if not data.is_calibrating:
            return False
        ratio = data.threshold_for(self._descent.model.factors) / data.threshold
        rises = settled and ratio > tuning.RISING_THRESHOLD and data.raises < tuning.MOST_RAISES
        if not (rises or ratio < (tuning.SETTLED_THRESHOLD if settled else tuning.STALE_THRESHOLD)):
            return False
        # A lower threshold gives a penalty more weight, so a whole step would overshoot.
        data.threshold *= ratio ** (0.5 if self._problem.plan.has_penalty else 1)
        data.raises += rises
        self._space.forget_sources()
        self._descent.change_objective()
        return True

    stages = {
        **AutoSolver.stages,
        "thin": _begin,
        "probe": _begin,
        "widen": _widen,
        "approximate": _approximate,
        "descend": _descend,
        "polish": _polish,
        "finish": _finish,
    }
