"""Time the default call on tensors with holes, beside the same call on the complete tensor."""

import statistics
import time
from collections.abc import Iterator

import numpy as np
from peers.environment import describe

import ascpd

PATTERNS = ("one entry", "0.1% at random", "5% of the fibers", "30% at random")


def tensors() -> Iterator[tuple[str, np.ndarray, int, int]]:
    """With a rank, and how many seeds to take."""
    pines = np.ascontiguousarray(ascpd.datasets.indian_pines(), np.float64)
    yield "Indian Pines", pines, 10, 9
    yield "Indian Pines", pines, 50, 5
    yield "400³, 30 dB", ascpd.datasets.synthetic((400,) * 3, 20, 30, seed=0)[0], 20, 3


def with_holes(tensor: np.ndarray) -> list[np.ndarray]:
    draws = np.random.default_rng(0).random(tensor.shape, np.float32)
    one = np.zeros(tensor.shape, bool)
    one[1, 2, 3] = True
    masks = one, draws < 0.001, draws[..., :1] < 0.05, draws < 0.3
    return [np.where(mask, np.nan, tensor) for mask in masks]


def seconds(tensor: np.ndarray, rank: int, seed: int) -> float:
    start = time.perf_counter()
    ascpd.decompose(tensor, rank, constraint="nonnegative", random_state=seed, progress=False)
    return time.perf_counter() - start


if __name__ == "__main__":
    print(f"{describe()}\n\n| tensor | complete | {' | '.join(PATTERNS)} |\n" + "| --- " * 6 + "|")
    for title, tensor, rank, seeds in tensors():
        variants = [tensor, *with_holes(tensor)]
        runs = [[seconds(variant, rank, seed) for variant in variants] for seed in range(seeds)]
        complete, *others = map(statistics.median, zip(*runs, strict=True))
        ratios = " | ".join(f"{other / complete:.2f}×" for other in others)
        print(f"| {title}, rank {rank} | {1000 * complete:.0f} ms | {ratios} |", flush=True)
