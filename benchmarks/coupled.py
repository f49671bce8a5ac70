"""Compare coupled fits with their peers, and tied fits with untied ones.

A peer runs for more and more iterations until it stops by itself or its time is up. The target is
its lowest error, plus 0.2%, and both programs are timed to it. tensorpack is the Meyer lab's, from
github.com/meyer-lab/tensorpack; the package of that name on PyPI is another.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from peers.environment import describe

import ascpd

MARGIN = 1.002
SEEDS = range(5)
clock = time.perf_counter


class Pair(NamedTuple):
    title: str
    tensor: np.ndarray
    matrix: np.ndarray
    rank: int
    lowest: float = np.nan  # the lowest error that is known


class Symmetric(NamedTuple):
    title: str
    tensor: Any
    tied: tuple[int, ...]
    rank: int
    lowest: float = np.nan


def dense(*factors: np.ndarray) -> np.ndarray:
    letters = "ijk"[: len(factors)]
    return np.einsum(",".join(f"{x}r" for x in letters) + f"->{letters}", *factors, optimize=True)


def noisy(tensor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return tensor + 0.1 * tensor.std() * rng.standard_normal(tensor.shape)


def connectomes(folder: Path) -> np.ndarray:
    upper = np.log1p(np.load(folder / "coupled" / "mice.npz")["upper"])
    tensor, (rows, columns) = np.zeros((32, 332, 332)), np.triu_indices(332, 1)
    tensor[:, rows, columns] = tensor[:, columns, rows] = upper
    return tensor


def pairs(folder: Path | None) -> Iterator[Pair]:
    if folder is None:
        rng = np.random.default_rng(0)
        scores, *others, own = (rng.random((length, 8)) for length in (120, 100, 80, 40))
        yield Pair("planted", noisy(dense(scores, *others), rng), noisy(dense(scores, own), rng), 8)
        return
    file = np.load(folder / "coupled" / "serology.npz")
    yield Pair("serology", file["binding"].astype(float), file["glycans"].astype(float), 6, 0.61063)
    anatomy = np.load(folder / "coupled" / "mice.npz")["anatomy"].reshape(32, -1).astype(float)
    anatomy = (anatomy - anatomy.mean(axis=0)) / anatomy.std(axis=0)
    yield Pair("mice", connectomes(folder), anatomy, 10)


def symmetric(folder: Path | None) -> Iterator[Symmetric]:
    rng = np.random.default_rng(0)
    for count, length, rank in ((200, 200, 10), (60, 20, 40)):
        slices, nodes = rng.standard_normal((count, rank)), rng.standard_normal((length, rank))
        tensor = noisy(dense(slices, nodes, nodes), rng)
        yield Symmetric(f"planted {tensor.shape}", tensor + tensor.swapaxes(1, 2), (1, 2), rank)
    yield Symmetric("fully symmetric", noisy(dense(nodes, nodes, nodes), rng), (0, 1, 2), rank)
    if folder is not None:
        yield Symmetric("mice", connectomes(folder), (1, 2), 15, 0.317668)
        integrals = np.load(folder / "coupled" / "integrals.npz")["X"]
        yield Symmetric("integrals", integrals, (1, 2), 150, 0.034896)
        file = np.load(folder / "sparse" / "school.npz")
        contacts = ascpd.SparseTensor(file["indices"], file["values"], file["shape"])
        yield Symmetric("school", contacts, (0, 1), 12)


def timed(fit: Callable[..., Any], *given: Any, **options: Any) -> tuple[float, Any]:
    began = clock()
    result = fit(*given, **options)
    return clock() - began, result


def tensorly(case: Pair, iterations: int) -> tuple[np.ndarray, np.ndarray]:
    from tensorly.decomposition._cmtf_als import coupled_matrix_tensor_3d_factorization as fit

    tensor, matrix, _ = fit(case.tensor, case.matrix, case.rank, "random", iterations)
    return dense(*tensor.factors), dense(*matrix.factors)


def tensorpack(case: Pair, iterations: int) -> tuple[np.ndarray, np.ndarray]:
    from tensorpack.cmtf import buildMat, perform_CMTF

    model = perform_CMTF(case.tensor, case.matrix, case.rank, maxiter=iterations, progress=False)
    return dense(model.factors[0] * model.weights, *model.factors[1:]), buildMat(model)


def trace(peer: Callable[..., Any], case: Pair, seconds: float) -> list[tuple[float, float]]:
    """The time and the error of runs that grow by half."""
    energy, runs, iterations = np.nansum(case.tensor**2) + np.nansum(case.matrix**2), [], 2
    while sum(taken for taken, _ in runs) < seconds and iterations < 5000:
        np.random.seed(0)  # noqa: NPY002
        taken, (tensor, matrix) = timed(peer, case, iterations)
        squares = np.nansum((case.tensor - tensor) ** 2) + np.nansum((case.matrix - matrix) ** 2)
        runs.append((taken, float(np.sqrt(squares / energy))))
        if len(runs) > 1 and runs[-1][1] == runs[-2][1]:
            break
        iterations += iterations // 2
    return runs


def race(case: Pair, seconds: float) -> None:
    blocks = {"tensor": (("s", "a", "b"), case.tensor), "matrix": (("s", "c"), case.matrix)}

    def ours(**options: Any) -> tuple[float, float]:
        options |= {"block_weights": None, "progress": False}
        runs = [timed(ascpd.couple, blocks, case.rank, random_state=s, **options) for s in SEEDS]
        target = options.get("target_error", np.inf)
        times = [taken if result.relative_error <= target else np.inf for taken, result in runs]
        return statistics.median(times), statistics.median(r.relative_error for _, r in runs)

    taken, error = ours()
    default = f"{error:.6f}{excess(error, case.lowest)} in {1000 * taken:.0f} ms"
    for peer in (tensorpack, tensorly)[: 1 if np.isnan(case.tensor).any() else 2]:
        try:
            runs = trace(peer, case, seconds)
        except (ImportError, MemoryError) as failure:
            print(f"| {case.title} | {default} | {peer.__name__}: {type(failure).__name__} | | | |")
            continue
        best = min(error for _, error in runs)
        theirs = next(taken for taken, error in runs if error <= MARGIN * best)
        own = ours(target_error=MARGIN * best)[0]
        print(
            f"| {case.title} | {default} | {peer.__name__} {best:.6f} | {1000 * theirs:.0f} ms | "
            f"{1000 * own:.1f} ms | {theirs / own:.0f}× |",
            flush=True,
        )


def excess(error: float, lowest: float) -> str:
    return "" if np.isnan(lowest) else f" ({error / lowest - 1:+.2%})"


def tie(case: Symmetric) -> None:
    cells = []
    for tied in (None, [case.tied]):
        options = {"tied": tied, "progress": False}
        runs = [
            timed(ascpd.decompose, case.tensor, case.rank, random_state=s, **options) for s in SEEDS
        ]
        cells.append(np.median([(taken, result.relative_error) for taken, result in runs], axis=0))
    (plain_time, plain), (taken, error) = cells
    print(
        f"| {case.title} | {case.rank} | {plain:.6f} in {1000 * plain_time:.0f} ms | {error:.6f}"
        f"{excess(error, case.lowest)} in {1000 * taken:.0f} ms | {taken / plain_time:.2f} |",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with coupled/ and sparse/school.npz")
    parser.add_argument("--seconds", type=float, default=30, help="for each peer; 0 skips the race")
    parser.add_argument(
        "--process-time", action="store_true", help="for one thread on a busy machine"
    )
    arguments = parser.parse_args()
    clock = time.process_time if arguments.process_time else clock
    warnings.simplefilter("ignore")
    print(describe())
    if arguments.seconds:
        print("\n| case | default fit | peer's error | peer to it | ascpd to it | gain |")
        print("| --- " * 6 + "|")
        for pair in pairs(arguments.data):
            race(pair, arguments.seconds)
    print("\n| case | rank | untied | tied | ratio of times |\n" + "| --- " * 5 + "|")
    for case in symmetric(arguments.data):
        tie(case)
