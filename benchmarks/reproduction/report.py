"""An experiment's saved trials, as a figure and as the numbers behind the paper's claims."""

from pathlib import Path
from typing import Any

import numpy as np

from reproduction.experiments import PLAIN, Experiment

Record = dict[str, Any]  # "experiment", "trials", "workers" and "machine"


def curves(record: Record, key: str) -> dict[str, np.ndarray]:
    """For each method, trials by iterations. A fit that ended early keeps its last value."""
    length, trials = record["experiment"]["iterations"], record["trials"]
    return {
        label: np.array([(t[label][key] + t[label][key][-1:] * length)[:length] for t in trials])
        for label in trials[0]
    }


def claims(experiment: Experiment) -> list[tuple[str, str]]:
    """The pairs (better, worse) that the paper reports."""
    if experiment.snr == 10:
        duel = ("AdaCPD", "ASCPD") if experiment.batch == 100 else ("ASCPD", "AdaCPD")
        return [("NALS", "AdaCPD"), ("NALS", "ASCPD"), ("NALS", PLAIN), duel]
    pairs = [("ASCPD", "NALS"), ("ASCPD", "AdaCPD"), ("ASCPD", PLAIN)]
    return [*pairs, (PLAIN, "AdaCPD")] if experiment.snr == 30 else pairs


def summary(record: Record) -> str:
    experiment, trials = Experiment(**record["experiment"]), len(record["trials"])
    errors, seconds = curves(record, "errors"), curves(record, "seconds")
    last = experiment.iterations
    shown = sorted({k for k in (1, 2, 5, 10, 20, 40, last) if k <= last})
    lines = [f"\n{experiment.title}: mean relative error of {trials} trials"]
    lines.append(f"{'':24}{''.join(f'k = {k}'.rjust(9) for k in shown)}  last sd  seconds")
    for label, values in errors.items():
        means = "".join(f"{values[:, k - 1].mean():9.5f}" for k in shown)
        lines.append(
            f"{label:24}{means}{values[:, -1].std():9.5f}{seconds[label][:, -1].mean():9.2f}"
        )
    for better, worse in claims(experiment):
        gap = errors[worse] - errors[better]
        hedge = ' "in some cases"' if better == PLAIN else ""
        lines.append(
            f"  paper: {better} beats {worse}{hedge}. Here at k = {last} in "
            f"{np.sum(gap[:, -1] > 0)} of {trials} trials, and on average at "
            f"{np.sum(gap.mean(axis=0) > 0)} of {last} iterations"
        )
    return "\n".join(lines)


def draw(record: Record, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

    experiment = Experiment(**record["experiment"])
    errors, seconds = curves(record, "errors"), curves(record, "seconds")
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    by_iteration, by_time = figure.subplots(1, 2, sharey=True)
    iterations = np.arange(1, experiment.iterations + 1)
    for n, (label, values) in enumerate(errors.items()):
        style = {"color": f"C{n}", "marker": "osD^v*"[n], "markersize": 4, "label": label}
        for axes, x in ((by_iteration, iterations), (by_time, seconds[label].mean(axis=0))):
            axes.plot(x, values.mean(axis=0), **style)
            axes.fill_between(x, values.min(0), values.max(0), color=f"C{n}", alpha=0.15, lw=0)
    low, high = by_iteration.get_ylim()
    if high > 3 * low:
        by_iteration.set_yscale("log")
        by_iteration.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 7)))
        by_iteration.yaxis.set_major_formatter(ScalarFormatter())
        by_iteration.yaxis.set_minor_formatter(NullFormatter())
    by_iteration.xaxis.set_major_locator(MaxNLocator(integer=True))
    by_iteration.set(xlabel="full iterations", ylabel="relative error")
    by_time.set(xlabel="seconds", xlim=(0, None))
    by_time.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    for axes in (by_iteration, by_time):
        axes.grid(alpha=0.3)
    settings = experiment.methods()
    figure.suptitle(experiment.title)
    figure.supxlabel(
        f"Mean and range of {len(record['trials'])} trials, each on one thread, "
        f"{record['workers']} at a time; float64; C {settings['ASCPD'].condition:g}, "
        f"η {settings['AdaCPD'].eta:g}. Times include set-up and the error's tracking.\n"
        "The published methods share a start uniform on [0, 1]. "
        "auto takes its own start, and its iterations are of its own size.",
        fontsize=8,
    )
    figure.savefig(path, dpi=110)
