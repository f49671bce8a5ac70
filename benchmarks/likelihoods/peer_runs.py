"""Run a peer on a case, in a process of its own."""

import math
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from peers import rules
from peers.process import fresh_process
from peers.rules import Run, RunsByPeer

from . import programs
from .job import Job
from .settings import Setting


def measure(
    setting: Setting, job: Job, seeds: int, program: Path | None, rivals: RunsByPeer
) -> list[Run]:
    """`program` is that of a compiled peer."""
    runs = []
    with tempfile.TemporaryDirectory(prefix="ascpd-benchmark-") as scratch:
        options = setting.options | (
            {"program": program, "scratch": Path(scratch)} if program else {}
        )
        if setting.solve is programs.alto:
            options["best_rival"] = min(map(rules.median_error, rivals.values()), default=math.inf)
        with fresh_process() as process:
            for seed in range(seeds):
                run = process.submit(setting.solve, replace(job, seed=seed), **options).result()
                runs.append(run | {"solver": setting.solver, "options": setting.options})
                lowest = f"{rules.lowest_error(run):,.0f} in {run['total']:.1f} s"
                print(f"  {setting.library} {setting.solver}: {lowest}", file=sys.stderr)
    return runs
