"""Error against time, one panel a case."""

import math
from pathlib import Path
from typing import Any

from . import rules
from .rules import Run
from .tables import Record

OUR_COLOUR = "#d62728"
LIBRARY_COLOURS = {
    "PLANC": "#0072b2",
    "TensorLy": "#009e73",
    "Tucker + TensorLy": "#e69f00",
    "tensortools": "#8d62c4",
    "GenTen": "#8c564b",
    "pyttb": "#555555",
}


def draw(records: list[Record], path: Path) -> None:
    from matplotlib.figure import Figure

    columns = min(3, len(records))
    rows = math.ceil(len(records) / columns)
    figure = Figure(figsize=(max(8, 4 * columns), 2.7 * rows + 1.1), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    legend: dict[str, Any] = {}
    for panel, record in zip(panels, records, strict=False):
        _draw_case(panel, record)
        handles, labels = panel.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    for panel in panels[len(records) :]:
        panel.remove()
    figure.supxlabel("seconds (each library's best solver, and its median seed)", fontsize=10)
    figure.supylabel("error above the target", fontsize=10)
    figure.legend(
        legend.values(), legend, loc="outside upper center", ncols=4, frameon=False, fontsize=9
    )
    figure.savefig(path, dpi=130)


def _draw_case(panel: Any, record: Record) -> None:
    from matplotlib.ticker import NullFormatter

    target = rules.target_error(record["peers"])

    def curve(run: Run, **style: Any) -> None:
        known = [i for i, error in enumerate(run["errors"]) if error is not None]
        excess = [100 * (run["errors"][i] / target - 1) for i in known]
        panel.plot([run["seconds"][i] for i in known], excess, **style)

    title = record["case"]["title"]
    fastest = rules.fastest_peer(record["peers"], target)
    theirs = rules.median_time(record["peers"][fastest], target)
    if "ours" in record:
        label = "ascpd, default call (its own history)"
        calls = sorted(record["ours"]["default"], key=lambda run: run["total"])
        curve(calls[len(calls) // 2], color=OUR_COLOUR, linewidth=2.2, label=label, zorder=3)
        ours = rules.our_time(record["ours"]["to_target"], target)
        label = "ascpd, whole call to the target"
        panel.plot(ours, 0, "o", color=OUR_COLOUR, mec="white", ms=8, label=label, zorder=4)
        verdict = f"{theirs / ours:.1f}×" if math.isfinite(ours) else "miss"
        panel.text(0.97, 0.88, verdict, transform=panel.transAxes, ha="right", weight="bold")

    def standing(runs: list[Run]) -> tuple[float, float]:
        return rules.median_time(runs, target), rules.median_error(runs)

    for library, colour in LIBRARY_COLOURS.items():
        solvers = {name: runs for name, runs in record["peers"].items() if name.startswith(library)}
        if solvers:
            ranked = sorted(min(solvers.values(), key=standing), key=lambda run: standing([run]))
            curve(ranked[(len(ranked) - 1) // 2], color=colour, linewidth=1.2, label=library)
        if fastest in solvers:
            panel.plot(theirs, 0, "o", color=colour, mec="white", ms=8, zorder=4)

    panel.axhline(0, color="black", linewidth=0.7, linestyle=":")
    panel.set_title(title, fontsize=10)
    panel.set_xscale("log")
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set_yscale("symlog", linthresh=1, linscale=0.7)
    panel.set_yticks([-10, -1, 0, 1, 10, 100], ["−10%", "−1%", "0", "1%", "10%", "100%"])
    panel.set_ylim(min(-1, 1.5 * panel.dataLim.ymin), 400)
    panel.tick_params(labelsize=8)
    panel.grid(alpha=0.2)
    panel.spines[["top", "right"]].set_visible(False)
