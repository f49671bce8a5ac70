"""Run ascpd to a target, and by default."""

import math
import sys
import time
from typing import Any

import numpy as np
from peers import rules
from peers.process import SETTLING_SECONDS
from peers.rules import Run
from peers.scoring import as_model

import ascpd

from .cases import RANK
from .job import Job
from .watch import Watch

NEAR = 1.03  # An estimate further than this above the target is not worth a score.
SPACING = 1.1
DEFAULT_SEEDS = rules.OUR_SEEDS[:3]


def measure(job: Job, target: float) -> dict[str, list[Run]]:
    tensor = np.ascontiguousarray(job.judge.tensor) if job.dense else job.judge.tensor
    default: list[Run] = []
    for seed in DEFAULT_SEEDS:  # first, as the warm-up
        if sum(run["total"] for run in default) < job.cap / 2:
            default.append(_fit(job, tensor, seed, None))
    to_target: list[Run] = []
    for seed in rules.OUR_SEEDS:
        # Once most seeds have missed, so has the median.
        if 2 * sum(run["error"] > target for run in to_target) < len(rules.OUR_SEEDS):
            to_target.append(_fit(job, tensor, seed, target))
    return {"default": default, "to_target": to_target}


def _fit(job: Job, tensor: Any, seed: int, target: float | None) -> Run:
    """A whole call, less the time spent in scoring its models."""
    lowest, scored_at = math.inf, 0.0

    def score(weights: np.ndarray, factors: list[np.ndarray]) -> float:
        # A few wild zeros make an estimate doubtful, and luck should not bring it to the target.
        deviance = job.judge(as_model(weights, factors))
        return deviance + (2 * job.judge.standard_error if target else 0)

    def is_done(state: Any) -> bool:
        nonlocal lowest, scored_at
        with watch.paused() as now:
            if target is None:
                return now > job.cap
            if not state.estimated:
                return state.objective <= target or now > job.cap
            if state.objective <= NEAR * target and now > SPACING * scored_at:
                lowest, scored_at = min(lowest, score(*state.model())), now
            return lowest <= target or now > job.cap

    options = {"loss": job.judge.loss, "random_state": seed, "progress": False}
    time.sleep(SETTLING_SECONDS)
    watch = Watch()
    result = ascpd.decompose(tensor, RANK, callback=is_done, **options)
    total = watch.elapsed()
    error = score(result.weights, result.factors)
    label = "to the target" if target else "by default"
    reported = f"{'estimates' if result.estimated else 'reports'} {result.objective:,.0f}"
    print(
        f"  ascpd {label}, seed {seed}: {error:,.0f} ({reported}), {total:.3f} s", file=sys.stderr
    )
    run = {"seed": seed, "total": total, "error": min(error, lowest), "cut": total > job.cap}
    return run | {"standard_error": job.judge.standard_error}
