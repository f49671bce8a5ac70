"""Switch each heuristic of the default off in turn, and show what is lost.

Fits run on one thread, and are timed by the processor's clock.
"""

import argparse
import math
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import local_minima
import numpy as np
import random_problems
from real_tensors import real_tensors

import ascpd
from ascpd._data.compression import compressor
from ascpd._solvers.auto import escapes, tuning
from ascpd.constraints._plan import ConstraintPlan

Fit = tuple[np.ndarray, int, dict[str, Any]]
DIFFERENT = 1.01  # errors further apart than this


def never(*_: object) -> bool:
    return False


SMALL, LARGE = ("alike", "uneven", "awkward", "real"), ("large", "real")
# What to replace, with what, and the problems on which it could matter.
SWITCHES: dict[str, tuple[Any, str, Any, tuple[str, ...]]] = {
    "damping": (tuning, "DAMPING", 0, SMALL),
    "spreading": (tuning, "SPREADING_SWEEPS", 0, SMALL),
    "swaps": (escapes.Swap, "is_worth_trying", never, SMALL),
    "whitening": (escapes.Whiten, "is_worth_trying", never, SMALL),
    "whitening in a crawl": (tuning, "CRAWL_COST", math.inf, SMALL),
    "early swaps": (tuning, "FIRST_PAUSE", 10**9, ("many",)),
    "random tries": (escapes.Redraw, "is_worth_trying", never, SMALL),
    "relaxed start": (ConstraintPlan, "suits_random_starts", True, ("structured",)),
    "sample of a long mode": (tuning, "THINNING", math.inf, ("long",)),
    "probe": (tuning, "COSTLY_CORE", 1, ("noisy",)),
    "dropped directions": (tuning, "DROPPED_SHARE", 0, LARGE),
    "search after a poor core": (tuning, "MISLEADING_CORE", 0, ("precise",)),
    "Newton's steps on a core": (tuning, "NEWTON_STEPS", 0, ("losses",)),
    "spare columns": (compressor, "_USUAL_SPARE", 0, ("real",)),
    "polish": (tuning, "POLISH", 1e9, LARGE),
    "finish near the target": (tuning, "NEAR_TARGET", 0, ("target",)),
}


def planted(factors: list[np.ndarray], rng: np.random.Generator, noise: float = 1e-3) -> np.ndarray:
    clean = np.einsum("ir,jr,kr->ijk", *factors, optimize=True)
    return clean + noise * clean.std() * rng.standard_normal(clean.shape)


def random_factors(
    shape: np.ndarray, rank: int, signed: bool, rng: np.random.Generator
) -> list[np.ndarray]:
    draws = [rng.standard_normal((length, rank)) for length in shape]
    return [draw if signed else np.maximum(draw, 0) ** 3 for draw in draws]


