"""The methods of the paper, as published."""

import math
import sys
from abc import abstractmethod
from typing import Any

import numpy as np

from ascpd import _native
from ascpd._data.data import Batches
from ascpd._data.dense.batches import batch_sizes, larger_batches
from ascpd._methods import ASCPD, AdaCPD, BrasCPD, Sampled
from ascpd._solvers.averaging import LOOKS, LateMean
from ascpd._solvers.base import Diverged, Log, Problem, Report, Solver
from ascpd._solvers.starts import Origin
from ascpd._util.jobs import Task

_WINDOW = 10  # iterations without a new best error, before a fit counts as settled
_WINDOW_STEPS = 200  # and steps: on a small tensor, ten iterations are a brief run of bad luck
_DIVERGED = 1e6  # times the squared error of the start, or of a zero model
_PATIENCE = 4  # times the run so far: the progress that noise must outweigh before a batch grows
_GROWTH = 4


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

    @abstractmethod
    def iterate(self, iteration: int) -> tuple[Report, bool]:
        """Run the one of that number, from 1, and say whether the fit has settled."""

    def approach(self, log: Log) -> Task[None]:
        """As published, every start runs to its end."""
        yield from ()
        while True:
            report, settled = self.iterate(log.done + 1)
            log.add([report], settled)

    def state(self) -> dict[str, Any]:
        return {"method": self.method.state, "records": self._records}

    def restore(self, state: dict[str, Any]) -> None:
        self.method.state, self._records = state["method"], state["records"]

    def _judged(self, squared_error: float, estimated: bool) -> tuple[Report, bool]:
        problem = self.problem
        if not squared_error <= self._ceiling:
            raise Diverged(f"{type(problem.method).__name__} diverged: {self.advice}")
        objective = squared_error / 2 + self.model.penalty()
        best = min([objective, *self._records[-1:]])
        self._records = [*self._records[-self.window :], best]
        stalled = (
            problem.tol > 0
            and len(self._records) > self.window
            and self._records[0] - best <= 2 * problem.tol * self.window * abs(best)
            # A fit that has climbed away from its best has stopped improving, but not converged.
            and objective - best <= abs(best) / 2
        )
        exact = squared_error <= problem.negligible_error
        return (squared_error, estimated, objective), stalled or exact


class NalsSolver(_PublishedSolver):
    """An iteration is a sweep."""

    method: _native.Nals

    def __init__(self, problem: Problem, source: _native.SweepSource, origin: Origin) -> None:
        super().__init__(problem, origin)
        self._source, self.method = source, _native.Nals(self.model)

    def iterate(self, iteration: int) -> tuple[Report, bool]:
        misfit = self.method.sweep(self._source)
        return self._judged(misfit.squared_error, not misfit.is_precise)


class SampledSolver(_PublishedSolver):
    """An iteration is as many steps as read the tensor N + 1 times, the work of a NALS sweep."""

    method: _native.StochasticMethod

    def __init__(self, problem: Problem, batches: Batches, origin: Origin) -> None:
        super().__init__(problem, origin)
        data, settings = problem.data, problem.method
        assert isinstance(settings, Sampled)
        self._seed = origin.seed
        self._use(batches)
        self.window = max(_WINDOW, math.ceil(_WINDOW_STEPS / self.steps))
        start = math.prod(float(np.vdot(factor, factor)) for factor in self.model.factors)
        self._ceiling = _DIVERGED * max(data.energy, min(start, 1e290))
        self.method = self._update_rule(settings)

    def iterate(self, iteration: int) -> tuple[Report, bool]:
        self._batches.run(self.method, self.steps, self._seed, iteration)
        return self._judged(*self._measure(self.model))

    def _use(self, batches: Batches) -> None:
        self._batches, self.source = batches, batches.source
        works = [self.source.step_work(mode) for mode in self.problem.plan.free]
        sweep = (len(self.problem.data.shape) + 1) * self.source.pass_work()
        self.steps = math.ceil(sweep * len(works) / sum(works))

    def _measure(self, model: _native.Model) -> tuple[float, bool]:
        """Its squared error, and whether that is an estimate."""
        data = self.problem.data
        error = data.squared_error(model.factors, data.single)
        return error, data.single and data.relative(error) < 1e-4

    def _update_rule(self, settings: Sampled) -> _native.StochasticMethod:
        if isinstance(settings, ASCPD):
            self.advice = "lower its condition, or raise its batch_size"
            if settings.sampling == "leverage":
                self.source.draw_by_leverage()
            return _native.Ascpd(self._model, self.source, settings.condition, settings.momentum)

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


