"""The report in Markdown."""

import math
from collections.abc import Iterable
from statistics import median
from typing import Any

from . import rules
from .rules import Run

Record = dict[str, Any]
"""All that was measured on one case."""

RULES = """\
- The target is 1.002 × the lowest median error that a peer reaches in 100 iterations (three seeds).
  The peers' time is the soonest median time at which one of them gets there. Both ratios divide it
  by a whole `decompose` call, the median of five seeds: one with `target_error`, where a miss
  counts as infinite, and one with only the rank and the constraint.
- Each solver, start and precision counts as a peer of its own, so the best of them sets the time.
  A peer gets the data at the scale of its random start, in the memory order and precision that it
  uses, before its clock starts. ascpd gets the data as it is, and pays for any conversion.
- Each library has a process of its own, and every core. Imports and compilation are not timed, and
  a peer's clock stands still while it is watched.
- TensorLy's MTTKRP is replaced by one that does not copy the tensor, its SVD by one from the Gram
  matrix, and AO-ADMM's work arrays follow the data's precision. As shipped, it is slower.
- "Tucker +" compresses each mode to three times the rank by a truncated HOSVD, which is timed. It
  runs 75 iterations on the core and 25 on the tensor. It is left out if the core is over half of
  the tensor.
- PLANC runs as single-threaded MPI processes, in float64, on its own clock, which leaves out
  starting, reading and printing. Short untimed trials choose its order of modes, its grid of
  processes, its dimension tree and its OpenBLAS kernels. Its random start is fixed, so a seed
  shuffles the slices. PLANC, GenTen and tensortools have no SVD start.
- Errors are computed from the factors in float64. PLANC's and GenTen's come from their own
  histories, whose last entry is checked in that way unless the run was cut short.
- Memory is the peak resident size that a fit adds. Match is the factor match score between the
  run's last model and the true factors (1 is exact).
"""
SHORTCUTS = """\

These shortcuts save time, and `--exhaustive` turns them off. A peer that they drop might have
lowered the target or the peers' time.

- pyttb, GenTen, tensortools' ALS and TensorLy's randomised ALS run only below a million entries.
- A peer that can compute in float32 does. It runs in float64 too if it breaks down, or is the most
  accurate of them.
- A run is cut short once it has taken 2 s and 1.5 × the best time so far, unless its error is 0.1%
  below that of the most accurate peer after as many iterations. GenTen cannot be stopped.
- Further seeds go only to the most accurate peer, and to those that reach the target, or their own
  last 0.2%, within 1.5 × the best time. They end once the peer has used 10 s, or two seeds have
  both lost to one rival. Of two seeds, the better counts. Such a peer's runs that were cut short
  too early for the latest best time are run again. An SVD start is repeated only if it is fastest.
- On planted data a run stops within 0.02% of the error expected of the best possible fit, which
  can loosen the target by as much. Once a peer is there, others stop at 1.1 × the best time.
"""


def place(record: Record) -> tuple[bool, int, int]:
    """Real tensors come first, and small ones before large."""
    case = record["case"]
    return not case["real"], math.prod(case["shape"]), case["rank"]


def report(records: list[Record]) -> str:
    raced = [record for record in records if "ours" in record]
    parts = ["# ascpd against its peers", *_provenance(records)]
    for heading, real in (("## Real tensors", True), ("## Planted tensors", False)):
        if group := [record for record in raced if bool(record["case"]["real"]) == real]:
            parts += [heading, _headline(group)]
    if raced:
        parts += ["## The default call", _defaults(raced)]
    if any(record["ours"]["published"] for record in raced):
        parts += [
            "## Beside the published methods",
            "Default settings, one seed, a time limit. A miss shows how far above the target the "
            "fit ended, and when.",
            _published(raced),
        ]
    parts += ["## Every solver", "![Error against time](error_against_time.png)"]
    for record in records:
        case = record["case"]
        size = f"Shape {' × '.join(map(str, case['shape']))}, rank {case['rank']}"
        target = rules.target_error(record["peers"])
        layout = f" PLANC ran in {record['planc']}." if record["planc"] else ""
        parts += [f"### {case['title']}", f"{size}, target {target:.6f}.{layout}", _detail(record)]
    exhaustive = all(record["exhaustive"] for record in records)
    parts += ["## Rules", RULES + ("" if exhaustive else SHORTCUTS)]
    return "\n\n".join(parts)


