"""GenTen's GCP by Adam. Its only Bernoulli loss takes the model for the odds, and is scored so.

Its L-BFGS-B is left out: in pygenten 0.1.5 it never leaves the start with either loss.
"""

import logging
import math
import os
import time
from typing import Any

import numpy as np
from peers.rules import Run
from peers.scoring import as_model

from .cases import POISSON, RANK
from .deviance import ODDS, RATE
from .job import Job

MONITORED_ZEROS = 500_000
SAMPLING_ERROR = 0.1


def adam(job: Job, rate: float, samples: int, epoch: int, guard: float, decay: float = 0.3) -> Run:
    """A step draws `samples` entries of a dense tensor, or as many nonzeros and as many zeros.

    `guard` times the data's mean is added to the model inside the logarithm. With the default of
    1e-10, one entry near zero gives a gradient that stalls Adam for good.
    """
    os.environ.setdefault("OMP_PROC_BIND", "spread")  # Kokkos reads both on import
    os.environ.setdefault("OMP_PLACES", "threads")
    logging.disable(logging.WARNING)
    import pygenten

    tensor, link = job.judge.tensor, RATE if job.judge.loss == POISSON else ODDS
    options = {
        "rank": RANK,
        "loss_function_type": job.judge.loss,
        "loss_eps": guard * tensor.values.sum() / math.prod(tensor.shape),
        "rate": rate,
        "decay": decay,
        "epoch_iters": epoch,
        "gcp_seed": job.seed + 1,
        "mttkrp_all_method": pygenten.MttkrpAllDuplicated,
        "num_samples_nonzeros_grad": samples,
        "num_samples_zeros_grad": samples,
        "printitn": 0,
    }
    if job.dense:
        data = pygenten.Tensor(np.asfortranarray(tensor))
        options["num_samples_nonzeros_value"] = math.prod(tensor.shape)
    else:
        indices = np.ascontiguousarray(tensor.indices, np.int64)
        data = pygenten.Sptensor(tuple(tensor.shape), indices, tensor.values)
        options |= {
            "sampling_type": pygenten.SemiStratified,
            "fuse": True,
            "num_samples_nonzeros_value": len(tensor.values),
            "num_samples_zeros_value": MONITORED_ZEROS,
        }

    def fit(epochs: int) -> tuple[np.ndarray, np.ndarray, Any]:
        start = pygenten.Ktensor(np.ones(RANK), job.start(link))
        started = time.perf_counter()
        model, _, history = pygenten.gcp_sgd(data, init=start, maxiters=epochs, **options)
        setup = max(0.0, time.perf_counter() - started - history.lastEntry().cum_time)
        rows = [(setup + history[i].cum_time, history[i].residual) for i in range(history.size())]
        return *np.array(rows).T, model

    # It has no callback and ignores its time limit, so one untimed epoch sets their number.
    before, after = fit(1)[0][:2]
    seconds, losses, model = fit(max(1, round((job.cap - before) / (after - before))))
    last = job.judge(as_model(model.weights, list(model.factor_matrices)), link)
    allowed = SAMPLING_ERROR * max(1, abs(job.judge.offset) / last)
    job.judge.check("GenTen", losses[-1] + job.judge.offset, last, allowed)
    # Its losses come from one fixed sample, so they are all off by nearly the same amount.
    errors = losses - losses[-1] + last
    return {"seconds": seconds.tolist(), "errors": errors.tolist(), "total": float(seconds[-1])}