def problems(kind: str, folder: Path | None) -> Iterator[Fit]:
    options: dict[str, Any]
    if kind == "alike":
        for case in (local_minima.problem(index, 0) for index in range(60)):
            yield case.tensor, case.rank, {"constraint": case.constraint}
    elif kind == "precise":
        for seed in range(160):
            rng = np.random.default_rng(seed)
            shape, rank, signed = rng.integers(60, 140, 3), int(rng.integers(5, 25)), seed % 4 < 2
            factors = random_factors(shape, rank, signed, rng)
            factors[0] *= np.logspace(0, -rng.uniform(1, 5), rank)
            tensor = planted(factors, rng, 10 ** -rng.uniform(2, 8))
            yield tensor, rank, {"constraint": None if signed else "nonnegative"}
    elif kind == "many":
        for seed in range(8):
            rng = np.random.default_rng(seed)
            factors = random_factors(np.array([300, 120, 100]), 160, False, rng)
            factors[0] *= np.logspace(0, -1.5, 160)
            yield planted(factors, rng, 0.02), 160, {"constraint": "nonnegative"}
    elif kind == "awkward":
        for each in filter(lambda each: each.is_small, map(random_problems.problem, range(150))):
            yield each.tensor(), each.rank, {"constraint": each.constraint}
    elif kind == "structured":
        for seed in range(10):
            rng = np.random.default_rng(seed)
            peaks = np.exp(-(((np.linspace(0, 1, 40)[:, None] - rng.random(6)) / 0.15) ** 2))
            for constraint, first in [
                ("unimodal", peaks),
                ("monotone", peaks.cumsum(axis=0)),
                (ascpd.constraints.Simplex("rows"), rng.dirichlet(np.ones(6), 40)),
                (ascpd.constraints.TopK(8), rng.random((40, 6)) * (peaks > 0.7)),
            ]:
                others = [rng.standard_normal((length, 6)) for length in (30, 20)]
                yield planted([first, *others], rng), 6, {"constraint": {0: constraint}}
            above = [4 * rng.random((length, 1)) ** 2 - 1 for length in (90, 80, 70)]
            box = {"constraint": ascpd.constraints.Box(-np.inf, 1)}
            yield -planted(above, rng), 1, box
    elif kind == "uneven":
        for seed in range(40):
            rng = np.random.default_rng(seed)
            shape, signed = rng.integers(40, 110, 3), seed % 2 == 0
            factors = random_factors(shape, 20, signed, rng)
            factors[0] *= np.logspace(0, -2, 20)
            yield planted(factors, rng), 20, {"constraint": None if signed else "nonnegative"}
    elif kind == "noisy":
        for length, rank in [(200, 100), (150, 70)]:
            tensor, _ = ascpd.datasets.synthetic((length,) * 3, rank, 10, seed=0)
            options = {"constraint": "nonnegative"}
            best = ascpd.decompose(tensor, rank, random_state=0, **options).relative_error
            yield from [(tensor, rank, {**options, "target_error": 1.002 * best})] * 3
    elif kind == "long":
        for shape in [(40000, 12, 10), (8, 30000, 20)]:
            yield (
                ascpd.datasets.synthetic(shape, 6, 30, seed=0)[0],
                6,
                {"constraint": "nonnegative"},
            )
    elif kind == "losses":
        pines = np.asarray(ascpd.datasets.indian_pines(), float)
        for options in [{"loss": "huber"}, {"loss": "poisson"}, {"entry_weights": 1 / pines}]:
            yield from [(pines, rank, options) for rank in (6, 15)]
    elif kind == "large":
        for rank, snr in [(100, 10), (100, 30), (20, 80)]:
            tensor, _ = ascpd.datasets.synthetic((200,) * 3, rank, snr, seed=0)
            yield tensor, rank, {"constraint": "nonnegative"}
        yield np.asarray(ascpd.datasets.indian_pines()), 100, {"constraint": "nonnegative"}
    else:
        for real in real_tensors(folder):
            options = {"constraint": real.constraint}
            if kind == "target":
                best = ascpd.decompose(real.values, real.rank, random_state=0, **options)
                options["target_error"] = 1.002 * best.relative_error
            yield from [(real.values, real.rank, options)] * 2


def measure(fit: Fit, seed: int) -> np.ndarray:
    """Its error and its time."""
    tensor, rank, options = fit
    start = time.process_time()
    result = ascpd.decompose(tensor, rank, random_state=seed, n_threads=1, **options)
    return np.array([max(result.relative_error, 1e-6), time.process_time() - start])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of more real tensors")
    parser.add_argument("names", nargs="*", metavar="HEURISTIC", help="just these")
    parser.add_argument("--together", action="store_true", help="switch them all off at once")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| without | fits | end 1% higher | end 1% lower | time |\n" + "| --- " * 5 + "|")
    names = options.names or list(SWITCHES)
    for group in [names] if options.together else [[name] for name in names]:
        name = ", ".join(group)
        kinds = dict.fromkeys(kind for each in group for kind in SWITCHES[each][3])
        ratios = []
        # With and without in turn, since the machine's speed drifts.
        for seed, fit in enumerate(fit for kind in kinds for fit in problems(kind, options.data)):
            usual = measure(fit, seed)
            with ExitStack() as switches:
                for each in group:
                    switches.enter_context(patch.object(*SWITCHES[each][:3]))
                ratios.append(measure(fit, seed) / usual)
        errors, times = np.transpose(ratios)
        cells = len(errors), (errors > DIFFERENT).sum(), (errors < 1 / DIFFERENT).sum()
        slower = math.exp(np.log(times).mean())
        print(f"| {name} | {' | '.join(map(str, cells))} | {slower:.2f}× |", flush=True)


if __name__ == "__main__":
    main()
