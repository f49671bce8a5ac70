"""Time the default calls that users wait for, beside another build of ascpd.

Each fit runs in a process of its own. Indian Pines comes from tensorly. The other jobs need their
.npz file in the folder --data; docs/benchmarks.md says what each holds. Huber fits are compared at
the threshold of this build's fit, so their objectives are recomputed.
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

import numpy as np
from other_build import run_with
from scipy import special

import ascpd

NONNEGATIVE = {"constraint": "nonnegative"}
UNIMODAL = {"constraint": ["nonnegative", "nonnegative", "unimodal"]}
SMOOTH = {"constraint": ["nonnegative", "nonnegative", ascpd.constraints.Smooth(1e3)]}
JOBS = {
    "integrals 300": ("large/integrals", 300, {}),
    "conv 200": ("large/conv", 200, {}),
    "fashion 30": ("large/fashion", 30, NONNEGATIVE),
    "ocean 15": ("large/ocean", 15, {}),
    "words 25": ("sparse/words", 25, {}),
    "pines 100": ("pines", 100, NONNEGATIVE),
    "pines unimodal 10": ("pines", 10, UNIMODAL),
    "pines smooth 10": ("pines", 10, SMOOTH),
    "pines huber 10": ("pines", 10, {"loss": "huber", **NONNEGATIVE}),
    "pines huber 20": ("pines", 20, {"loss": "huber"}),
    "pines poisson 10": ("pines", 10, {"loss": "poisson"}),
    "pines poisson 20": ("pines", 20, {"loss": "poisson"}),
    "pines weights 10": ("pines", 10, {"entry_weights": np.reciprocal, **NONNEGATIVE}),
    "samson huber 6": ("dense/samson", 6, {"loss": "huber", **NONNEGATIVE}),
    "samson poisson 6": ("dense/samson", 6, {"loss": "poisson"}),
    "hangzhou poisson 6": ("dense/hangzhou", 6, {"loss": "poisson"}),
    "school bernoulli 10": ("sparse/school", 10, {"loss": "bernoulli"}),
    "uber bernoulli 10": ("sparse/uber", 10, {"loss": "bernoulli"}),
}


def tensor_of(name: str, folder: Path, binary: bool = False) -> np.ndarray | ascpd.SparseTensor:
    if name == "pines":
        from tensorly.datasets import load_indian_pines

        return np.asarray(load_indian_pines().tensor, float)
    stored = np.load(folder / f"{name}.npz")
    if "X" in stored:
        return stored["X"]
    values = 1.0 * (stored["values"] > 0) if binary else stored["values"]
    return ascpd.SparseTensor(stored["indices"], values, stored["shape"])


def fit(job: str, folder: Path, seed: int, path: str) -> None:
    name, rank, options = JOBS[job]
    tensor = tensor_of(name, folder, options.get("loss") == "bernoulli")
    options = {key: value(tensor) if callable(value) else value for key, value in options.items()}
    began = time.perf_counter()
    result = ascpd.decompose(tensor, rank, random_state=seed, progress=False, **options)
    print(time.perf_counter() - began)
    result.save(path)


def measured(job: str, folder: Path, seed: int, build: Path | None) -> tuple[float, ascpd.CPResult]:
    with tempfile.TemporaryDirectory() as scratch:
        path = str(Path(scratch, "model.npz"))
        seconds = run_with(build, __file__, "--data", str(folder), "--fit", job, str(seed), path)
        return float(seconds), ascpd.load_result(path)


def excess(job: str, folder: Path, ours: ascpd.CPResult, theirs: ascpd.CPResult) -> float:
    """Our objective over theirs, less 1."""
    if not isinstance(ours.loss, ascpd.losses.Huber):
        return ours.objective / theirs.objective - 1
    residuals = tensor_of(JOBS[job][0], folder) - theirs.to_tensor()
    return ours.objective / special.huber(ours.loss.threshold, residuals).sum() - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(), help="a folder of real tensors")
    parser.add_argument(
        "--other", type=Path, help="the folder that holds the other build's package"
    )
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--only", default="", help="a pattern that the jobs' names must hold")
    parser.add_argument("--fit", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.fit:
        fit(options.fit[0], options.data, int(options.fit[1]), options.fit[2])
        return
    if not options.other:
        parser.error("--other is required")
    print("| job | seconds | the other's | speed-up | objective |\n| --- | --- | --- | --- | --- |")
    for job, (name, _, _) in JOBS.items():
        is_there = name == "pines" or (options.data / f"{name}.npz").exists()
        if not (is_there and re.search(options.only, job)):
            continue
        rows = []
        for seed in range(options.seeds):
            runs = (measured(job, options.data, seed, build) for build in (None, options.other))
            seconds, results = zip(*runs, strict=True)
            rows.append([*seconds, excess(job, options.data, *results)])
        own, other, more = np.median(rows, axis=0)
        print(f"| {job} | {own:.2f} | {other:.2f} | {other / own:.1f} | {more:+.2%} |", flush=True)


if __name__ == "__main__":
    main()
