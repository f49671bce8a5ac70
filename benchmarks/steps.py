"""Time the core's steps and kernels against NumPy and against this machine's limits.

Rivals take turns, and each figure is the median over the turns.
"""

import argparse
import math
import statistics
import time
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import reference
from internals import open_solver
from peers import environment
from threadpoolctl import threadpool_limits

import ascpd
from ascpd import _native, datasets
from ascpd._data.opening import open_data

BATCH, CONDITION = 500, 1000
THREADS = (1, 2)


class Job(NamedTuple):
    run: Callable[[], object]
    blas_threads: int = 1


def core_job(threads: int, run: Callable[[], object]) -> Job:
    return Job(partial(_native.with_threads, threads, run))


def race(jobs: dict[Any, Job], options: argparse.Namespace) -> dict[Any, float]:
    """Each job's seconds. The first turn warms up, and is not counted."""
    seconds: dict[Any, list[float]] = {name: [] for name in jobs}
    for _ in range(options.repeats + 1):
        for name, job in jobs.items():
            with threadpool_limits(job.blas_threads, "blas"):
                time.sleep(options.pause)
                started = time.perf_counter()
                job.run()
                seconds[name].append(time.perf_counter() - started)
    return {name: statistics.median(values[1:]) for name, values in seconds.items()}


def random_factors(tensor: np.ndarray, rank: int) -> list[np.ndarray]:
    rng = np.random.default_rng(1)
    return [rng.random((length, rank)).astype(tensor.dtype) for length in tensor.shape]


def compare_steps(
    title: str, tensor: np.ndarray, rank: int, steps: int, options: argparse.Namespace
) -> None:
    start, streams = random_factors(tensor, rank), count()
    jobs = {}
    plain = reference.Ascpd(tensor, start, CONDITION)
    for threads in THREADS:
        method = open_solver(tensor, start, ascpd.ASCPD(BATCH, CONDITION)).method
        jobs["core", threads] = core_job(
            threads, lambda method=method: method.run(steps, 0, next(streams))
        )
        rng = np.random.default_rng(threads)
        jobs["numpy", threads] = Job(partial(plain.run, steps, BATCH, rng), threads)
    step = {name: 1e6 * seconds / steps for name, seconds in race(jobs, options).items()}
    best = min(step["numpy", threads] for threads in THREADS)
    print(f"  ASCPD step, {title}, R {rank}, B {BATCH}")
    for threads in THREADS:
        print(
            f"    {threads} thread(s): core {step['core', threads]:.0f} µs, NumPy "
            f"{step['numpy', threads]:.0f} µs; {best / step['core', threads]:.2f}× NumPy's better"
        )
    print(f"    the second thread gains {step['core', 1] / step['core', 2]:.2f}×")


def sweep_job(tensor: np.ndarray, rank: int, threads: int) -> Job:
    """Every mode's equations: two passes over the tensor, and the small work that follows."""
    data = open_data(tensor)
    source = _native.FullSource(data.native, data.single, None, data.memory)
    factors = [factor.astype(np.float64) for factor in random_factors(tensor, rank)]

    def sweep() -> None:
        for mode in data.order:
            source.equations(mode, factors)
            factors[mode][0, 0] += 0.01  # or the source would answer from its cache

    return core_job(threads, sweep)


