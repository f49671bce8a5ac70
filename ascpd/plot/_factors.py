"""The factors, mode by mode."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ascpd._model.forms import as_model
from ascpd._model.labels import mode_labels, mode_name
from ascpd.plot import _canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The default color cycle has this many colors.
_MOST_CURVES = 10


def factors(
    result: Any, *, components: int | Iterable[int] | None = None, figure: Figure | None = None
) -> Figure:
    """Draw each mode's factor, and the norm of each component.

    Up to ten components are curves. More become a heat map with one row a component, each row
    scaled to its own peak.

    Parameters
    ----------
    result
        A result, or any CP model such as a (weights, factors) pair.
    components
        How many of the largest components to draw, or a list of their numbers. By default all.
    figure
        An empty figure to draw in, in place of a new one.
    """
    weights, matrices = as_model(result, "result")
    norms = _canvas.component_norms(weights, matrices)
    chosen = _canvas.chosen_components(components, norms)
    as_curves = len(chosen) <= _MOST_CURVES

    n_panels = len(matrices) + 1
    n_columns = 2 if n_panels == 4 else 3
    n_rows = math.ceil(n_panels / n_columns)
    figure = _canvas.new_figure(figure, 5.2 * n_columns, (3.0 if as_curves else 4.2) * n_rows + 0.4)
    panels = [figure.add_subplot(n_rows, n_columns, n + 1) for n in range(n_panels)]
    for mode, matrix in enumerate(matrices):
        if as_curves:
            lines = _canvas.draw_along_mode(
                panels[mode], result, mode, matrix[:, chosen], 15, linewidth=1.2
            )
        else:
            _draw_heat_map(panels[mode], result, mode, matrix[:, chosen], chosen)

    colors = [line.get_color() for line in lines] if as_curves else "C0"
    panels[-1].bar(np.arange(len(chosen)), norms[chosen], 0.8 if as_curves else 1, color=colors)
    panels[-1].set(xlabel="component", ylabel="norm of the component")
    _canvas.label_cells(panels[-1].xaxis, chosen, _MOST_CURVES)
    if as_curves:
        figure.legend(lines, map(str, chosen), title="component", loc="outside right center")
    figure.suptitle(_canvas.title(result, len(weights), len(chosen)))
    return figure


def _draw_heat_map(
    axes: Any, result: Any, mode: int, columns: np.ndarray, chosen: np.ndarray
) -> None:
    peaks = np.abs(columns).max(axis=0)
    rows = (columns / np.where(peaks > 0, peaks, 1)).T
    # Smoothing would blend neighbouring components, so use it only where entries outnumber pixels.
    interpolation = "nearest" if max(rows.shape) <= 400 else "antialiased"
    scale = _canvas.color_scale(rows, signed=rows.min() < 0)
    image = axes.imshow(rows, aspect="auto", interpolation=interpolation, **scale)
    axes.figure.colorbar(image, ax=axes, label="share of the component's peak", aspect=30)
    axes.set(xlabel=_canvas.literal(mode_name(result, mode)), ylabel="component")
    _canvas.label_cells(axes.xaxis, mode_labels(result, mode), 6)
    _canvas.label_cells(axes.yaxis, chosen, 20)
