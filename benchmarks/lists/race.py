"""Time to the same accuracy, by the rules of peers/rules.py."""

import math
import sys
import time
from collections.abc import Callable
from statistics import geometric_mean
from typing import Any

from peers import rules
from peers.our_runs import SETTLING_SECONDS
from peers.rules import Run, RunsByPeer

import ascpd

from .cases import RANK, relative_error

Record = dict[str, Any]


def measure_peers(peers: dict[str, Callable[[int], Run]]) -> RunsByPeer:
    finished: RunsByPeer = {}
    for name, run in peers.items():
        finished[name] = [run(seed) for seed in rules.PEER_SEEDS]
        errors = ", ".join(f"{rules.lowest_error(each):.5f}" for each in finished[name])
        print(f"  {name}: {errors}", file=sys.stderr)
    return finished


def measure_ours(tensor: ascpd.SparseTensor, constraint: str | None, target: float) -> Record:
    def run(seed: int, **options: Any) -> Run:
        time.sleep(SETTLING_SECONDS)
        started = time.perf_counter()
        result = ascpd.decompose(
            tensor, RANK, constraint=constraint, random_state=seed, progress=False, **options
        )
        total = time.perf_counter() - started
        error = relative_error(tensor, *result)
        print(f"  ascpd, seed {seed}: {error:.5f}, {total:.3f} s", file=sys.stderr)
        return {"seed": seed, "total": total, "error": error, "iterations": len(result.history)}

    default = run(0)  # first, as the warm-up
    runs = [run(seed, target_error=target) for seed in rules.OUR_SEEDS]
    return {"default": default, "to_target": runs}


def table(records: dict[str, Record]) -> str:
    """A peer that misses the target is charged the time that it ran, so its ratio is a bound."""
    names = list(dict.fromkeys(name for record in records.values() for name in record["peers"]))
    ratios: dict[str, list[float]] = {name: [] for name in names}
    rows = [["tensor", "target", "ascpd", *names, "default call"], ["---"] * (len(names) + 4)]
    for title, record in records.items():
        target, default = rules.target_error(record["peers"]), record["default"]
        ours = rules.our_time(record["to_target"], target)
        row = [title, f"{target:.4f}", "missed" if math.isinf(ours) else f"{ours:.3f} s"]
        for name in names:
            runs = record["peers"][name]
            theirs = rules.median_time(runs, target)
            bound = "over " if math.isinf(theirs) else ""
            theirs = min(run["seconds"][-1] for run in runs) if bound else theirs
            ratios[name].append(theirs / ours)
            row.append(f"{bound}{theirs:.2f} s ({theirs / ours:.1f}×)")
        rows.append([*row, f"{default['error']:.4f} in {default['total']:.2f} s"])
    means = [f"{geometric_mean(each):.1f}×" if all(each) else "none" for each in ratios.values()]
    rows.append(["geometric mean", "", "", *means, ""])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
