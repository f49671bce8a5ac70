"""A run of extrapolated sweeps: on which source, in which precision, and when it has settled."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ascpd import _native
from ascpd._solvers import costs, escapes
from ascpd._solvers.base import Problem, generator, has_stalled
from ascpd._solvers.compression import Compression, CompressionPlan

WINDOW = 10
SAME_MINIMUM = 1e-4  # objectives this close count as one
_SHORT_WINDOW = 3
# Early sweeps are damped, so that no component commits itself while the others are still random.
_FIRST_DAMPING = 0.05
_SPREADING_SWEEPS = 3
_DAMPING_DECAY = 0.6
_LEAST_DAMPING = {True: 1e-9, False: 1e-14}  # in float32 and float64
_FLOAT32_FLOOR = 1e-8  # of the energy: below it, float32's least damping holds the fit back
_SWEEPS_BEFORE_COPY = 3


class Descent:
    """`notes` holds its state beside that of `method`; all else can be rebuilt from them."""

    def __init__(self, problem: Problem, model: _native.Model) -> None:
        self._problem, self._model = problem, model
        self.method = _native.ExtrapolatedSweeps(model)
        data = problem.data
        self.plan = CompressionPlan(data, problem.rank)
        self._row_grams = costs.wants_row_grams(data, problem.rank)
        self.full_cost = costs.sweep(data.shape, problem.rank)
        if data.has_holes:
            self.full_cost *= (problem.rank + 3) / 2 if self._row_grams else 2
        self._copy_helps = {
            single: data.copy_bytes(single) <= data.memory / 2 and not data.reads_in_place(single)
            for single in (True, False)
        }
        self._source: _native.SweepSource | None = None
        self._source_key: Any = None
        self.notes: dict[str, Any] = {
            "allowance": None,  # of the compression in use; None for the whole tensor
            "last_allowance": None,  # of the compression that was in use last
            "single": True,
            "damped": True,
            "random": True,  # whether the factors were drawn at random
            "age": 0,  # sweeps since the factors were new
            "full_sweeps": 0,
            "objectives": [],  # the latest, on the source in use
            "objective": data.energy / 2,
            "squared_error": data.energy,
            "noise": 0.0,
            "improved": False,  # in the last sweep
            "estimated": True,
        }

    @property
    def factors(self) -> list[np.ndarray]:
        return self._model.factors

    @property
    def compressed(self) -> bool:
        return self.notes["allowance"] is not None

    @property
    def sweep_cost(self) -> float:
        compression = self._compression(self.notes["allowance"])
        if compression is None:
            return self.full_cost
        return costs.sweep(self._problem.data.shape, self._problem.rank, compression.core.shape)

    @property
    def dropped(self) -> float:
        """The energy that the core in use has given up for speed."""
        compression = self._compression(self.notes["allowance"])
        return 0.0 if compression is None else compression.dropped

    def small_tensor(self, size: int) -> Compression:
        """The core in use. Else the tensor itself, or if it exceeds `size`, the core used last."""
        data, allowance = self._problem.data, self.notes["allowance"]
        if allowance is None and data.size > size:
            allowance = self.notes["last_allowance"]
        none = [np.empty((0, 0))] * len(data.shape)
        return self._compression(allowance) or Compression(data, none, 0.0)

    def use_core(self, allowance: float) -> None:
        """Go on with the compressed tensor if there is one, or else with the whole."""
        if self.plan.may_pay and self._compression(allowance) is not None:
            self._switch(allowance=allowance, last_allowance=allowance)
        elif self.compressed:
            self._switch(allowance=None, last_allowance=None)

    def use_tensor(self) -> None:
        """Go on with the whole tensor."""
        if self.compressed:
            # The core's objective is nearly the true one, so progress is judged across both.
            objectives = self.notes["objectives"]
            self._switch(allowance=None, single=True)
            self.notes["objectives"] = objectives

    def restart(self, factors: list[np.ndarray], *, random: bool, damped: bool) -> None:
        """Begin again from other factors."""
        self._model.factors = factors
        self._model.project()
        self.method.restart()
        self.notes.update(age=0, objectives=[], single=True, random=random, damped=damped)

    @contextmanager
    def tentatively(self) -> Iterator[Callable[[], None]]:
        """Undo the block unless it calls the function that it is given."""
        undo = [(self._model.factors, self.method.state, dict(self.notes))]
        try:
            yield undo.clear
        finally:
            if undo:
                self._model.factors, self.method.state, notes = undo[0]
                self.notes.update(notes)

    def run(self, sweeps: int, rival: float | None = None, trial: float = math.inf) -> bool:
        """Sweep until the target is in sight, or `rival` is out of reach or still unbeaten after
        `trial` sweeps. True if it settles."""
        problem, tol = self._problem, max(self._problem.tol, 1e-5)
        if self.compressed:  # the cheaper a core's sweeps are, the further they go
            tol = max(1e-6, 1e-3 * self.sweep_cost / self.full_cost)
        for _ in range(sweeps):
            self.sweep()
            if self.has_settled(tol) or problem.is_exact(self.notes["squared_error"]):
                return True
            if self.target_in_sight() or (rival is not None and self._cannot_beat(rival, trial)):
                break
        return False

    def target_in_sight(self) -> bool:
        """Whether the estimated error meets `target_error`."""
        data, target = self._problem.data, self._problem.target_error
        return target is not None and data.relative(self.notes["squared_error"]) <= target

    def sweep(self) -> None:
        """Update every free mode once."""
        notes = self.notes
        if notes["random"] and 0 < notes["age"] <= _SPREADING_SWEEPS:
            self._spread()
        damping = _FIRST_DAMPING * _DAMPING_DECAY ** notes["age"] if notes["damped"] else 0
        damping = max(damping, _LEAST_DAMPING[notes["single"]])
        objective, error, noise, improved = self.method.sweep(self.source(), damping, self._goal())
        if not math.isfinite(objective):
            raise ValueError(
                "the fit left the range of float64: bring init, the constraints' bounds and the "
                "penalties' strengths nearer to the scale of the tensor"
            )
        if objective > notes["objective"] + 3 * noise + 3 * notes["noise"]:
            notes["objectives"] = []  # they came from a core that flattered the model
        imputed = self._problem.data.has_holes and not self._row_grams
        notes.update(
            age=notes["age"] + 1,
            full_sweeps=notes["full_sweeps"] + (not self.compressed),
            objectives=[*notes["objectives"][-WINDOW:], objective],
            objective=objective,
            squared_error=error,
            noise=noise,
            improved=improved,
            estimated=self.compressed or imputed or noise > 1e-8 * error,
        )

    def has_settled(self, tol: float) -> bool:
        """Whether progress is below `tol`. Moves to float64 if float32's rounding hides that."""
        notes = self.notes
        objectives, noise = notes["objectives"], notes["noise"]
        if not notes["improved"] or len(objectives) <= _SHORT_WINDOW:
            return False  # after an overshoot, the method falls back to a safe sweep
        window = min(WINDOW, len(objectives) - 1)
        size = abs(notes["objective"])  # a custom penalty can make it negative
        drowned = noise > 0.02 * size
        if notes["single"] and size < _FLOAT32_FLOOR * self._problem.data.energy:
            drowned = True
        # A short look misses what momentum could still gain, so it has to be far stricter.
        if not (drowned or has_stalled(objectives, tol, window, noise)):
            window, tol = _SHORT_WINDOW, tol / 10
            if not has_stalled(objectives, tol, window):
                return False
        if notes["single"] and (drowned or noise > 2 * tol * window * size):
            self._switch(single=False)
            return False
        return True

    def _cannot_beat(self, rival: float, trial: float) -> bool:
        """Whether the descent has come to rest at `rival`, or is far too slow to get there."""
        objectives = self.notes["objectives"]
        if self.notes["age"] >= trial and self.notes["objective"] > rival:
            return True
        if len(objectives) < 2 or not self.notes["improved"]:
            return False
        gap = objectives[-1] - rival
        if max(abs(gap), objectives[-2] - objectives[-1]) <= SAME_MINIMUM * abs(rival):
            return True
        return len(objectives) > WINDOW and gap > 10 * (objectives[-1 - WINDOW] - objectives[-1])

    def _spread(self) -> None:
        spread = escapes.orthogonalized(self._problem, self._model.factors)
        if spread is not None:
            self._model.factors = spread
            self._switch()

    def _goal(self) -> float:
        """The squared error at which a full sweep may spare its remaining passes."""
        problem = self._problem
        goal = (problem.target_error or 0) ** 2 * problem.data.energy
        # Below it already, the target has proved unmet, and every mode is needed.
        ahead = self.notes["age"] > 0 and self.notes["squared_error"] > goal
        return goal if ahead and not self.compressed else 0

    def _switch(self, **changes: Any) -> None:
        self.notes.update(changes, objectives=[])
        self.method.forget_objective()

    def _compression(self, allowance: float | None) -> Compression | None:
        if allowance is None:
            return None
        cache = self._problem.cache
        if cache.get("allowance") != allowance:
            cache["allowance"] = cache["compression"] = None  # frees the old one first
            cache["compression"] = self.plan.compress(allowance, generator(self._problem.seed, 2))
            cache["allowance"] = allowance
        return cache["compression"]

    def source(self) -> _native.SweepSource:
        """The source that `notes` call for."""
        notes, data = self.notes, self._problem.data
        single, room = notes["single"], data.memory / 4
        # After a core, few full sweeps may be left, so a copy waits until they have paid for it.
        first = notes["full_sweeps"] == notes["age"]
        copies = (
            not self.compressed
            and (first or notes["full_sweeps"] >= _SWEEPS_BEFORE_COPY)
            and self._copy_helps[single]
        )
        key = (notes["allowance"], single, copies)
        if self._source is None or key != self._source_key:
            self._source, self._source_key = None, key
            if compression := self._compression(notes["allowance"]):
                core, bases = compression.core.native, compression.bases
                self._source = _native.CompressedSource(core, bases, data.energy, single, room)
            else:
                tensor = data.copy(single) if copies else data
                self._source = _native.FullSource(tensor.native, single, self._row_grams, room)
        return self._source
