"""Time default rank sweeps, beside the same fits in tensortools and another build of ascpd.

Serology comes from tensorly. The other cases need their .npz file in the folder --data.
"""

import argparse
import json
import math
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from other_build import run_with

import ascpd

NONNEGATIVE = {"constraint": "nonnegative"}
CASES: dict[str, tuple[str, range, dict[str, Any]]] = {
    "serology": ("serology", range(1, 8), {}),
    "hangzhou": ("dense/hangzhou", range(2, 9), NONNEGATIVE),
    "samson": ("dense/samson", range(2, 9), NONNEGATIVE),
    "fluorescence": ("eem/prepared", range(2, 9), NONNEGATIVE),
    "hangzhou, Poisson": ("dense/hangzhou", range(2, 9), {"loss": "poisson"}),
}
STARTS = 3


def tensor_of(case: str, folder: Path) -> np.ndarray:
    if case == "serology":
        from tensorly.datasets import load_covid19_serology

        return np.asarray(load_covid19_serology().tensor)
    return np.load(folder / f"{CASES[case][0]}.npz")["X"]


def swept(case: str, folder: Path, seed: int) -> dict[str, Any]:
    (_, ranks, options), tensor = CASES[case], tensor_of(case, folder)
    rank_sweep = ascpd.diagnostics.rank_sweep
    began = time.perf_counter()
    sweep = rank_sweep(tensor, ranks, random_state=seed, progress=False, **options)
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "errors": list(sweep.relative_error), "rank": sweep.suggested_rank}


def peer_seconds(case: str, folder: Path, limit: float) -> float:
    """For the starts of the whole tensor, of nine tenths of its entries and of two halves. It is
    infinite if that passes the `limit`, and NaN for a loss that the peer lacks."""
    import tensortools

    (_, ranks, options), tensor = CASES[case], tensor_of(case, folder).astype(float)
    if "loss" in options:
        return math.nan
    seen = ~np.isnan(tensor)
    values = np.nan_to_num(tensor) / math.sqrt(np.nanmean(tensor**2))
    training = seen & (np.random.default_rng(0).random(seen.shape) > 0.1)
    parts = [(values, seen), (values, training), *((values[n::2], seen[n::2]) for n in (0, 1))]

    def fit(part: np.ndarray, mask: np.ndarray, rank: int, seed: int) -> None:
        plain = tensortools.cp_als if mask.all() else tensortools.mcp_als
        holes = {} if mask.all() else {"mask": mask.copy()}
        solver = tensortools.ncp_hals if options else plain
        solver(part.copy(), rank, random_state=seed, verbose=False, **holes)

    fit(values[:2], training[:2], 1, 0)  # which compiles its kernels
    began = time.perf_counter()
    for rank, part, seed in np.ndindex(len(ranks), len(parts), STARTS):
        fit(*parts[part], ranks[rank], seed)
        if time.perf_counter() - began > limit:
            return math.inf
    return time.perf_counter() - began


def row(case: str, options: argparse.Namespace) -> list[str]:
    runs: dict[Path | None, list[dict[str, Any]]] = {None: [], options.other: []}
    for seed in range(options.seeds):
        for build, own in runs.items():
            flags = "--data", str(options.data), "--sweep", case, str(seed)
            own.append(json.loads(run_with(build, __file__, *flags)))

    def median(build: Path | None, key: str) -> Any:
        return np.median([run[key] for run in runs[build]], axis=0)

    def suggested(build: Path | None) -> str:
        return ", ".join(str(run["rank"]) for run in runs[build])

    ours, peer = median(None, "seconds"), peer_seconds(case, options.data, options.limit)
    bound = "over " * math.isinf(peer)
    peer = min(peer, options.limit)
    theirs = "" if math.isnan(peer) else f"{bound}{peer:.1f} s ({peer / ours:.0f}×)"
    cells = [case, f"{ours:.2f} s", suggested(None), theirs]
    if other := options.other:
        higher = (median(None, "errors") / median(other, "errors")).max() - 1
        cells += [f"{median(other, 'seconds') / ours:.1f}×", suggested(other), f"{higher:+.2%}"]
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(), help="a folder of real tensors")
    parser.add_argument("--other", type=Path, help="the folder that holds another build's package")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--limit", type=float, default=60, help="the peer's seconds (60)")
    parser.add_argument("--sweep", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.sweep:
        print(json.dumps(swept(options.sweep[0], options.data, int(options.sweep[1]))))
        return
    titles = ["case", "ascpd", "suggested ranks", "tensortools"]
    if options.other:
        titles += ["speed-up on the other build", "its ranks", "our worst error against its"]
    print(f"| {' | '.join(titles)} |\n" + "| --- " * len(titles) + "|")
    for case, (name, _, _) in CASES.items():
        if case == "serology" or (options.data / f"{name}.npz").exists():
            print(f"| {' | '.join(row(case, options))} |", flush=True)


if __name__ == "__main__":
    main()
