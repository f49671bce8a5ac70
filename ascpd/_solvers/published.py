"""The methods of the paper, as published."""

import math
import sys
from typing import Any

import numpy as np

from ascpd import _native
from ascpd._data.data import Batches
from ascpd._methods import ASCPD, AdaCPD, BrasCPD, Sampled
from ascpd._solvers.base import Diverged, Problem, Report, Solver
from ascpd._solvers.starts import Origin

_WINDOW = 10  # iterations without a new best error, before a fit counts as settled
_WINDOW_STEPS = 200  # and steps: on a small tensor, ten iterations are a brief run of bad luck
_DIVERGED = 1e6  # times the squared error of the start, or of a zero model


class _PublishedSolver(Solver):
    method: _native.Method
    advice = "use method='auto'"
    window = _WINDOW

    def __init__(self, problem: Problem, origin: Origin) -> None:
        self.problem, self._model = problem, problem.model(origin.factors)
        self._ceiling = sys.float_info.max  # on the squared error
        self._records: list[float] = []  # the lowest objective so far, at the latest iterations

    @property
    def model(self) -> _native.Model:
        return self._model

    def state(self) -> dict[str, Any]:
        return {"method": self.method.state, "records": self._records}

    def restore(self, state: dict[str, Any]) -> None:
        self.method.state, self._records = state["method"], state["records"]

    def _judged(self, report: Report, loss: float) -> list[Report]:
        problem = self.problem
        if not report.squared_error <= self._ceiling:
            raise Diverged(f"{type(problem.method).__name__} diverged: {self.advice}")
        objective = loss + self.model.penalty()
        best = min([objective, *self._records[-1:]])
        self._records = [*self._records[-self.window :], best]
        stalled = (
            problem.tol > 0
            and len(self._records) > self.window
            and self._records[0] - best <= 2 * problem.tol * self.window * abs(best)
            # A fit that has climbed away from its best has stopped improving, but not converged.
            and objective - best <= abs(best) / 2
        )
        exact = report.squared_error <= problem.negligible_error
        return [report._replace(settled=stalled or exact)]


class NalsSolver(_PublishedSolver):
    """An iteration is a sweep."""

    method: _native.Nals

    def __init__(self, problem: Problem, source: _native.SweepSource, origin: Origin) -> None:
        super().__init__(problem, origin)
        self._source, self.method = source, _native.Nals(self.model)

    def iterate(self, iteration: int, most: int = 1) -> list[Report]:
        misfit = self.method.sweep(self._source)
        return self._judged(Report.of(misfit, exact_source=True), misfit.loss)


class SampledSolver(_PublishedSolver):
    """An iteration is as many steps as read the tensor N + 1 times, the work of a NALS sweep."""

    method: _native.StochasticMethod

    def __init__(self, problem: Problem, batches: Batches, origin: Origin) -> None:
        super().__init__(problem, origin)
        data, settings = problem.data, problem.method
        assert isinstance(settings, Sampled)
        self._batches, self._seed, self.source = batches, origin.seed, batches.source
        works = [self.source.step_work(mode) for mode in problem.plan.free]
        sweep = (len(data.shape) + 1) * self.source.pass_work()
        self.steps = math.ceil(sweep * len(works) / sum(works))
        self.window = max(_WINDOW, math.ceil(_WINDOW_STEPS / self.steps))
        start = math.prod(float(np.vdot(factor, factor)) for factor in self.model.factors)
        self._ceiling = _DIVERGED * max(data.energy, min(start, 1e290))
        self.method = self._update_rule(settings)

    def iterate(self, iteration: int, most: int = 1) -> list[Report]:
        data = self.problem.data
        self._batches.run(self.method, self.steps, self._seed, iteration)
        error = data.squared_error(self.model.factors, data.single)
        return self._judged(Report(error, data.single and data.relative(error) < 1e-4), error / 2)

    def _update_rule(self, settings: Sampled) -> _native.StochasticMethod:
        if isinstance(settings, ASCPD):
            self.advice = "lower its condition, or raise its batch_size"
            if settings.sampling == "leverage":
                self.source.draw_by_leverage()
            return _native.Ascpd(self.model, self.source, settings.condition, settings.momentum)

        # The mean square of each column, from which steps of the right units follow.
        squares = np.array([np.mean(factor**2, axis=0) for factor in self.model.factors])
        free = list(self.problem.plan.free)
        # For each free mode, trace(H) / B and the size of an entry. They differ widely between
        # modes where constraints pin the scale, so the default steps are each mode's own.
        curvatures = np.array(
            [np.delete(squares, mode, axis=0).prod(axis=0).sum() for mode in free]
        )
        entries = np.sqrt(3 * squares[free].mean(axis=1))
        curvatures[curvatures == 0] = curvatures.max() or 1
        entries[entries == 0] = entries.max() or 1
        rule: _native.StochasticMethod
        if isinstance(settings, BrasCPD):
            steps = np.full(len(free), settings.alpha or 0.5 / curvatures)
            self.advice = f"lower its alpha, now {steps.min():.3g}"
            rule = _native.BrasCpd(self.model, self.source, steps.min(), settings.beta)
        else:
            assert isinstance(settings, AdaCPD)
            steps = np.full(len(free), settings.eta or entries)
            self.advice = f"lower its eta, now {steps.min():.3g}"
            gradient = float((curvatures * entries).min())
            offset = settings.b or max(1e-8 * gradient * gradient, 1e-300)
            rule = _native.AdaCpd(self.model, self.source, steps.min(), offset, settings.epsilon)
        for mode, step in zip(free, steps, strict=True):
            rule.set_gain(mode, step / steps.min())
        return rule
