"""Hide entries of real tensors, and compare the error on them with TensorLy's and tensortools'.

Exits with status 1 if ours is ever over 10% above the better peer's, or not lower on most cases.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from peers.storage import DEFAULT_FOLDER, load_json, save_json
from real_tensors import RealTensor, real_tensors

import ascpd

PATTERNS = ("random", "fibers", "blocks", "bands", "trials")
SHARES = (0.1, 0.5, 0.9)
MOST_ENTRIES = 120_000  # larger tensors are thinned, since the peers are slow
TOLERATED_RATIO = 1.1


class Case(NamedTuple):
    name: str
    pattern: str
    share: float
    tensor: RealTensor
    seen: np.ndarray

    def error_of(self, weights: np.ndarray, factors: list[np.ndarray]) -> float:
        """On the hidden entries; filling them with zeros gives 1."""
        values, hidden = self.tensor.values, ~self.seen
        model = np.einsum("r,ir,jr,kr->ijk", weights, *factors, optimize=True)
        error = np.linalg.norm((values - model)[hidden]) / np.linalg.norm(values[hidden])
        return float(np.nan_to_num(error, nan=math.inf))


def observed(shape: tuple[int, ...], pattern: str, share: float, seed: int) -> np.ndarray:
    """Fibers and bands lie along a random mode. No slice is left empty."""
    rng = np.random.default_rng(seed)
    along = int(rng.integers(len(shape)))
    across = [1 if mode == along else length for mode, length in enumerate(shape)]
    grid = np.indices(across, sparse=True)
    while True:
        if pattern == "random":
            draws = rng.random(shape)
        elif pattern == "fibers":
            draws = rng.random(across)
        elif pattern == "blocks":
            cells = [np.arange(length) * min(length, 8) // length for length in shape]
            draws = rng.random([cell[-1] + 1 for cell in cells])[np.ix_(*cells)]
        elif pattern == "trials":  # each slice of one mode ends early along another
            trial = (along + int(rng.integers(1, len(shape)))) % len(shape)
            places = np.indices(shape, sparse=True)
            mean = 1 - share
            lengths = rng.beta(
                2 * mean / min(mean, share), 2 * share / min(mean, share), shape[trial]
            )
            lengths[rng.integers(shape[trial])] = 1
            draws = (places[along] / shape[along] < lengths[places[trial]]) * 1.0
        else:  # two diagonal bands, as scatter lies in a fluorescence spectrum
            draws = 2 * sum(at / length for at, length in zip(grid, across, strict=True))
            draws = (draws + rng.random()) % 1
        seen = np.broadcast_to(draws >= share, shape)
        modes = range(len(shape))
        if all(seen.any(axis=tuple(m for m in modes if m != mode)).all() for mode in modes):
            return seen
        share *= 0.99


def cases(folder: Path | None, seed: int) -> Iterator[Case]:
    for real in real_tensors(folder):
        values = real.values
        while values.size > MOST_ENTRIES:
            longest = int(np.argmax(values.shape))
            values = values.take(range(0, values.shape[longest], 2), longest)
        thinned = RealTensor(real.name, values, min(real.rank, 20), real.constraint)
        for pattern in PATTERNS:
            for share in SHARES:
                seed += 1
                seen = observed(values.shape, pattern, share, seed)
                yield Case(real.name, pattern, share, thinned, seen)


def peer_errors(case: Case) -> dict[str, float]:
    """Default calls, on data of about the size of their random starts. TensorLy gets the better of
    its two starts."""
    import tensorly
    import tensortools
    from tensorly.decomposition import non_negative_parafac, parafac

    real, seen = case.tensor, case.seen.copy()
    unit = math.sqrt(np.mean(real.values[seen] ** 2))
    data, reconstruct = np.where(seen, real.values / unit, 0), tensorly.cp_to_tensor

    def by_tensorly(init: str) -> float:
        # The same numbers as its own masked product, which goes through R times as many.
        def quickly(model: tuple, mask: np.ndarray | float = 1) -> np.ndarray:
            return reconstruct(model) * mask

        solver = non_negative_parafac if real.constraint else parafac
        with patch.object(tensorly, "cp_to_tensor", quickly):
            try:
                fit = solver(data, real.rank, init=init, mask=seen * 1.0, random_state=0)
            except np.linalg.LinAlgError:
                return math.inf
        return case.error_of(fit.weights * unit, fit.factors)

    def by_tensortools() -> float:
        solver = tensortools.ncp_hals if real.constraint else tensortools.mcp_als
        try:
            fit = solver(data, real.rank, mask=seen, random_state=0, verbose=False)
        except np.linalg.LinAlgError:
            return math.inf
        return case.error_of(np.full(real.rank, unit), fit.factors.factors)

    return {"TensorLy": min(map(by_tensorly, ("svd", "random"))), "tensortools": by_tensortools()}


def our_error(case: Case, **options: object) -> float:
    real = case.tensor
    options = {"constraint": real.constraint, "random_state": 0, **options}
    return case.error_of(*ascpd.decompose(real.values, real.rank, mask=case.seen, **options))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of more real tensors")
    parser.add_argument("--seed", type=int, default=0, help="of the first pattern (0)")
    parser.add_argument("--peers-only", action="store_true", help="only fill the peers' cache")
    parser.add_argument("--out", type=Path, default=DEFAULT_FOLDER, help="folder for that cache")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    path = options.out / f"completion_{version('tensorly')}_{version('tensortools')}.json"
    cache, ratios, patterns = load_json(path) if path.exists() else {}, [], []
    print("| tensor | holes | hidden | ascpd | TensorLy | tensortools |\n" + "| --- " * 6 + "|")
    for case in cases(options.data, options.seed):
        key = f"{case[:3]} {case.tensor.values[case.seen].sum():.9e}"
        if key not in cache:
            cache[key] = peer_errors(case)
            save_json(path, cache)
        if not options.peers_only:
            ours, theirs = our_error(case), cache[key].values()
            ratios.append(ours / min(theirs))
            patterns.append(case.pattern)
            errors = " | ".join(f"{error:.3g}" for error in (ours, *theirs))
            print(f"| {case.name} | {case.pattern} | {1 - case.seen.mean():.0%} | {errors} |")
    if options.peers_only:
        return 0
    print("\n| holes | the ratio's geometric mean |\n| --- | --- |")
    for pattern in PATTERNS:
        print(f"| {pattern} | {np.exp(np.log(ratios)[np.array(patterns) == pattern].mean()):.2f} |")
    lower, above = sum(r < 1 for r in ratios), sum(r > TOLERATED_RATIO for r in ratios)
    print(
        f"\nOf {len(ratios)} cases, ours is lower than the better peer's on {lower} and over 10% "
        f"above it on {above}. The ratio's geometric mean is {np.exp(np.log(ratios).mean()):.2f}, "
        f"and its largest value {max(ratios):.2f}."
    )
    return int(above > 0 or lower <= len(ratios) / 2)


if __name__ == "__main__":
    sys.exit(main())
