"""Compare PARAFAC2 with its peers, and time it on large sparse slices.

Each peer runs once from each seed until it stops or its time is up. The target is the lowest error
that any of them reached, plus 0.2%, and every program is timed to that target. A peer that never
gets there is charged the time it had, which is marked with ">".
"""

import argparse
import contextlib
import importlib.util
import os
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from peers.environment import describe
from scipy import sparse

import ascpd

MARGIN = 1.002
FEASIBLE = 1e-3  # the gap up to which an error of MatCoupLy's counts
clock = time.perf_counter

# The seconds before its first iteration and in all, and the error after each.
Trace = tuple[float, float, list[float]]


class Case(NamedTuple):
    title: str
    slices: list[np.ndarray]
    rank: int
    nonnegative: list[int]  # the modes


def drifting_peaks() -> list[np.ndarray]:
    rng, times = np.random.default_rng(0), np.arange(150)[:, None]
    spectra, slices = rng.random((120, 4)) ** 3, []
    for _ in range(20):
        peaks = np.exp(-0.5 * ((times - np.array([45, 60, 80, 95]) - rng.normal(0, 6)) / 7) ** 2)
        slices.append(peaks * (0.2 + rng.random(4)) @ spectra.T + rng.normal(0, 0.01, (150, 120)))
    return slices


def cases(folder: Path | None) -> Iterator[Case]:
    if folder is None:
        from matcouply.data import get_bike_data

        bike = [get_bike_data()[city].to_numpy() for city in ("oslo", "trondheim", "bergen")]
        found = {"peaks": drifting_peaks(), "bike": bike}
    else:
        found = {}
        for name in ("tea", "lcms", "etch", "bike"):
            file = np.load(folder / "ragged" / f"{name}.npz")
            found[name] = np.split(file["rows"], np.cumsum(file["lengths"])[:-1])
            if "faulty" in file:
                pairs = zip(found[name], file["faulty"], strict=True)
                sound = [x.astype(float) for x, faulty in pairs if len(x) > 50 and not faulty]
                rows = np.concatenate(sound)
                found[name] = [(x - rows.mean(axis=0)) / rows.std(axis=0) for x in sound]
        found["eeg"] = list(np.load(folder / "dense" / "eeg.npz")["X"].transpose(0, 2, 1))
    found = {name: [np.array(x, float, order="C") for x in given] for name, given in found.items()}
    for name, slices in found.items():
        rank = {"lcms": 6, "etch": 3, "eeg": 5}.get(name, 4)
        yield Case(name, slices, rank, [0] if name in ("etch", "eeg") else [0, 2])
    for name in found.keys() & {"peaks", "tea", "bike"}:
        yield Case(f"{name}, all nonnegative", found[name], 4, [0, 1, 2])


def tensorly(case: Case, seed: int, iterations: int) -> Trace:
    from tensorly.decomposition import parafac2
    from tensorly.preprocessing import svd_compress_tensor_slices

    began = clock()
    slices, _ = svd_compress_tensor_slices(case.slices)
    setup = clock() - began
    _, errors = parafac2(
        slices, case.rank, iterations, nn_modes=case.nonnegative, random_state=seed,
        return_errors=True, linesearch=True,
    )  # fmt: skip
    return setup, clock() - began, errors


def matcouply(case: Case, seed: int, iterations: int) -> Trace:
    from matcouply.decomposition import parafac2_aoadmm

    began = clock()
    _, log = parafac2_aoadmm(
        case.slices, case.rank, n_iter_max=iterations, random_state=seed, return_errors=True,
        non_negative=dict.fromkeys(case.nonnegative, True),
    )  # fmt: skip
    seconds = clock() - began
    gaps = [max(gap for mode in row for gap in mode) for row in log.feasibility_gaps]
    errors = zip(log.rec_errors, gaps, strict=True)
    return 0, seconds, [error if gap <= FEASIBLE else np.inf for error, gap in errors][1:]


def pf2(case: Case, seed: int, iterations: int) -> Trace:
    from anndata import AnnData
    from parafac2.parafac2 import parafac2_nd

    data = AnnData(np.concatenate(case.slices))
    lengths = list(map(len, case.slices))
    data.obs["condition_unique_idxs"] = np.repeat(np.arange(len(lengths)), lengths)
    began, rows = clock(), []
    parafac2_nd(
        data, case.rank, iterations, tol=1e-9, random_state=seed,
        callback=lambda _, error, __: rows.append((clock() - began, error**0.5)),
    )  # fmt: skip
    return rows[0][0], rows[-1][0], [error for _, error in rows]


def peers_of(case: Case) -> dict[str, Callable[[Case, int, int], Trace]]:
    """TensorLy cannot constrain the profiles, and the parafac2 package constrains nothing."""
    able = {"matcouply": matcouply}
    able |= {"tensorly": tensorly} if 1 not in case.nonnegative else {}
    able |= {"parafac2": pf2} if case.nonnegative == [0] else {}
    return {name: peer for name, peer in able.items() if importlib.util.find_spec(name)}