def _provenance(records: list[Record]) -> list[str]:
    notes = [f"Measured on {place}." for place in sorted({r["environment"] for r in records})]
    if any(record["quick"] for record in records):
        notes.append("**Quick mode:** miniatures of the cases, which mostly measure overheads.")
    if without := [record["case"]["name"] for record in records if not record["planc"]]:
        notes.append(f"**PLANC was not run** (see `--planc`) on: {', '.join(without)}.")
    if rerun := [record["case"]["name"] for record in records if record.get("ours_rerun")]:
        notes.append(
            f"**ascpd was run later, against stored runs of the peers,** on: {', '.join(rerun)}."
        )
    return notes


def _headline(records: list[Record]) -> str:
    rows, ratios = [], []
    for record in records:
        peers, ours = record["peers"], record["ours"]
        target = rules.target_error(peers)
        peer = rules.fastest_peer(peers, target)
        theirs = rules.median_time(peers[peer], target)
        aimed = rules.our_time(ours["to_target"], target)
        default = median(run["total"] for run in ours["default"])
        error = median(run["error"] for run in ours["default"])
        excess = error / rules.median_error(peers[rules.most_accurate(peers)]) - 1
        ratios.append((theirs / aimed, theirs / default))
        rows.append(
            [record["case"]["title"], peer, duration(theirs)]
            + [duration(aimed), f"**{theirs / aimed:.1f}×**"]
            + [duration(default), f"**{theirs / default:.1f}×**", f"{excess:+.2%}"]
        )
    means = [f"**{math.prod(each) ** (1 / len(each)):.1f}×**" for each in zip(*ratios, strict=True)]
    rows.append([f"**Geometric mean of {len(rows)}**", "", "", "", means[0], "", means[1], ""])
    header = ["case", "fastest peer", "its time", "ascpd to the target", "speed-up"]
    return table([*header, "default call", "speed-up", "its error against the best peer's"], rows)


def _defaults(records: list[Record]) -> str:
    rows = []
    for record in records:
        runs = record["ours"]["default"]
        times, errors = (sorted(run[key] for run in runs) for key in ("total", "error"))
        converged = f"{sum(run['converged'] for run in runs)} of {len(runs)}"
        rows.append(
            [record["case"]["title"], f"{duration(times[0])} to {duration(times[-1])}"]
            + [f"{errors[0]:.5f} to {errors[-1]:.5f}", f"{rules.target_error(record['peers']):.5f}"]
            + [converged, _memory(runs), _match(runs)]
        )
    return table(["case", "time", "error", "target", "converged", "memory", "match"], rows)


def _published(records: list[Record]) -> str:
    def cell(run: Run | None, target: float) -> str:
        if run is None:
            return "–"
        if "failure" in run:
            return "raised an error"
        if run["error"] <= target:
            return duration(run["total"])
        return f"{run['error'] / target - 1:+.1%} at {duration(run['total'])}"

    methods = list(dict.fromkeys(m for record in records for m in record["ours"]["published"]))
    rows = []
    for record in records:
        target, ours = rules.target_error(record["peers"]), record["ours"]
        rows.append(
            [record["case"]["title"], duration(rules.our_time(ours["to_target"], target))]
            + [cell(ours["published"].get(method), target) for method in methods]
        )
    return table(["case", "auto", *methods], rows)


def _detail(record: Record) -> str:
    target = rules.target_error(record["peers"])

    def row(name: str, runs: list[Run], times: list[float], error: float) -> list[str]:
        hits = f"{sum(map(math.isfinite, times))} of {len(runs)}"
        each = ", ".join(map(duration, times))
        iterations = ", ".join(str(len(run["seconds"])) for run in runs)
        return [name, hits, each, f"{error:.6f}", iterations, _match(runs)]

    rows = []
    if "ours" in record:
        runs = record["ours"]["to_target"]
        times = [rules.our_time([run], target) for run in runs]
        rows.append(row("**ascpd**", runs, times, median(run["error"] for run in runs)))
    for name, runs in record["peers"].items():
        times = [rules.time_to(run, target) for run in runs]
        rows.append(row(name, runs, times, rules.median_error(runs)))
    header = ["solver", "seeds on target", "times", "median error", "iterations", "match"]
    return table(header, rows)


def duration(seconds: float) -> str:
    if math.isinf(seconds):
        return "miss"
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _memory(runs: list[Run]) -> str:
    if runs[0]["added_bytes"] is None:
        return "–"
    return f"{max(run['added_bytes'] for run in runs) / 1e6:.0f} MB"


def _match(runs: list[Run]) -> str:
    scores = [run["match"] for run in runs if run["match"] is not None]
    return f"{median(scores):.3f}" if scores else "–"


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
