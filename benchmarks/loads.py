"""Time default calls under awkward loads: a busy machine, many small starts, one long mode."""

import statistics
import subprocess
import sys
import time
from typing import Any

import numpy as np
from peers.environment import describe

import ascpd

Fit = tuple[np.ndarray, int, dict[str, Any]]


def ratio(first: Fit, second: Fit, seeds: int) -> str:
    """The first's median time as a multiple of the second's. They take turns."""
    times: tuple[list[float], list[float]] = [], []
    for seed in range(seeds):
        for own, (tensor, rank, options) in zip(times, (first, second), strict=True):
            start = time.perf_counter()
            ascpd.decompose(tensor, rank, constraint="nonnegative", random_state=seed, **options)
            own.append(time.perf_counter() - start)
    return f"{statistics.median(times[0]) / statistics.median(times[1]):.2f}×"


def synthetic(shape: tuple[int, ...], rank: int) -> np.ndarray:
    return ascpd.datasets.synthetic(shape, rank, 30, seed=0)[0]


if __name__ == "__main__":
    print(f"{describe()}\n\n| measure | result |\n| --- | --- |")
    pines, small = (
        np.ascontiguousarray(ascpd.datasets.indian_pines(), float),
        synthetic((40,) * 3, 5),
    )
    one = {"n_threads": 1}
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            for title, tensor, rank in [("Indian Pines, R 20", pines, 20), ("40³, R 5", small, 5)]:
                slower = ratio((tensor, rank, {}), (tensor, rank, one), 15)
                print(f"| {title} beside a busy process: time on all threads / on one | {slower} |")
        finally:
            busy.kill()
    starts = {"n_starts": 16}
    faster = ratio((small, 5, {**starts, **one}), (small, 5, starts), 5)
    print(f"| 16 starts on 40³, R 5: time on one thread / on all | {faster} |")
    long, cube = synthetic((100_000, 12, 10), 10), synthetic((229,) * 3, 10)
    longer = ratio((long, 10, {}), (cube, 10, {}), 5)
    print(f"| R 10: time for 100000 × 12 × 10 / for 229³ | {longer} |")
