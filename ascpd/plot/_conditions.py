"""Samples as points, colored by a condition."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ascpd._inputs.alignment import mode_of_values, values_along
from ascpd._model.labels import as_text, mode_name, mode_number, plain
from ascpd.plot import _canvas

_MOST_GROUPS = 20


class Condition:
    """One value for each index of `mode`: groups for a legend, or numbers for a color bar."""

    def __init__(self, color_by: Any, model: Any, shape: tuple[int, ...]) -> None:
        self.mode, given = _mode_and_values(color_by, model, shape)
        self._model, self._name = model, _canvas.literal(getattr(given, "name", None) or "")
        values = np.asarray(values_along(given, model, self.mode, "color_by"))
        if values.shape != (shape[self.mode],):
            raise ValueError(
                f"color_by must have one value for each of the {shape[self.mode]} indices of "
                f"{mode_name(model, self.mode)}, got shape {values.shape}"
            )
        self._values = plain(values)
        groups, self._members = np.unique(self._values, return_inverse=True)
        self._is_scale = values.dtype.kind in "iuf" and len(groups) > _canvas.N_COLORS
        if not self._is_scale and len(groups) > _MOST_GROUPS:
            raise ValueError(
                f"color_by must be numbers or at most {_MOST_GROUPS} groups, got {len(groups)}"
            )
        self._groups = [] if self._is_scale else as_text(groups)

    def draw(self, axes: Any, column: np.ndarray, most_ticks: int) -> None:
        """Draw one component's scores."""
        # An invisible line lays out the axis and puts the samples in its order.
        (line,) = _canvas.draw_along_mode(
            axes, self._model, self.mode, column, most_ticks, visible=False
        )
        order = _canvas.axis_order(self._model, self.mode, len(column))
        self.scatter(axes, line.get_xdata(), line.get_ydata(), order)

    def scatter(self, axes: Any, x: np.ndarray, y: np.ndarray, order: Any = slice(None)) -> None:
        """Draw a point for each sample. They come in the mode's order, or else in `order`."""
        look: dict[str, Any] = {"c": self._values[order], "plotnonfinite": True}
        if not self._is_scale:
            look = {"c": self._colors()[self._members[order]]}
        self._points = axes.scatter(x, y, **look, **_canvas.point_style(len(x)))
        self._points.set_cmap(self._points.get_cmap().with_extremes(bad="0.7"))

    def sample_colors(self) -> Any:
        """Each sample's color in the points that were drawn last."""
        return (
            self._points.to_rgba(self._values) if self._is_scale else self._colors()[self._members]
        )

    def explain(self, figure: Any, panels: Any, n_rows: int) -> None:
        """Add the legend or the color bar."""
        if self._is_scale:
            figure.colorbar(self._points, ax=panels, label=self._name, aspect=12 * n_rows)
        else:
            _canvas.legend(figure, self._groups, self._name, self._colors())

    def _colors(self) -> np.ndarray:
        from matplotlib import colormaps

        paired = colormaps["tab20"](np.arange(_MOST_GROUPS))
        return np.concatenate([paired[::2], paired[1::2]])


def _mode_and_values(color_by: Any, model: Any, shape: tuple[int, ...]) -> tuple[int, Any]:
    if isinstance(color_by, Mapping):
        if len(color_by) != 1:
            raise ValueError(f"color_by must be {{mode: values}} for one mode, got {len(color_by)}")
        ((key, values),) = color_by.items()
        dims = getattr(model, "dims", None)
        return mode_number(key, dims, len(shape), "the key of color_by"), values
    if (named := mode_of_values(color_by, model)) is not None:
        return named, color_by
    fitting = [mode for mode, length in enumerate(shape) if np.shape(color_by) == (length,)]
    if len(fitting) > 1:
        raise ValueError(f"color_by fits the modes {fitting}; say which, as in {{0: values}}")
    return (fitting or [0])[0], color_by
