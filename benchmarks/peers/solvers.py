"""The peers, each at the settings that suit it best.

Most offer no callback, so a function that their loop calls once an iteration is wrapped to show
the model to the recorder. Their stopping tests are off, which saves them work.
"""

import importlib.util
import logging
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from .recorder import Job, Recorder
from .scoring import as_model
from .tensorly_solvers import on_core, on_tensor, randomised


def _run_tensortools(name: str, job: Job, recorder: Recorder) -> None:
    import tensortools
    from tensortools.optimize import FitResult

    update = FitResult.update

    def watched_update(result: Any, objective: float) -> None:
        update(result, objective)
        recorder.observe(None, result.factors.factors)

    start: Any = "rand"
    if job.tensor.dtype == np.float32:  # Its own start is float64, and the fit would follow.
        norm = np.linalg.norm(job.tensor)
        start = tensortools.rand_ktensor(
            job.tensor.shape, job.rank, norm=norm, random_state=job.seed
        )
        start = tensortools.KTensor([factor.astype(np.float32) for factor in start])
    with patch.object(FitResult, "update", watched_update):
        getattr(tensortools, name)(
            job.tensor,
            job.rank,
            init=start,
            random_state=job.seed,
            max_iter=job.iterations - 1,  # It runs one more than this.
            tol=-math.inf,
            verbose=False,
        )


def pyttb_als(job: Job, recorder: Recorder) -> None:
    import pyttb

    norm = pyttb.ktensor.norm

    def watched_norm(model: Any) -> float:
        recorder.observe(model.weights, model.factor_matrices)
        return norm(model)

    rng = np.random.default_rng(job.seed)
    start: Any = pyttb.ktensor([rng.random((length, job.rank)) for length in job.tensor.shape])
    if job.start == "svd" and job.rank <= min(job.tensor.shape):
        start = "nvecs"
    tensor = pyttb.tensor(job.tensor, copy=False)
    with patch.object(pyttb.ktensor, "norm", watched_norm):
        pyttb.cp_als(tensor, job.rank, 0, job.iterations, init=start, printitn=0)


def genten(job: Job, recorder: Recorder) -> None:
    # Kokkos asks for these, and reads them on import.
    os.environ.setdefault("OMP_PROC_BIND", "spread")
    os.environ.setdefault("OMP_PLACES", "threads")
    logging.disable(logging.WARNING)
    import pygenten

    tensor = pygenten.Tensor(job.tensor, copy=False)
    options = {
        "rank": job.rank,
        "maxiters": job.iterations,
        "seed": job.seed + 1,
        "printitn": 0,
        "mttkrp_method": pygenten.MttkrpPhan,
        "mttkrp_all_method": pygenten.MttkrpAllIterated,
    }
    if not job.nonnegative:
        fit, _, history = pygenten.cp_als(tensor, tol=0.0, **options)
        # The first entry is the start, and the last repeats the one before it.
        entries = [history[i] for i in range(1, history.size() - 1)]
        errors = [1 - entry.fit for entry in entries]
    else:
        fit, _, history = pygenten.cp_opt(tensor, lower=0.0, ftol=0.0, gtol=0.0, **options)
        entries = [history[i] for i in range(history.size())]
        errors = [math.sqrt(entry.residual) for entry in entries]
    setup = max(0.0, recorder.elapsed() - history.lastEntry().cum_time)
    seconds = [setup + entry.cum_time for entry in entries]
    recorder.adopt(seconds, errors, as_model(fit.weights, list(fit.factor_matrices)))


@dataclass(frozen=True)
class Peer:
    """One that is called from Python."""

    name: str
    package: str
    solve: Callable[[Job, Recorder], None]
    nonnegative: bool
    starts: tuple[str, ...] = ("random", "svd")
    order: str = "C"
    """The memory order in which it copies least."""
    float32: bool = True
    """Whether it can compute in float32."""
    compresses: bool = False
    minor: bool = False
    """It has never been the fastest on a large tensor."""
    noisy: bool = False
    """Its error jumps about, so every iteration has to be checked."""

    @property
    def installed(self) -> bool:
        return importlib.util.find_spec(self.package) is not None


def _tensorly(method: str, nonnegative: bool) -> list[Peer]:
    name = f"TensorLy {method}"
    return [
        Peer(
            f"Tucker + {name}", "tensorly", partial(on_core, method), nonnegative, compresses=True
        ),
        Peer(name, "tensorly", partial(on_tensor, method), nonnegative),
    ]


_RANDOM = ("random",)
_minor = partial(Peer, starts=_RANDOM, minor=True)

# Likely winners come first, so that hopeless runs of the others can be cut short.
PEERS = [
    *_tensorly("HALS", True),
    *_tensorly("AO-ADMM", True),
    *_tensorly("ALS, line search", False),
    *_tensorly("ALS", False),
    Peer("tensortools HALS", "tensortools", partial(_run_tensortools, "ncp_hals"), True, _RANDOM),
    _minor("tensortools ALS", "tensortools", partial(_run_tensortools, "cp_als"), False),
    _minor("GenTen L-BFGS-B", "pygenten", genten, True, order="F", float32=False),
    _minor("GenTen ALS", "pygenten", genten, False, order="F", float32=False),
    Peer("pyttb ALS", "pyttb", pyttb_als, False, order="F", float32=False, minor=True),
    Peer("TensorLy randomised", "tensorly", randomised, False, minor=True, noisy=True),
]