def traces(peer: Callable[..., Trace], case: Case, seeds: int, seconds: float) -> list[Trace]:
    """A seed on which the peer crashes gives way to the next."""
    found: list[Trace] = []
    for seed in range(seeds + 5):
        with contextlib.suppress(np.linalg.LinAlgError):
            peer(case, seed, 1)  # imports and compiles
            setup, total, errors = peer(case, seed, 5)
            iterations = np.clip(seconds * len(errors) / max(total - setup, 1e-6), 10, 2000)
            found.append(peer(case, seed, int(iterations)))
        if len(found) == seeds:
            break
    return found


def time_to(target: float, trace: Trace) -> tuple[float, bool]:
    setup, total, errors = trace
    there = np.flatnonzero(np.array(errors) <= target)
    share = (there[0] + 1) / len(errors) if len(there) else 1
    return setup + share * (total - setup), not len(there)


def ours(case: Case, seed: int, **options: object) -> tuple[float, float]:
    constraint = dict.fromkeys(case.nonnegative, "nonnegative")
    began = clock()
    result = ascpd.parafac2(
        case.slices, case.rank, constraint=constraint, random_state=seed, progress=False, **options
    )
    return clock() - began, result.relative_error


def race(case: Case, seeds: int, seconds: float) -> float:
    found = {name: traces(peer, case, seeds, seconds) for name, peer in peers_of(case).items()}
    default_time, default = np.median([ours(case, seed) for seed in range(5)], axis=0)
    best = min(min(errors) for runs in found.values() for *_, errors in runs)
    target = MARGIN * (best if np.isfinite(best) else default)
    runs = [ours(case, seed, target_error=target) for seed in range(5)]
    own = statistics.median(seconds if error <= target else np.inf for seconds, error in runs)
    times = {
        n: sorted(time_to(target, t) for t in ts)[len(ts) // 2] for n, ts in found.items() if ts
    }
    cells = ", ".join(f"{n} {'>' * missed}{1000 * t:.0f} ms" for n, (t, missed) in times.items())
    # A peer that stopped short of the target has not beaten one that arrived.
    arrived = [t for t, missed in times.values() if not missed]
    ratio = min(arrived or [t for t, _ in times.values()]) / own
    print(
        f"| {case.title} | {default:.6f} in {1000 * default_time:.0f} ms | {best:.6f} | "
        f"{1000 * own:.1f} ms | {cells} | {ratio:.0f}× |",
        flush=True,
    )
    return ratio


def cells(rows: int) -> list[sparse.csr_array]:
    """100 slices of 2000 columns, with 40 counts a row from one of 20 programs."""
    rng, slices = np.random.default_rng(0), []
    programs = rng.integers(2000, size=(20, 150))
    for _ in range(100):
        kinds = rng.choice(20, rows // 100, p=rng.dirichlet(np.full(20, 5)))
        columns = programs[kinds[:, None], rng.integers(150, size=(len(kinds), 40))].ravel()
        places = np.repeat(np.arange(len(kinds)), 40), columns
        slices.append(sparse.csr_array((np.ones(len(columns)), places), (len(kinds), 2000)))
    return slices


def growth() -> None:
    print("\n| sparse rows | seconds | iterations | error |\n" + "| --- " * 4 + "|")
    for rows in (10**5, 10**6):
        slices, began = cells(rows), clock()
        result = ascpd.parafac2(slices, 20, random_state=0, progress=False)
        print(
            f"| {rows:,} | {clock() - began:.2f} | {result.n_iter} | {result.relative_error:.5f} |"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with ragged/ and dense/eeg.npz")
    parser.add_argument("--seeds", type=int, default=3, help="for each peer; 0 skips the race")
    parser.add_argument("--seconds", type=float, default=2.5, help="for each run of a peer")
    parser.add_argument(
        "--process-time", action="store_true", help="for one thread on a busy machine"
    )
    arguments = parser.parse_args()
    clock = time.process_time if arguments.process_time else clock
    os.environ["CI"] = "1"  # which hides the progress bars of the parafac2 package
    warnings.simplefilter("ignore")
    print(describe())
    if arguments.seeds:
        print("\n| case | default fit | best peer's error | ascpd to it | peers to it | gain |")
        print("| --- " * 6 + "|")
        gains = {
            case.title: race(case, arguments.seeds, arguments.seconds)
            for case in cases(arguments.data)
        }
        for shaped, title in enumerate(("free profiles", "nonnegative profiles")):
            chosen = [gain for name, gain in gains.items() if ("," in name) == shaped]
            print(f"\nGeometric mean, {title}: {np.exp(np.mean(np.log(chosen))):.0f}×")
    growth()
