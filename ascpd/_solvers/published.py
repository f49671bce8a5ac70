"""The methods of the paper, as published."""

import math
from typing import Any

import numpy as np

from ascpd import _native
from ascpd._data import Data
from ascpd._methods import ASCPD, AdaCPD, BrasCPD, Sampled
from ascpd._solvers import costs
from ascpd._solvers.base import Diverged, Problem, Report, Solver, generator, has_stalled
from ascpd._util.memory import TooLarge, in_units, require_limit

_WINDOW = 10  # iterations without a new best error, before a fit counts as settled
_WINDOW_STEPS = 200  # and steps: on a small tensor, ten iterations are a brief run of bad luck
_DIVERGED = 1e6  # times the squared error of the start, or of a zero model
_POOL_BYTES = 64 * 2**20


class _PublishedSolver(Solver):
    advice = "use method='auto'"
    window = _WINDOW

    def _report(self, squared_error: float, estimated: bool) -> Report:
        problem, objectives = self.problem, self.notes.setdefault("objectives", [])
        if not squared_error <= self.notes.get("ceiling", math.inf) or math.isinf(squared_error):
            raise Diverged(f"{type(problem.method).__name__} diverged: {self.advice}")
        objective = squared_error / 2 + self.model.penalty()
        objectives[:] = [*objectives[-self.window :], min([objective, *objectives[-1:]])]
        stalled = problem.tol > 0 and has_stalled(objectives, problem.tol, self.window)
        # A fit that has climbed away from its best has stopped improving, but has not converged.
        stalled = stalled and objective - objectives[-1] <= abs(objectives[-1]) / 2
        return Report(squared_error, estimated, stalled or problem.is_exact(squared_error))


class NalsSolver(_PublishedSolver):
    """An iteration is a sweep."""

    method: _native.Nals

    def __init__(self, problem: Problem, factors: list[np.ndarray], seed: int) -> None:
        super().__init__(problem, factors, seed)
        data = problem.data
        row_grams = costs.wants_row_grams(data, problem.rank)
        self._source = _native.FullSource(data.native, data.single, row_grams, data.memory / 2)
        self.method = _native.Nals(self.model)

    def iterate(self, iteration: int) -> Report:
        squared_error, noise = self.method.sweep(self._source)
        return self._report(squared_error, noise > 1e-8 * squared_error)


class SampledSolver(_PublishedSolver):
    """An iteration is as many steps as read the tensor N + 1 times, the work of a NALS sweep."""

    method: _native.StochasticMethod

    def __init__(self, problem: Problem, factors: list[np.ndarray], seed: int) -> None:
        super().__init__(problem, factors, seed)
        data, settings = problem.data, problem.method
        assert isinstance(settings, Sampled)
        if data.stream and data.group.size > 1:
            raise TooLarge(
                f"under MPI, {type(settings).__name__} needs each slab in memory; raise "
                "memory_limit to twice its size, or use method='auto' or 'nals'"
            )
        asked = settings.batch_size
        sizes = [asked] * len(data.shape) if isinstance(asked, int) else asked
        self._batches = [min(b, data.size // n) for b, n in zip(sizes, data.shape, strict=True)]
        entries = [self._batches[mode] * data.shape[mode] for mode in problem.free_modes]
        self.steps = math.ceil((len(data.shape) + 1) * data.size * len(entries) / sum(entries))
        self.window = max(_WINDOW, math.ceil(_WINDOW_STEPS / self.steps))
        needed = max(self._batches) * (problem.rank + len(data.shape) + 10) * 8
        needed += 8 * (sum(entries) + max(entries)) if data.stream else 0
        if needed > 2**20:
            require_limit(data.memory, needed, f"batch_size={asked} ({in_units(needed)} a step)")

        if "layouts" not in problem.cache:
            problem.cache["layouts"] = _layouts(data, problem.free_modes, data.memory - needed)
        self.source = _native.SampledSource(
            problem.cache["layouts"], data.stream is None, self._batches, problem.rank, data.single
        )
        self.method = self._update_rule(settings)

    def iterate(self, iteration: int) -> Report:
        data = self.problem.data
        if "ceiling" not in self.notes:
            start = math.prod(float(np.vdot(factor, factor)) for factor in self.model.factors)
            self.notes["ceiling"] = _DIVERGED * max(data.energy, min(start, 1e290))
        if data.stream is None:
            self.method.run(self.steps, self.seed, iteration)
        else:
            self._run_from_storage(generator(self.seed, 1, iteration))
        squared_error = data.squared_error(self.model.factors, data.single)
        return self._report(squared_error, data.single and data.relative(squared_error) < 1e-4)

    def _run_from_storage(self, rng: np.random.Generator) -> None:
        """Take each batch from a pool of fibers, read in clusters and used once."""
        data, modes = self.problem.data, self.problem.free_modes
        assert data.stream is not None
        budget = min(_POOL_BYTES, data.memory // (4 * len(modes)))
        schedule = rng.choice(modes, self.steps)
        remaining = np.bincount(schedule)
        pools: dict[int, list[Any]] = {mode: [] for mode in modes}
        for mode in schedule.tolist():
            if not pools[mode]:
                batch = self._batches[mode]
                fiber_bytes = 8 * (data.shape[mode] + len(data.shape))
                batches = int(min(remaining[mode], max(1, budget // (batch * fiber_bytes))))
                sample = data.stream.sample(mode, batches * batch, rng)
                pools[mode] = list(zip(*(np.split(part, batches) for part in sample), strict=True))
            remaining[mode] -= 1
            self.method.step(mode, *pools[mode].pop())

    def _update_rule(self, settings: Sampled) -> _native.StochasticMethod:
        if isinstance(settings, ASCPD):
            self.advice = "lower its condition, or raise its batch_size"
            return _native.Ascpd(self.model, self.source, settings.condition, settings.momentum)

        # The mean square of each column, from which steps of the right units follow.
        squares = np.array([np.mean(factor**2, axis=0) for factor in self.model.factors])
        free = self.problem.free_modes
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


def _layouts(data: Data, modes: list[int], memory: int) -> list[_native.Tensor]:
    """For each mode the tensor to sample: a copy with contiguous fibers, while they fit."""
    layouts = [data.native] * len(data.shape)
    size = data.copy_bytes(data.fits_float32)
    # A fiber along the slowest mode gains most: it touches one page an entry.
    for mode in (mode for mode in data.order if mode in modes):
        if size <= memory and data.shape[mode] > 1 and not data.reads_in_place(data.single, mode):
            order = [*(other for other in data.order if other != mode), mode]
            layouts[mode] = data.copy(data.fits_float32, order).native
            memory -= int(size)
    return layouts
