"""ASCPD with and without averaging, beside TensorLy, on the way to the peers' accuracy."""

import math
import time
from pathlib import Path
from statistics import median

from peers import environment, rules
from peers.cases import PAPER_CASES, Data, prepare
from peers.peer_runs import Workers, find_crossing
from peers.process import SETTLING_SECONDS
from peers.scoring import as_model, relative_error
from peers.solvers import PEERS, Peer
from peers.tables import duration, table

import ascpd

# 1.002 × the lowest median error of TensorLy, tensortools and GenTen in 100 iterations.
TARGETS = {"pines": 0.08159, "pines100": 0.03752, "cube10db": 0.30114, "cube30db": 0.03158}
MOST_SECONDS = 30
SOLVERS = [peer for peer in PEERS if peer.name in ("TensorLy AO-ADMM", "TensorLy HALS")]


def comparison(cache: Path, dtype: str, names: list[str]) -> str:
    """The table, with both sides in `dtype`. Times are medians over the seeds."""
    environment.free_the_threads()
    with Workers() as workers:
        cases = [case for case in PAPER_CASES if case.name in names]
        rows = [_row(prepare(case, cache), dtype, workers) for case in cases]
    header = ["case", "target", "`average=True`", "its full iterations"]
    header += ["error without, after as many", "TensorLy's faster solver", "its time"]
    return table(header, rows)


def _row(data: Data, dtype: str, workers: Workers) -> list[str]:
    case, target, tensor = data.case, TARGETS[data.case.name], data.load().astype(dtype)

    def fit(seed: int, average: bool, max_iter: int) -> tuple[float, int, float]:
        time.sleep(SETTLING_SECONDS)
        began = time.perf_counter()
        result = ascpd.decompose(
            tensor, case.rank, constraint=case.constraint, method=ascpd.ASCPD(average=average),
            target_error=target, tol=0, max_iter=max_iter, max_time=MOST_SECONDS,
            random_state=seed, progress=False,
        )  # fmt: skip
        seconds = time.perf_counter() - began
        error = relative_error(data.load(mapped=True), as_model(result.weights, result.factors))
        return seconds if error <= target else math.inf, len(result.history), error

    def tensorly(solver: Peer, seed: int, most: float) -> float:
        run = workers.run(solver, data, "random", dtype, seed, rules.Limits(target, most))
        find_crossing(run, data, target)
        return rules.time_to(run, target)

    times, counts, _ = zip(*(fit(seed, True, 10**6) for seed in rules.PEER_SEEDS), strict=True)
    first, *others = rules.PEER_SEEDS
    plain = fit(first, False, median(counts))[2]
    # The first seed chooses the solver, and the second need not outlast the first.
    heats: dict[Peer, float] = {}
    for solver in SOLVERS:
        heats[solver] = tensorly(solver, first, min([MOST_SECONDS, *heats.values()]))
    faster = min(heats, key=heats.__getitem__)
    theirs = median([heats[faster], *(tensorly(faster, seed, MOST_SECONDS) for seed in others)])
    ours = [duration(median(times)), str(median(counts)), f"{plain:.5f}"]
    return [case.title, str(target), *ours, faster.name.split()[-1], duration(theirs)]