def compare_with_gemm(tensor: np.ndarray, rank: int, options: argparse.Namespace) -> None:
    order, steps = 2400 // options.shrink, options.steps
    square = np.random.default_rng(0).random((order, order), tensor.dtype)
    start = random_factors(tensor, rank)
    batch = min(BATCH, tensor[0].size)
    mttkrp_flops = 2 * batch * steps * rank * sum(tensor.shape)
    gram_flops = batch * steps * rank * (rank + 1) * tensor.ndim
    print(f"  Share of the rate of BLAS's {order}³ GEMM, R {rank}")
    for threads in THREADS:
        source = open_solver(tensor, start, ascpd.ASCPD(BATCH)).source
        jobs = {
            "gemm": Job(partial(np.matmul, square, square, out=np.empty_like(square)), threads),
            "sweep": sweep_job(tensor, rank, threads),
        }
        for mode in range(tensor.ndim):
            jobs[f"mode {mode}"] = core_job(threads, partial(source.equations, mode, start, steps))
        seconds = race(jobs, options)
        rate = 2 * order**3 / seconds["gemm"]
        available = rate * sum(seconds[f"mode {mode}"] for mode in range(tensor.ndim))
        print(
            f"    {threads} thread(s), GEMM {rate / 1e9:.1f} GFLOP/s: sampled equations "
            f"{(mttkrp_flops + gram_flops) / available:.0%} ({mttkrp_flops / available:.0%} "
            f"counting M alone); a sweep's contractions "
            f"{4 * tensor.size * rank / seconds['sweep'] / rate:.0%}"
        )


def compare_with_memory(dtype: np.dtype, rank: int, options: argparse.Namespace) -> None:
    side = math.ceil((options.gigabytes * 1e9 / dtype.itemsize) ** (1 / 3) / options.shrink)
    tensor = np.random.default_rng(0).random((side,) * 3, dtype)
    flat, rows = tensor.ravel(), tensor.reshape(-1, side)
    print(f"  Share of memory bandwidth, {side}³ ({tensor.nbytes / 1e9:.2f} GB), R {rank}")
    for threads in THREADS:
        jobs = {
            "dot": Job(partial(np.dot, flat, flat), threads),
            "gemv": Job(partial(np.dot, rows, rows[0]), threads),
            "sweep": sweep_job(tensor, rank, threads),
        }
        seconds = race(jobs, options)
        one_read = min(seconds["dot"], seconds["gemv"])
        print(
            f"    {threads} thread(s), BLAS reads {tensor.nbytes / one_read / 1e9:.1f} GB/s: "
            f"a sweep's contractions {2 * one_read / seconds['sweep']:.0%}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    parts, dtypes = ["steps", "gemm", "memory"], ["float64", "float32"]
    add("--only", nargs="+", choices=parts, default=parts)
    add("--dtypes", nargs="+", choices=dtypes, default=dtypes)
    add("--repeats", type=int, default=7)
    add("--steps", type=int, default=200, help="in a turn at R 100; ten times as many at R 10")
    add("--gigabytes", type=float, default=1, help="of the tensor that must not fit in the cache")
    add("--pause", type=float, default=0.15, help="seconds for a rival's threads to stop spinning")
    add("--shrink", type=int, default=1, help="divide each mode's length, for a quick look")
    options = parser.parse_args()
    if min(options.repeats, options.steps, options.gigabytes, options.shrink) <= 0:
        parser.error("--repeats, --steps, --gigabytes and --shrink must be positive")

    print(f"{environment.describe()}; {_native.instruction_set} kernels")
    side, stride = 200 // options.shrink, slice(None, None, options.shrink)
    for dtype in map(np.dtype, options.dtypes):
        print(f"\n{dtype}", flush=True)
        cube = datasets.synthetic((side,) * 3, 100, 30, 0, dtype=dtype)[0]
        if "steps" in options.only:
            pines = datasets.indian_pines()[stride, stride, stride].astype(dtype)
            compare_steps(f"{side}³", cube, 100, options.steps, options)
            compare_steps(f"Indian Pines {pines.shape}", pines, 10, 10 * options.steps, options)
        if "gemm" in options.only:
            compare_with_gemm(cube, 100, options)
        if "memory" in options.only:
            compare_with_memory(dtype, 10, options)
    print(
        "\nNumPy and the core both read fibers from contiguous unfoldings, made beforehand."
        "\nThe time of the sampled equations covers drawing, gathering, K, H and M. Their"
        "\noperations are 2BIR for M and BR(R + 1) for half of H. A sweep counts as 4R"
        "\noperations and two reads an entry. Padding is never counted."
    )


if __name__ == "__main__":
    main()
