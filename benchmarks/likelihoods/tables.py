"""The races in Markdown."""

import math
from statistics import geometric_mean, median, median_low
from typing import Any

from peers import rules
from peers.rules import Run

Record = dict[str, Any]
"""One case: `peers` has a list of runs for each library, and `ours` is there once ascpd has run."""

GENERAL, CP_APR = ("pyttb", "GenTen"), ("ALTO", "SparTen")

RULES = """\
- The target is 1.002 × the lowest half-deviance that a peer reaches within its time cap. "Over"
  marks a peer that did not get there: it is charged the time that it ran, so the ratio is a bound.
- ascpd's time is that of a whole `decompose` call that a callback stops at the target, less the
  time spent in scoring. It is the median of five seeds, and a miss counts as infinite.
- Each peer runs at the settings that did best in trials on that tensor. pyttb and GenTen also get a
  start with the data's mean, and pyttb's Adam a quicker sampler than its own.
- Half-deviances are computed from the factors. Those in GenTen's and SparTen's histories are
  checked so at one iteration. ALTO writes no model: it is checked at rank 1, and its time is
  interpolated between runs of different lengths.
- Where a half-deviance is estimated, all are scored on one stratified sample of the zeros, and
  ascpd must be below the target by two standard errors.
- GenTen has no logit link. Its Bernoulli model is of the odds, with nonnegative factors.
"""


def markdown(rows: list[list[str]]) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def peer_time(runs: list[Run], target: float) -> tuple[float, bool]:
    """The time to the target, and whether that is only a lower bound."""
    seconds = rules.median_time(runs, target)
    if math.isfinite(seconds):
        return seconds, False
    return median_low(min(run["total"], rules.time_to(run, target)) for run in runs), True


def times(records: dict[str, Record]) -> str:
    names = _libraries(records)
    groups = [found for group in (GENERAL, CP_APR) if (found := [n for n in group if n in names])]
    ratios: list[list[tuple[float, bool]]] = [[] for _ in groups]
    rows = [["tensor", "ascpd", *names, *(f"against {' or '.join(group)}" for group in groups)]]
    for title, record in records.items():
        target = rules.target_error(record["peers"])
        ours = rules.our_time(record["ours"]["to_target"], target)
        theirs = {name: peer_time(runs, target) for name, runs in record["peers"].items()}
        row = [title, "missed" if math.isinf(ours) else f"{ours:.3f} s"]
        row += [_figure(*theirs[name], ".2f", " s") if name in theirs else "" for name in names]
        for group, found in zip(groups, ratios, strict=True):
            if fastest := min((theirs[name] for name in group if name in theirs), default=None):
                found.append((fastest[0] / ours, fastest[1]))
            row.append(_ratio(found[-1:]) if fastest else "")
        rows.append(row)
    return markdown([*rows, ["geometric mean", "", *[""] * len(names), *map(_ratio, ratios)]])


def deviances(records: dict[str, Record]) -> str:
    names = _libraries(records)
    rows = [["tensor", "target", *names, "ascpd's default call"]]
    for title, record in records.items():
        peers, target = record["peers"], rules.target_error(record["peers"])
        row = [title + (" (estimated)" if record["estimated"] else ""), f"{target:,.0f}"]
        row += [_lowest(peers[name]) if name in peers else "" for name in names]
        rows.append([*row, _default(record["ours"]["default"], target) if "ours" in record else ""])
    return markdown(rows)


def _libraries(records: dict[str, Record]) -> list[str]:
    return [n for n in GENERAL + CP_APR if any(n in each["peers"] for each in records.values())]


def _default(runs: list[Run], target: float) -> str:
    error, doubt, total = (
        median(run[key] for run in runs) for key in ("error", "standard_error", "total")
    )
    figure = f"{error:,.0f}" + (f" ± {doubt:,.0f}" if doubt else "")
    above = error * rules.TARGET_MARGIN / target - 1
    ending = ", stopped at the cap" if any(run["cut"] for run in runs) else ""
    return f"{figure} ({above:+.2%} on the best peer) in {total:.2f} s{ending}"


def _lowest(runs: list[Run]) -> str:
    return f"{rules.median_error(runs):,.0f} ({runs[0]['solver']})"


def _figure(value: float, is_bound: bool, style: str, unit: str) -> str:
    return f"{'over ' if is_bound else ''}{value:{style}}{unit}"


def _ratio(ratios: list[tuple[float, bool]]) -> str:
    """Their geometric mean. A ratio of 0 is a miss, which is never averaged away."""
    reached = [each for each in ratios if each[0]]
    if not reached:
        return "lost"
    values, bounds = zip(*reached, strict=True)
    mean = _figure(geometric_mean(values), any(bounds), ".1f", "×")
    lost = len(ratios) - len(reached)
    return f"lost {lost} of {len(ratios)}; {mean} on the rest" if lost else mean
