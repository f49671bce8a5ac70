"""Run ascpd on a case."""

import math
import sys
import time
from typing import Any

from . import rules
from .cases import Data
from .process import SETTLING_SECONDS, MemoryWatch, fresh_process
from .rules import Run
from .scoring import as_model, factor_match_score, is_feasible, relative_error

PUBLISHED_METHODS = ("ascpd", "adacpd", "brascpd", "nals")


def measure_ours(data: Data, target: float, published_seconds: float) -> dict[str, Any]:
    with fresh_process() as process:
        return process.submit(_measure, data, target, published_seconds).result()


def _measure(data: Data, target: float, published_seconds: float) -> dict[str, Any]:
    from ascpd import decompose

    tensor = data.load()
    common = {"constraint": data.case.constraint, "progress": False}

    def run(label: str, seed: int, **options: Any) -> Run:
        # NumPy's BLAS threads spin for a while after our checks, and would take a core.
        time.sleep(SETTLING_SECONDS)
        memory = MemoryWatch()
        start = time.perf_counter()
        result = decompose(tensor, data.case.rank, random_state=seed, **common, **options)
        total = time.perf_counter() - start
        added_bytes = memory.sample()
        model = as_model(result.weights, result.factors)
        error = relative_error(tensor, model)
        if not is_feasible(model, data.case.constraint):
            raise RuntimeError(f"ascpd {label} broke the constraint of the case {data.case.name}")
        print(f"  ascpd {label}, seed {seed}: {error:.6f}, {total:.3f} s", file=sys.stderr)
        return {
            "seed": seed,
            "total": total,
            "error": error,
            "reported_error": float(result.relative_error),
            "converged": bool(result.converged),
            "ending": result.stop_reason,
            "added_bytes": added_bytes,
            "match": data.truth and factor_match_score(model, data.truth),
            "seconds": [float(step.time) for step in result.history],
            "errors": [float(step.relative_error) for step in result.history],
            "estimated": [bool(step.estimated) for step in result.history],
        }

    def run_published(method: str) -> Run:
        limits = {"max_time": published_seconds, "max_iter": 10**6, "tol": 0}
        try:
            return run(f"method={method}", 0, method=method, target_error=target, **limits)
        except (ValueError, ArithmeticError, RuntimeError) as failure:
            # These may diverge at their default settings.
            print(f"  ascpd method={method}: {failure}", file=sys.stderr)
            return {"error": math.inf, "failure": str(failure)}

    # The same warm-up as the peers get.
    corner = (slice(20),) * tensor.ndim
    decompose(tensor[corner].copy(), 2, max_iter=3, random_state=0, **common)
    return {
        "to_target": [run("to the target", seed, target_error=target) for seed in rules.OUR_SEEDS],
        "default": [run("by default", seed) for seed in rules.OUR_SEEDS],
        "published": {
            method: run_published(method) for method in PUBLISHED_METHODS if published_seconds > 0
        },
    }
