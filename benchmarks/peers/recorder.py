"""Follow a peer's error against time, without charging it for being watched."""

import math
import time
from dataclasses import dataclass

import numpy as np

from .rules import Limits
from .scoring import Model, as_model, relative_error

CHECKED_ITERATIONS = {1, 2, 4, 7, 15, 25, *range(10, 101, 10)}


class StopEarly(Exception):
    """Unwinds a peer's loop when the rest of its run cannot matter. It holds the reason."""


@dataclass(frozen=True)
class Job:
    """What a peer is asked to fit."""

    tensor: np.ndarray
    rank: int
    nonnegative: bool
    start: str
    seed: int
    iterations: int


class Recorder:
    """A clock that stands still inside `observe`.

    Every iteration's model is kept. An error costs a pass over the tensor, so only some are
    computed now; the others can be had from the models once the target is known. The peer fits
    `gain` times the `tensor`.
    """

    def __init__(self, tensor: np.ndarray, gain: float, limits: Limits, check_all: bool) -> None:
        self.seconds: list[float] = []
        self.errors: list[float | None] = []
        self.models: list[Model] = []
        self._tensor, self._gain, self._limits, self._check_all = tensor, gain, limits, check_all
        self.start()

    def start(self) -> None:
        self._origin = time.perf_counter()

    def elapsed(self) -> float:
        return time.perf_counter() - self._origin

    def observe(
        self,
        weights: np.ndarray | None,
        factors: list[np.ndarray],
        bases: list[np.ndarray] | None = None,
    ) -> None:
        """Note the model at the end of an iteration. That of a core comes with its `bases`."""
        now = self.elapsed()
        if bases:
            factors = [basis @ factor for basis, factor in zip(bases, factors, strict=True)]
        self._keep(as_model(weights, factors))
        self.seconds.append(now)
        iteration = len(self.seconds)
        checked = self._check_all or iteration in CHECKED_ITERATIONS
        error = self.exact_error() if checked else None
        self.errors.append(error)
        if error is not None and (ending := self._limits.ending(iteration, now, error)):
            raise StopEarly(ending)
        self._origin = time.perf_counter() - now

    def adopt(self, seconds: list[float], errors: list[float], model: Model) -> None:
        """Take a compiled peer's own history, provided that its last error is the true one."""
        self._keep(model)
        self.seconds, self.errors = seconds, list(errors)
        exact = self.exact_error()
        if not math.isclose(errors[-1], exact, rel_tol=2e-5):  # PLANC prints six digits
            raise RuntimeError(f"the peer reports an error of {errors[-1]}, but it is {exact}")

    def exact_error(self) -> float:
        return relative_error(self._tensor, self.models[-1])

    def _keep(self, model: Model) -> None:
        self.models.append([*model[:-1], model[-1] / self._gain])
