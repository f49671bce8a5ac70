"""The CP-APR of ALTO and of SparTen. Their clocks leave out reading the file and judging fits."""

import math
import os
import re
import subprocess
from pathlib import Path

import numpy as np
from lists.rivals import NUMBER, output_of, write_frostt
from peers.rules import TARGET_MARGIN, Run
from peers.scoring import Model, as_model

from .cases import RANK
from .job import Job

TRIAL_ITERATIONS = 4
BRACKET = 1.5


def alto(job: Job, program: Path, scratch: Path, best_rival: float, inner: int) -> Run:
    """It prints only its last loss, so it is run again for fewer iterations to find the target."""
    file, errors = scratch / "alto.tns", {}
    write_frostt(job.judge.tensor, file)

    def fit(iterations: int, rank: int = RANK) -> tuple[float, float, float]:
        options = ["-r", rank, "-m", iterations, "-n", inner, "-e", 1e-300, "-x", job.seed + 1]
        output = output_of(program, "-i", file, "-l", "apr", *options)
        setup = sum(map(float, re.findall(rf"ALTO: \w+ time = {NUMBER}", output)))
        fitting, likelihood = (
            float(re.findall(rf"{label} += {NUMBER}", output)[0])
            for label in ("main iteration time", "Final log-likelihood")
        )
        return setup, fitting, job.judge.offset - likelihood

    # It writes no model, but the best one of rank 1 is known, and takes one iteration.
    job.judge.check("ALTO", fit(1, rank=1)[2], job.judge(_independence(job)), 1e-4)
    setup, fitting, errors[TRIAL_ITERATIONS] = fit(TRIAL_ITERATIONS)
    low = TRIAL_ITERATIONS
    high = most = max(low + 1, round(low * job.cap / fitting))
    setup, fitting, errors[most] = fit(most)
    target = TARGET_MARGIN * min(best_rival, errors[most])
    while errors[high] <= target and high > BRACKET * low:
        middle = max(round(math.sqrt(low * high)), high // 3)  # It is seldom there much sooner.
        errors[middle] = fit(middle)[2]
        low, high = (low, middle) if errors[middle] <= target else (middle, high)
    known, every = np.array(sorted(errors)), np.arange(TRIAL_ITERATIONS, most + 1)
    # Between two runs, the loss is taken to fall as 1 / iterations.
    between = np.interp(-1 / every, -1 / known, [errors[count] for count in known])
    seconds = setup + fitting * every / most
    return {"seconds": seconds.tolist(), "errors": between.tolist(), "total": setup + fitting}


def sparten(job: Job, program: Path, scratch: Path, method: str, inner: int, **more: str) -> Run:
    file, model = scratch / "sparten.tns", scratch / "model.txt"
    tensor = job.judge.tensor
    write_frostt(tensor, file)
    sizes = f"{len(tensor.shape)}\n{' '.join(map(str, tensor.shape))}\n{len(tensor.values)}"
    file.write_text(f"sptensor\n{sizes}\n{file.read_text()}")
    options = {"input": file, "rank": RANK, "seed": job.seed + 1, "method": method}
    options |= {"maxinneriters": inner, **more}
    flags = [(f"--{name.replace('_', '-')}", str(value)) for name, value in options.items()]
    command = [str(program), *(word for flag in flags for word in flag)]

    def fit(*last_flags: str) -> Run:
        run: Run = {"seconds": [], "errors": []}
        settings = {"OMP_PROC_BIND": "spread", "OMP_PLACES": "threads"} | os.environ
        with subprocess.Popen(
            [*command, *last_flags], stdout=subprocess.PIPE, text=True, env=settings
        ) as process:
            for line in process.stdout:
                if row := re.match(rf" *\d+ +{NUMBER} +{NUMBER} +{NUMBER}", line):
                    run["errors"].append(job.judge.offset - float(row[2]))
                    run["seconds"].append(float(row[3]))
                    if run["seconds"][-1] > job.cap and "--output" not in last_flags:
                        process.terminate()  # It has no time limit.
                        break
        if not run["seconds"]:
            raise RuntimeError(f"SparTen printed no iteration, and ended with {process.returncode}")
        return run | {"total": run["seconds"][-1]}

    reported = fit("--maxiters", "2", "--output", str(model))["errors"][-1]
    job.judge.check("SparTen", reported, job.judge(_read_ktensor(model)), 1e-4)
    return fit("--maxiters", "100000")


def _independence(job: Job) -> Model:
    tensor = job.judge.tensor
    total = tensor.values.sum()
    margins = [
        np.bincount(index, tensor.values, length)[:, None] / total
        for index, length in zip(tensor.indices.T, tensor.shape, strict=True)
    ]
    return as_model(total, margins)


def _read_ktensor(path: Path) -> Model:
    head, *matrices = (part.split() for part in path.read_text().split("matrix"))
    factors = [np.array(words[3:], float).reshape(-1, RANK) for words in matrices]
    return as_model(np.array(head[-RANK:], float), factors)
