"""pyttb's CP-APR and GCP. Its models are scored as it goes, so its own losses are not used."""

import contextlib
import logging
import math
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
from peers.recorder import StopEarly
from peers.rules import Run
from peers.scoring import Model, as_model

from .cases import POISSON, RANK
from .job import Job
from .watch import Watch

ENDLESS = 10**5
SPACING, EARLY_SPACING = 1.15, 2.0


class Trace:
    """Scores a model whenever the time has grown by `SPACING`, and unwinds the fit at the cap."""

    def __init__(self, job: Job) -> None:
        self.run: Run = {"seconds": [], "errors": []}
        self._job, self._watch, self._scored_at = job, Watch(), 0.0
        self._waiting: tuple[float, Model] | None = None

    def observe(self, model: Callable[[], Model]) -> None:
        with self._watch.paused() as now:
            # The score is dated to the first model that was passed over, in the peer's favor.
            self._waiting = (self._waiting[0] if self._waiting else now), model()
            if now > self._job.cap:
                raise StopEarly
            spacing = SPACING if now > self._job.cap / 10 else EARLY_SPACING
            if now > spacing * self._scored_at:
                self._scored_at = now
                self._score()

    def finish(self) -> Run:
        total = self._watch.elapsed()
        self._score()
        return self.run | {"total": total}

    def _score(self) -> None:
        if self._waiting:
            self.run["seconds"].append(self._waiting[0])
            self.run["errors"].append(self._job.judge(self._waiting[1]))
            self._waiting = None


def cp_apr(job: Job, algorithm: str, inner: int, **options: Any) -> Run:
    import pyttb

    redistribute = pyttb.ktensor.redistribute

    def watched(model: Any, mode: int) -> Any:  # It is called before each mode's update.
        trace.observe(lambda: as_model(model.weights, model.factor_matrices))
        return redistribute(model, mode)

    # The first fit of a sparse tensor compiles a sum.
    pyttb.cp_apr(pyttb.tensor(np.ones((2, 2, 2))).to_sptensor(), 2, maxiters=1, printitn=0)
    data, start = _data(job, job.dense), pyttb.ktensor(job.start(job.judge.link))
    options |= {"maxiters": ENDLESS, "maxinneriters": inner, "init": start, "printitn": 0}
    trace = Trace(job)
    with contextlib.suppress(StopEarly), patch.object(pyttb.ktensor, "redistribute", watched):
        pyttb.cp_apr(data, RANK, algorithm, **options)
    return trace.finish()


def lbfgsb(job: Job, memory: int = 10) -> Run:
    from pyttb.gcp.optimizers import LBFGSB

    def watched(vector: np.ndarray) -> None:
        parts = np.split(vector, RANK * np.cumsum(job.judge.tensor.shape)[:-1])
        trace.observe(lambda: as_model(None, [part.reshape(RANK, -1).T for part in parts]))

    data = _data(job, dense=True)
    solver = LBFGSB(memory, factr=10, pgtol=0, maxfun=ENDLESS, maxiter=ENDLESS, callback=watched)
    trace = Trace(job)
    _gcp(job, data, solver)
    return trace.finish()


def adam(job: Job, rate: float, samples: int, epoch: int, decay: float = 0.3) -> Run:
    from pyttb.gcp.optimizers import Adam

    class Watched(Adam):
        def update_step(self, model: Any, *rest: Any) -> Any:
            trace.observe(lambda: as_model(None, model.factor_matrices))
            return super().update_step(model, *rest)

    data = _data(job, job.dense)
    solver = Watched(rate, decay, max_fails=10, epoch_iters=epoch, max_iters=ENDLESS, printitn=0)
    trace = Trace(job)
    _gcp(job, data, solver, sampler=_sampler(job, data, samples))
    return trace.finish()


def _sampler(job: Job, data: Any, samples: int) -> Any:
    """Its stratified sampler is slow, and its semi-stratified one never draws an index of 0."""
    from pyttb.gcp.samplers import GCPSampler, Samplers

    if job.dense:
        return GCPSampler(data, gradient_samples=samples)
    tensor, rng = job.judge.tensor, np.random.default_rng(job.seed)
    weights = np.repeat([len(tensor.values), math.prod(tensor.shape)], samples) / samples

    class Mended(GCPSampler):
        def gradient_sample(self, data: Any) -> tuple[np.ndarray, ...]:
            listed = rng.integers(len(tensor.values), size=samples)
            anywhere = np.column_stack([rng.integers(n, size=samples) for n in tensor.shape])
            values = np.r_[tensor.values[listed], np.zeros(samples)]
            return np.vstack([data.subs[listed], anywhere]), values, weights

    return Mended(data, gradient_sampler=Samplers.SEMISTRATIFIED, gradient_samples=samples)


def _gcp(job: Job, data: Any, solver: Any, **options: Any) -> None:
    import pyttb
    from pyttb.gcp.fg_setup import setup
    from pyttb.gcp.handles import Objectives

    logging.disable(logging.WARNING)
    np.random.seed(job.seed)  # noqa: NPY002 (its samplers use the global generator)
    # Given as functions, the loss skips a check of the data that refuses dense counts of zero.
    loss = setup(Objectives.POISSON if job.judge.loss == POISSON else Objectives.BERNOULLI_LOGIT)
    with contextlib.suppress(StopEarly), np.errstate(all="ignore"):
        pyttb.gcp_opt(data, RANK, loss, solver, job.start(job.judge.link), printitn=0, **options)


def _data(job: Job, dense: bool) -> Any:
    import pyttb

    tensor = job.judge.tensor
    if dense:
        return pyttb.tensor(np.asfortranarray(tensor))
    return pyttb.sptensor(tensor.indices.astype(np.int64), tensor.values[:, None], tensor.shape)
