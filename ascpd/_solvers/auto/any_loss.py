"""The default under weights or another loss. Batches of fibers take the place of compression."""

import math
from dataclasses import dataclass
from typing import Any

from ascpd import _native
from ascpd._data.loss_data import LossData
from ascpd._solvers.auto.escapes import Redraw
from ascpd._solvers.auto.solver import AutoSolver
from ascpd._solvers.auto.workspace import Level, Workspace
from ascpd._solvers.base import Factors, Measurement, Problem, Report
from ascpd._solvers.starts import Origin
from ascpd.losses import Loss

_SAMPLED_SHARE = 0.25  # of a full sweep's cost, up to which a sampled one pays
_COSTLY_SWEEP = 3e8  # a cheaper one is never sampled
_LARGEST_BATCH = 16  # times the least, where no full sweep could follow
_BATCH_SWEEPS = 2  # in an iteration
_BATCH_GAIN = 0.01  # of the objective, a sweep, below which the least batch is doubled

_SEPARATED = 1e-2  # twice the loss, at which each entry is given a chance of at least 99.5%

_CALIBRATING_SWEEPS = 3  # between looks at the residuals
_STALE_THRESHOLD = 0.7  # if they call for less than this share of it, it is lowered at once
_SETTLED_THRESHOLD = 0.97  # and likewise once the descent has settled
_START_SPREAD = 0.3  # of a start's components, beside a constant that it needs


@dataclass(frozen=True)
class LossProblem(Problem):
    """`Problem` describes the methods."""

    data: LossData

    @property
    def loss(self) -> Loss:
        return self.data.loss

    @property
    def curvature(self) -> float:
        return self.data.curvature

    @property
    def loss_energy(self) -> float:
        return self.data.loss_energy

    @property
    def mean_square(self) -> float:
        return self.data.mean_square

    @property
    def negligible_error(self) -> float:
        """Where 0 and 1 can be told apart without fail, the log-odds could grow for ever."""
        least = super().negligible_error
        endless = self.loss._is_linked and self.data.is_binary and least > 0
        return max(least, _SEPARATED) if endless else least

    def leveled(self, factors: Factors) -> Factors:
        level = self.data.level
        signed = [mode for mode in self.plan.free if level > 0 or not self.plan.nonnegative[mode]]
        if abs(level) < 1 or not signed:
            return factors
        for mode, factor in enumerate(factors):
            factor *= _START_SPREAD ** (1 / len(factors))
            factor[:, -1] = abs(level) ** (1 / len(factors))
            factor[:, -1] *= math.copysign(1, level) if mode == signed[0] else 1
        return factors

    def caveat(self, objective: float) -> str:
        if not (self.loss._is_linked and self.data.is_binary) or objective > math.log(2):
            return ""
        return (
            "the model tells the ones from the zeros without fail, so the data do not determine "
            "how large its log-odds are; choose a lower rank, or a penalty such as Ridge"
        )

    def measure(self, factors: Factors, estimate: float | None) -> Measurement:
        misfit = self.data.measure(factors, 4 * _LARGEST_BATCH)
        return Measurement(misfit.loss, misfit.squared_error, not self.data.has_full_sweeps)


class LossSolver(AutoSolver):
    """Its descent begins on batches if full sweeps are costly, and Huber's threshold follows the
    residuals down as the first start goes."""

    def __init__(self, problem: Problem, space: Workspace, origin: Origin) -> None:
        assert isinstance(problem, LossProblem)
        self._data = problem.data
        super().__init__(problem, space, origin, [] if origin.kind == "given" else [Redraw()])

    def retire(self) -> None:
        super().retire()
        self._data.is_calibrating = False  # so that all starts are judged by one loss

    def state(self) -> dict[str, Any]:
        return {**super().state(), "threshold": [self._data.threshold, self._data.is_calibrating]}

    def restore(self, state: dict[str, Any]) -> None:
        self._data.threshold, self._data.is_calibrating = state["threshold"]
        super().restore(state)

    def _begin(self, most: int) -> list[Report]:
        sampled = self._origin.kind == "drawn" or not self._data.has_full_sweeps
        self._descent.move_to(Level(batch=1) if sampled and self._pays(1) else Level())
        self._at.stage = "descend"
        return []

    def _descend(self, most: int) -> list[Report]:
        if self._descent.level.batch:
            return self._sample()
        if not self._data.is_calibrating:
            return super()._descend(most)
        reports = super()._descend(min(most, self._sweeps_to_a_look()))
        if self._at.stage == "descend" and self._descent.age % _CALIBRATING_SWEEPS == 0:
            self._calibrate(_STALE_THRESHOLD)
        elif self._at.stage != "descend" and self._calibrate(_SETTLED_THRESHOLD):
            self._at.stage = "descend"
        return reports

    def _sample(self) -> list[Report]:
        """The batch doubles when its noise holds the descent up."""
        descent, batch = self._descent, self._descent.level.batch
        reports = descent.run(1, 0)[1]
        before = descent.score
        reports += descent.run(_BATCH_SWEEPS, 0)[1]
        gain = descent.score.lead_over(before) / _BATCH_SWEEPS
        if self._calibrate(_STALE_THRESHOLD) or gain > _BATCH_GAIN / batch * before.size:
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
        self._at.stage = "descend" if self._calibrate(_SETTLED_THRESHOLD) else "finish"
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
            return batch <= _LARGEST_BATCH
        full = self._space.full_cost
        if not self._data.can_sample or full < _COSTLY_SWEEP:
            return False
        return self._data.batched(batch).sweep_cost(self._problem.rank) <= _SAMPLED_SHARE * full

    def _sweeps_to_a_look(self) -> int:
        return _CALIBRATING_SWEEPS - self._descent.age % _CALIBRATING_SWEEPS

    def _calibrate(self, share: float) -> bool:
        """Lower the threshold if the residuals call for less than `share` of it."""
        data = self._data
        if not data.is_calibrating:
            return False
        wanted = data.threshold_for(self._descent.model.factors)
        if not wanted < share * data.threshold:
            return False
        data.threshold = wanted
        self._space.forget_sources()
        self._descent.change_objective()
        return True

    stages = {
        **AutoSolver.stages,
        "thin": _begin,
        "probe": _begin,
        "descend": _descend,
        "polish": _polish,
        "finish": _finish,
    }
