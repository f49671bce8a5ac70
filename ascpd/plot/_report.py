"""One page about a model, to keep or to send to a colleague."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import ascpd
from ascpd._model import summary
from ascpd._model.index_names import index_names
from ascpd._model.labels import mode_name
from ascpd._result import CPResult
from ascpd._util.atomic import atomic_write
from ascpd.diagnostics import SplitHalf, _fit, _slices
from ascpd.diagnostics._residuals import Residuals
from ascpd.plot import _canvas, _findings, _html, _marks, _outliers
from ascpd.plot._factors import factors

_MOST_OUTLIERS = 50


def report(
    result: CPResult,
    path: str | os.PathLike[str],
    tensor: Any = None,
    *,
    mode: int | str = 0,
    mask: Any = None,
    split_half: SplitHalf | None = None,
) -> None:
    """Write a web page with a model's summary, warnings, factors, residuals and outliers.

    Parameters
    ----------
    result
        A result of `ascpd.decompose`.
    path
        The HTML file, which needs no other file and is written atomically.
    tensor
        The tensor that was fitted, or its path. Residuals and outliers need it.
    mode
        The number or name of the mode in which to look for outliers.
    mask
        True where `tensor` is observed. NaN and masked entries are left out too.
    split_half
        The outcome of `ascpd.diagnostics.split_half` at the model's rank, to show it too.
    """
    if not isinstance(result, CPResult):
        raise TypeError(f"result must come from ascpd.decompose, got {type(result).__name__}")
    if mask is not None and tensor is None:
        raise ValueError("mask needs the tensor that it belongs to, got tensor=None")
    mode = _slices.mode_of(result, mode, tensor)
    rows, warnings = summary.rows(result), list(_findings.of_model(result))
    caption = "The components are numbered from 0, in the order of the weights above."
    sections = [_html.text("h2", "Factors"), _html.picture(factors(result), caption)]
    if split_half is not None:
        sections += _halves_section(split_half, result.rank)
        rows.append(("split halves", split_half))
        if not split_half.validated:
            warnings.append("The two halves of the samples do not give the same components.")
    if tensor is None:
        sections.append(_html.text("p", "Residuals and outliers need the tensor; none was given."))
    else:
        data = _fit.open_for(result, tensor, mask, None)
        residuals = _fit.by_mode(data, result)
        rows.append(("missing entries", f"{1 - data.observed / data.size:.1%}"))
        if data.energy:
            rows.append(
                ("explained variance", f"{1 - residuals[0].squares.sum() / data.energy:.2%}")
            )
        warnings += _findings.of_tensor(result, data, residuals)
        sections += _residuals_section(result, residuals)
        found = _slices.influence(data, result, mode, residuals[mode])
        sections += _outliers_section(result, mode, found)
    parts = [
        _html.text("h2", "Summary"),
        _html.table(rows),
        _html.text("h2", "Warnings"),
        _html.bullets(warnings) if warnings else _html.text("p", "There are none."),
        *sections,
        _html.text("p", f"Written by ascpd {ascpd.__version__}."),
    ]
    with atomic_write(path) as file:
        file.write(_html.page(f"CP model of rank {result.rank}", parts).encode(errors="replace"))


def _halves_section(halves: Any, rank: int) -> Iterator[str]:
    if not isinstance(halves, SplitHalf):
        raise TypeError(
            f"split_half must come from diagnostics.split_half, got {type(halves).__name__}"
        )
    if halves.results[0].rank != rank:
        raise ValueError(
            f"split_half must have the model's rank {rank}, got {halves.results[0].rank}"
        )
    yield _html.text("h2", "Split halves")
    figure = factors(dict(zip(("first half", "second half"), halves.results, strict=True)))
    yield _html.picture(figure, "Each half was fitted alone. The order is that of the first half.")


def _residuals_section(result: CPResult, residuals: Sequence[Residuals]) -> Iterator[str]:
    figure = _canvas.new_figure(None, 10, 2.3 * len(residuals))
    styles = _marks.styles_of(result, result.factors, None)
    for mode, axes in enumerate(figure.subplots(len(residuals))):
        _marks.draw(axes, result, mode, styles[mode], residuals[mode].rms[:, None], 12)
        if not axes.yaxis_inverted():
            axes.update_datalim([(0, 0)], updatex=False)
            axes.autoscale_view()
            axes.set(ylabel="RMS residual", ylim=(0, None))
    yield _html.text("h2", "Residuals")
    yield _html.picture(
        figure,
        "The root mean square (RMS) residual of each slice, in the units of the tensor. A peak "
        "shows where the model misses something, or where the measurements are noisy.",
    )


def _outliers_section(result: CPResult, mode: int, found: _slices.Influence) -> Iterator[str]:
    yield _html.text("h2", "Outliers")
    yield _html.picture(
        _outliers.draw(found, result, mode, None),
        "A point far to the right shapes the model more than its share, and one far up is poorly "
        "described by it. The limits are rules of thumb: inspect a sample before you remove it.",
    )
    names, unusual = index_names(result, mode, len(found.leverage)), found.outliers
    if unusual.size:
        rows = [
            (names[index], f"{found.leverage[index]:.3f}", f"{found.residual[index]:.4g}")
            for index in unusual[:_MOST_OUTLIERS]
        ]
        yield _html.table(rows, (mode_name(result, mode), "leverage", "RMS residual"))
    if unusual.size > _MOST_OUTLIERS:
        yield _html.text("p", f"These are the farthest {_MOST_OUTLIERS} of {unusual.size}.")
