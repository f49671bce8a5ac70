"""Count how often the default fit misses a planted model whose components are alike and uneven.

The planted model's own error is known, so a fit that ends well above it is in a local minimum.
"""

import argparse
import math
import time
import warnings
from dataclasses import dataclass

import numpy as np

import ascpd

TOLERATED_RATIO = 1.1


@dataclass(frozen=True)
class Problem:
    description: str
    tensor: np.ndarray
    rank: int
    constraint: str | None
    planted_error: float


def problem(index: int, missing: float) -> Problem:
    rng = np.random.default_rng([index, 7])
    n_modes, rank = int(rng.choice([3, 3, 3, 4])), int(rng.integers(3, 16))
    shape = tuple(rng.integers(*{3: (16, 90), 4: (10, 32)}[n_modes], n_modes).tolist())
    kind = str(rng.choice(["uniform", "peaks", "correlated"]))
    decades, noise_level = rng.choice([0.5, 1, 1.5, 2]), rng.choice([1e-4, 1e-3, 1e-2])
    constraint = "nonnegative" if kind != "correlated" and rng.random() < 0.5 else None
    factors = [_factor(kind, length, rank, rng) for length in shape]
    terms = [item for mode, factor in enumerate(factors) for item in (factor, [mode, n_modes])]
    clean = np.einsum(np.logspace(0, -decades, rank), [n_modes], *terms, range(n_modes))
    noise = rng.standard_normal(shape) * noise_level * math.sqrt(np.mean(clean**2))
    seen = rng.random(shape) >= missing
    tensor = np.where(seen, clean + noise, np.nan)
    description = (
        f"#{index} {'x'.join(map(str, shape))}, rank {rank}, {kind}, weights over {decades:g} "
        f"decades, noise {noise_level:g}, {constraint or 'unconstrained'}"
    )
    error = float(np.linalg.norm(noise[seen]) / np.linalg.norm(tensor[seen]))
    return Problem(description, tensor, rank, constraint, error)


def _factor(kind: str, length: int, rank: int, rng: np.random.Generator) -> np.ndarray:
    if kind == "uniform":
        return rng.random((length, rank))
    if kind == "peaks":
        offsets = np.linspace(0, 1, length)[:, None] - rng.random(rank)
        return np.exp(-0.5 * (offsets / rng.uniform(0.05, 0.25, rank)) ** 2)
    return rng.standard_normal((length, 1)) + 0.5 * rng.standard_normal((length, rank))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200, help="how many problems (200)")
    parser.add_argument("--first", type=int, default=0, help="the first problem's index (0)")
    parser.add_argument("--missing", type=float, default=0, help="share of missing entries (0)")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    misses = unnoticed = 0
    seconds = 0.0
    for index in range(options.first, options.first + options.count):
        case = problem(index, options.missing)
        start = time.perf_counter()
        fit = ascpd.decompose(
            case.tensor, case.rank, constraint=case.constraint, random_state=0, progress=False
        )
        seconds += time.perf_counter() - start
        ratio = fit.relative_error / case.planted_error
        if ratio > TOLERATED_RATIO:
            misses += 1
            unnoticed += fit.converged
            print(f"{case.description}: {ratio:.2f} times the planted error, {fit.stop_reason}")
    print(
        f"{misses} of {options.count} fits ended over {TOLERATED_RATIO} times the planted model's "
        f"error, {unnoticed} of them as converged. They took {seconds:.1f} s."
    )


if __name__ == "__main__":
    main()
