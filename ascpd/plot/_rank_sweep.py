"""The table of a sweep over ranks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ascpd._model import link
from ascpd.plot import _canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("ranks", "relative_error", "held_out_error", "stability", "core_consistency")
_STABILITY = "stability across starts"
_HALVES = "split-half score"
_DOTS = {_STABILITY: "start_agreement", _HALVES: "split_scores"}


def rank_sweep(table: Any, *, figure: Figure | None = None) -> Figure:
    """Draw the measures of a sweep against rank, and mark the suggested rank.

    Small gray dots are single starts, or single splits. A dashed line is the held-out error of the
    samples' means. A measure that is unknown at every rank gets no panel. Core consistency has no
    lower bound, so negative values are drawn as triangles at zero. With weights or another loss,
    the held-out error has a panel of its own.

    Parameters
    ----------
    table
        The table of a rank sweep from `ascpd.diagnostics`.
    figure
        An empty figure to draw in, in place of a new one.
    """
    if not all(hasattr(table, name) for name in (*_COLUMNS, "suggested_rank")):
        raise TypeError(
            f"table must be a rank sweep from ascpd.diagnostics, got {type(table).__name__}"
        )
    order = np.argsort(table.ranks)
    ranks, error, held_out, stability, consistency = (
        np.asarray(getattr(table, name), float)[order] for name in _COLUMNS
    )
    halves = np.asarray(getattr(table, "split_half", np.full(len(ranks), np.nan)))[order]
    scores = {_STABILITY: stability, _HALVES: halves, "core consistency": consistency}
    scores = {name: values for name, values in scores.items() if not np.isnan(values).all()}
    has_held_out = not np.isnan(held_out).all()
    # By another loss, the held-out error is not on the scale of the relative error.
    fit = next(iter(getattr(table, "results", ())), None)
    n_errors = 2 if has_held_out and not link.is_plain(fit) else 1
    figure = _canvas.new_figure(figure, 4.0 * (n_errors + len(scores)) + 0.5, 3.6)
    panels = figure.subplots(1, n_errors + len(scores), sharex=True, squeeze=False)[0]

    panels[0].plot(ranks, error, "o-", markersize=4, label="fitted entries")
    judged = panels[n_errors - 1]
    if has_held_out:
        judged.plot(ranks, held_out, "s-C1", markersize=4, label="held-out entries")
    if np.isfinite(baseline := getattr(table, "baseline_error", np.nan)):
        judged.axhline(baseline, color="C1", linestyle="--", label="held-out, by the means")
        held_out = np.append(held_out, baseline)
    _draw_starts(panels[0], table, "start_errors")
    panels[0].set_ylabel("relative error")
    if n_errors == 1:
        _canvas.scale_for_errors(judged, np.concatenate([error, held_out]))
    else:
        _canvas.scale_for_errors(panels[0], error)
        _canvas.scale_for_errors(judged, held_out)
        judged.set_ylabel(f"held-out error ({link.loss_name(fit)})")

    for axes, (name, values) in zip(panels[n_errors:], scores.items(), strict=True):
        axes.plot(ranks, np.maximum(values, 0), "o-", markersize=4)
        if (negative := values < 0).any():
            axes.plot(ranks[negative], np.zeros(negative.sum()), "vC3", label="below zero")
            axes.legend()
        if name in _DOTS:
            _draw_starts(axes, table, _DOTS[name])
        axes.set_ylabel(name)
        if name == _HALVES and (mode := getattr(table, "split_mode", None)) is not None:
            along = mode if isinstance(mode, str) else f"mode {mode}"
            axes.set_ylabel(f"{name} along {along}", parse_math=False)
        axes.update_datalim([(ranks[0], 0), (ranks[0], 1)])
        axes.autoscale_view()

    suggested = table.suggested_rank
    for axes in panels:
        if suggested is not None:
            label = f"suggested rank {suggested}"
            axes.axvline(suggested, color="gray", linestyle=":", label=label)
        axes.set_xlabel("rank")
        axes.grid(alpha=0.3)
        _canvas.whole_number_ticks(axes.xaxis, 10)
    judged.legend(title="no clear rank" if suggested is None else None)
    return figure


def _draw_starts(axes: Any, table: Any, name: str) -> None:
    if (starts := getattr(table, name, None)) is not None and starts.size:
        axes.scatter(np.repeat(table.ranks, starts.shape[1]), starts.ravel(), 8, "0.6")
