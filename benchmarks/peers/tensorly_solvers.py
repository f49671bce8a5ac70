"""TensorLy's solvers, on the tensor and on a Tucker core.

They offer no common callback, so the MTTKRP that their loops call shows the model to the recorder.
Their stopping tests are off, which saves them work.
"""

import importlib
import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from . import products
from .recorder import Job, Recorder

CORE_SIDE = 3  # times the rank: a smaller core loses too much of real data
CORE_SHARE = 0.75  # of the iterations; the rest, on the tensor, win back what the core lost

_CALLS: dict[str, tuple[str, dict[str, Any]]] = {
    "HALS": ("non_negative_parafac_hals", {"tol": 0}),
    "AO-ADMM": ("constrained_parafac", {"tol_outer": 0, "non_negative": True}),
    "ALS": ("parafac", {"tol": 0}),
    # The line search needs the errors, which tol=0 alone would switch off.
    "ALS, line search": ("parafac", {"tol": 0, "linesearch": True, "return_errors": True}),
}


def on_tensor(method: str, job: Job, recorder: Recorder) -> None:
    _solve(method, job, job.start, recorder.observe)


def core_shape(shape: tuple[int, ...], rank: int) -> list[int]:
    return [min(length, CORE_SIDE * rank) for length in shape]


def on_core(method: str, job: Job, recorder: Recorder) -> None:
    """Compress, fit the core, and finish on the tensor."""
    core, bases = products.tucker(job.tensor, core_shape(job.tensor.shape, job.rank))
    early = round(CORE_SHARE * job.iterations)
    if not job.nonnegative:
        small = replace(job, tensor=core, iterations=early)
        weights, factors = _solve(method, small, job.start, partial(recorder.observe, bases=bases))
        start = (weights, list(map(np.matmul, bases, factors)))
        _solve(method, replace(job, iterations=job.iterations - early), start, recorder.observe)
        return

    # A core's factors have no sign to keep, so these stay whole and only the products use it.
    calls = itertools.count()

    def through_core(tensor: np.ndarray, model: Any, mode: int) -> np.ndarray:
        if next(calls) >= early * tensor.ndim:
            return products.mttkrp(tensor, model, mode)
        small = [basis.T @ factor for basis, factor in zip(bases, model[1], strict=True)]
        return bases[mode] @ products.mttkrp(core, (model[0], small), mode)

    _solve(method, job, job.start, recorder.observe, through_core)


def randomised(job: Job, recorder: Recorder) -> None:
    from tensorly.decomposition import randomised_parafac

    def callback(model: Any, error: float | None = None) -> None:
        if error is not None:  # The first call shows the start.
            recorder.observe(*model)

    # Sampling leaves the error about R/(2n) too high, so the target needs n of a few hundred R.
    # Beyond a quarter of the fibers, plain ALS is cheaper.
    fibers = job.tensor.size // max(job.tensor.shape)
    randomised_parafac(
        job.tensor,
        job.rank,
        n_samples=max(10 * job.rank, min(500 * job.rank, fibers // 4)),
        n_iter_max=job.iterations,
        init=job.start,
        svd=products.gram_svd,
        tol=0,
        max_stagnation=0,
        n_samples_fit=1,
        random_state=job.seed,
        callback=callback,
    )


def _solve(
    method: str,
    job: Job,
    start: Any,
    observe: Callable[..., None],
    mttkrp: Callable[[np.ndarray, Any, int], np.ndarray] = products.mttkrp,
) -> Any:
    import tensorly.decomposition

    name, options = _CALLS[method]
    solver = getattr(tensorly.decomposition, name)
    module = importlib.import_module(solver.__module__)
    started = False

    def watched_mttkrp(tensor: np.ndarray, model: Any, mode: int) -> np.ndarray:
        nonlocal started
        if mode == 0 and started:
            observe(*model)
        started = True
        return mttkrp(tensor, model, mode)

    options = {"init": start, "svd": products.gram_svd, "random_state": job.seed, **options}
    dtype = job.tensor.dtype
    with (
        patch.object(module, "unfolding_dot_khatri_rao", watched_mttkrp),
        # AO-ADMM makes its dual variables in float64, which drags a float32 fit into float64.
        patch.object(tensorly, "eye", lambda size, **_: np.eye(size, dtype=dtype)),
        patch.object(tensorly, "zeros", lambda shape, **_: np.zeros(shape, dtype)),
    ):
        fit = solver(job.tensor, job.rank, job.iterations, **options)
    model = fit[0] if options.get("return_errors") else fit
    observe(*model)
    return model
