"""Time the default Huber, Poisson, weighted and Bernoulli fits, beside another build of ascpd.

Each fit runs in a process of its own. Indian Pines comes from tensorly. The other jobs need
--data, a folder with dense/samson.npz, dense/hangzhou.npz, sparse/school.npz and sparse/uber.npz.
Huber fits are compared at the threshold of this build's fit, so their objectives are recomputed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import special

import ascpd

NONNEGATIVE = {"constraint": "nonnegative"}
JOBS = {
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


def tensor_of(name: str, folder: Path) -> np.ndarray | ascpd.SparseTensor:
    if name == "pines":
        from tensorly.datasets import load_indian_pines

        return np.asarray(load_indian_pines().tensor, float)
    stored = np.load(folder / f"{name}.npz")
    if "X" in stored:
        return stored["X"]
    return ascpd.SparseTensor(stored["indices"], 1.0 * (stored["values"] > 0), stored["shape"])


def fit(job: str, folder: Path, seed: int, path: str) -> None:
    name, rank, options = JOBS[job]
    tensor = tensor_of(name, folder)
    options = {key: value(tensor) if callable(value) else value for key, value in options.items()}
    began = time.perf_counter()
    result = ascpd.decompose(tensor, rank, random_state=seed, progress=False, **options)
    print(time.perf_counter() - began)
    result.save(path)


def measured(job: str, folder: Path, seed: int, build: Path | None) -> tuple[float, ascpd.CPResult]:
    environment = {**os.environ, **({"PYTHONPATH": str(build)} if build else {})}
    with tempfile.TemporaryDirectory() as scratch:
        path = str(Path(scratch, "model.npz"))
        command = [sys.executable, __file__, "--data", str(folder), "--fit", job, str(seed), path]
        seconds = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE)
        return float(seconds.stdout), ascpd.load_result(path)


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
    parser.add_argument("--fit", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.fit:
        fit(options.fit[0], options.data, int(options.fit[1]), options.fit[2])
        return
    if not options.other:
        parser.error("--other is required")
    print("| job | seconds | the other's | speed-up | objective |\n| --- | --- | --- | --- | --- |")
    for job, (name, _, _) in JOBS.items():
        if name != "pines" and not (options.data / f"{name}.npz").exists():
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