class AveragedSolver(SampledSolver):
    """ASCPD, whose model is the better of its iterate and the mean of the late ones. The steps
    always go on from the iterate."""

    def __init__(self, problem: Problem, batches: Batches, origin: Origin) -> None:
        self._mean_model: _native.Model | None = None  # set while the mean is the better
        super().__init__(problem, batches, origin)
        assert isinstance(problem.method, ASCPD)
        self._settings, self._mean = problem.method, LateMean(self._model.factors)
        self._sizes = batch_sizes(problem.method.batch_size, problem.data.shape)
        self._judged_from = 2  # the first iteration after which the batch may grow

    @property
    def model(self) -> _native.Model:
        return self._mean_model or self._model

    def iterate(self, iteration: int) -> tuple[Report, bool]:
        looks = min(LOOKS, self.steps)
        for look in range(looks):
            steps = (self.steps + look) // looks
            self._batches.run(self.method, steps, self._seed, LOOKS * iteration + look)
            self._mean.add(self._model.factors)
        # Where a constraint is not convex, the mean is feasible only once it is projected.
        mean = self.problem.model(self._mean.factors)
        of_last, of_mean = self._measure(self._model), self._measure(mean)
        noise = (of_last[0] - of_mean[0]) / 2
        noise += self._model.penalty() - mean.penalty()
        self._mean_model, measured = (mean, of_mean) if noise > 0 else (None, of_last)
        judged = self._judged(*measured)
        if self._is_held_up(max(noise, 0), iteration):
            self._resize([_GROWTH * size for size in self._sizes])
            # Until the mean has shed the noisier iterates, it says nothing of the new size.
            self._judged_from = iteration + 2 + iteration // 5
        return judged

    def state(self) -> dict[str, Any]:
        return {
            **super().state(),
            "iterate": self._model.factors,
            "mean": self._mean.state(),
            "mean_leads": self._mean_model is not None,
            "batch_sizes": self._sizes,
            "judged_from": self._judged_from,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._model.factors = state["iterate"]
        self._mean.restore(state["mean"])
        self._resize(state["batch_sizes"])
        self._judged_from = state["judged_from"]
        super().restore(state)
        self._mean_model = self.problem.model(self._mean.factors) if state["mean_leads"] else None

    def _is_held_up(self, noise: float, iteration: int) -> bool:
        """A larger batch means fewer steps, and it is steps that make progress. So it pays only
        once the noise costs more than a much longer run would gain at this pace."""
        whole = self.steps <= len(self.problem.data.shape) + 1  # a step reads as much as a pass
        if whole or iteration < self._judged_from or len(self._records) < 2:
            return False
        return noise >= _PATIENCE * iteration * (self._records[-2] - self._records[-1])

    def _resize(self, asked: list[int]) -> None:
        """Go on with batches of these sizes, if memory allows."""
        data = self.problem.data
        sizes = batch_sizes(asked, data.shape)
        if sizes == self._sizes:
            return
        if batches := larger_batches(self._batches, sizes, data.group):
            self._sizes, momentum = sizes, self.method.state
            self._use(batches)
            self.method = self._update_rule(self._settings)
            self.method.state = momentum
