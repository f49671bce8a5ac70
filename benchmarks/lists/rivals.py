"""GenTen, SPLATT and ALTO. A run's clock counts their set-up, but not the reading of the file."""

import logging
import math
import os
import re
import subprocess
import time
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
from peers.rules import Run

import ascpd

from .cases import RANK, relative_error

NUMBER = r"([-+.\de]+)"


def write_frostt(tensor: ascpd.SparseTensor, path: Path) -> None:
    columns = [*(tensor.indices.T.astype(np.int64) + 1).tolist(), tensor.values.tolist()]
    line = " ".join(["{}"] * len(columns)) + "\n"
    path.write_text("".join(map(line.format, *columns)))


def splatt(program: Path, file: Path, seed: int, iterations: int, *flags: str) -> Run:
    """Its defaults, but for the stopping rule. The branch with constraints prints the error."""
    options = ["-r", RANK, "-i", iterations, "--tol", 0, "--seed", seed + 1, "--nowrite", "-v"]
    output = output_of(program, "cpd", file, *options, *flags)
    rows = re.findall(rf"its = +\d+ \({NUMBER}s\) +(fit|rel-err) = {NUMBER}", output)
    total, fitting, reading = (
        float(re.findall(rf"^ +{timer} +{NUMBER}s", output, re.MULTILINE)[0])
        for timer in ("TOTAL", "CPD", "IO")
    )
    # An iteration's time is printed to the millisecond, so their sum is taken from the timer.
    ends = np.cumsum([float(row[0]) for row in rows])
    seconds = total - reading - fitting + ends * fitting / ends[-1]
    errors = [1 - float(number) if kind == "fit" else float(number) for _, kind, number in rows]
    return _run(seed, seconds, errors)


def alto(program: Path, file: Path, seed: int, iterations: int) -> Run:
    options = ["-l", "als", "-r", RANK, "-m", iterations, "-e", 1e-300, "-x", seed + 1]
    output = output_of(program, "-i", file, *options)
    setup = sum(map(float, re.findall(rf"ALTO: \w+ time = {NUMBER}", output)))
    rows = np.array(re.findall(rf"it: \d+\s+fit: {NUMBER}.*MTTKRP\): {NUMBER}", output), float)
    return _run(seed, setup + np.cumsum(rows[:, 1]), 1 - rows[:, 0])


def genten(process: Executor, tensor: ascpd.SparseTensor, seed: int, iterations: int) -> Run:
    """In another process, since it binds its threads to the cores."""
    return process.submit(_genten, tensor, seed, iterations).result()


def _genten(tensor: ascpd.SparseTensor, seed: int, iterations: int) -> Run:
    os.environ.setdefault("OMP_PROC_BIND", "spread")  # Kokkos asks for both
    os.environ.setdefault("OMP_PLACES", "threads")
    logging.disable(logging.WARNING)
    import pygenten
    import pyttb

    listed = pyttb.sptensor(tensor.indices.astype(np.int64), tensor.values[:, None], tensor.shape)
    own = pygenten.make_gt_sptensor(listed, copy=True)
    options = {"mttkrp_method": pygenten.MttkrpPerm, "printitn": 0, "tol": 0.0}
    started = time.perf_counter()
    fit, _, history = pygenten.cp_als(own, rank=RANK, maxiters=iterations, seed=seed + 1, **options)
    setup = max(0.0, time.perf_counter() - started - history.lastEntry().cum_time)
    steps = [history[i] for i in range(1, history.size() - 1)]  # less the start and a repeat
    errors = [1 - step.fit for step in steps]
    exact = relative_error(tensor, np.array(fit.weights), list(map(np.array, fit.factor_matrices)))
    if not math.isclose(errors[-1], exact, rel_tol=1e-5):
        raise RuntimeError(f"GenTen reports an error of {errors[-1]}, but it is {exact}")
    return _run(seed, [setup + step.cum_time for step in steps], errors)


def output_of(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True)
    return done.stdout


def _run(seed: int, seconds: object, errors: object) -> Run:
    return {"seed": seed, "seconds": list(map(float, seconds)), "errors": list(map(float, errors))}
