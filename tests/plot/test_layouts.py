"""Rows, bars, points, several models, real axes and outliers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ascpd import diagnostics, plot
from helpers.results import labelled_result, make_result

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def texts(items):
    return [item.get_text() for item in items]


def test_many_trials_get_rows_with_points_bars_and_lines():
    genes = np.array([f"gene {n}" for n in range(50)])
    coords = (None, genes, np.linspace(0, 1, 8))
    result = make_result((1266, 50, 8), 2, dims=("trial", "gene", "time"), coords=coords)
    trial, gene, time = plot.factors(result).axes[3:]
    assert trial.lines[0].get_linestyle() == "None"
    assert_array_equal(trial.lines[0].get_ydata(), result.factors[0][:, 1])
    assert texts(gene.get_yticklabels()) == list(genes[np.argsort(-result.factors[1][:, 1])[:7]])
    assert time.lines[0].get_linestyle() == "-"
    assert len(plot.factors(result, layout="overlay").axes) == 4


def test_a_style_can_be_given():
    result = labelled_result()
    axes = plot.factors(result, styles={"sample": "bars"}).axes[0]
    assert_allclose([bar.get_height() for bar in axes.patches], result.factors[0].T.ravel())


def test_a_condition_follows_its_samples():
    labels = np.array([30, 10, 40, 20])
    result = make_result(dims=("sample", "b", "c"), coords=(labels, None, None))
    site = pd.Series(["bay", "$river", "bay", "$river", "bay"], [10, 20, 30, 40, 50], name="site")
    figure = plot.factors(result, color_by={"sample": site}, components=1)
    figure.draw_without_rendering()
    (points,), (legend,) = figure.axes[0].collections, figure.legends
    assert_allclose(points.get_offsets(), np.c_[labels, result.factors[0][:, 0]][[1, 3, 0, 2]])
    assert texts(legend.get_texts()) == [r"\$river", "bay"]
    river, bay = (patch.get_facecolor() for patch in legend.get_patches())
    assert_allclose(points.get_facecolors(), [bay, river, bay, river])


def test_numbers_get_a_color_bar():
    depth = np.arange(30.0)
    figure = plot.factors(make_result((4, 30, 5), 1), color_by=depth)
    assert_array_equal(figure.axes[1].collections[0].get_array(), depth)
    assert len(figure.axes) == 4


def test_models_are_aligned_in_order_sign_and_scale():
    first = make_result()
    second = [f[:, [2, 0]] * scale for f, scale in zip(first.factors, (-2, -1, 5), strict=True)]
    figure = plot.factors([second, first])
    assert texts(figure.legends[0].get_texts()) == ["model 0", "model 1"]
    for place, axes in enumerate(figure.axes):
        component, mode = divmod(place, 3)
        column = first.factors[mode][:, component]
        assert_allclose(axes.lines[1].get_ydata(), column)
        assert_allclose(axes.lines[0].get_ydata(), column * (np.nan if component == 1 else 1))


def test_models_of_different_samples_leave_that_mode_out():
    one, other = labelled_result(), labelled_result()
    other.coords = (np.array(list("wxyz")), *other.coords[1:])
    last_row = plot.factors({"one": one, "other": other}).axes[-2:]
    assert [axes.get_xlabel() for axes in last_row] == ["time", "band"]


def test_maps_lie_on_their_wavelengths():
    coords = (None, np.array([300, 310, 350]), np.array([260.0, 250.0]))
    result = make_result((4, 3, 2), 1, dims=("sample", "em", "ex"), coords=coords)
    image, scores = plot.components(result, spectral_mode="sample").axes
    assert (image.get_ylabel(), image.get_xlabel(), scores.get_xlabel()) == ("em", "ex", "sample")
    assert (image.get_ylim(), image.get_xlim()) == ((295, 370), (245, 265))
    values = image.collections[0].get_array().reshape(3, 2)[:, ::-1]
    assert_allclose(np.multiply.outer(scores.lines[0].get_ydata(), values), result.to_tensor())


def test_outliers_are_named():
    names = np.array([f"s{n}" for n in range(40)])
    result = make_result((40, 9, 8), 2, dims=("sample", "b", "c"), coords=(names, None, None))
    result.factors[0][3, 0] = 3
    noise = np.random.default_rng(0).normal(0, 0.01, result.shape)
    noise[17] *= 10
    noise[20] = np.nan
    tensor = result.to_tensor() + noise
    (axes,) = plot.outliers(result, tensor, mode="sample").axes
    assert sorted(texts(axes.texts)) == ["s17", "s3"]
    expected = np.c_[diagnostics.leverage(result), np.sqrt((noise**2).mean((1, 2)))]
    assert_allclose(axes.collections[0].get_offsets()[:20], expected[:20])
    assert not plot.outliers(make_result(), make_result().to_tensor()).axes[0].texts


@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        (make_result(), {"layout": "grid"}, "layout must be one of"),
        (make_result(), {"styles": {0: "dots"}}, "styles must"),
        (make_result(), {"styles": "bars"}, "styles must"),
        (make_result(), {"color_by": [1, 2]}, "each of the 4 indices"),
        (make_result((4, 4, 5)), {"color_by": [1, 2, 3, 4]}, "say which"),
        (make_result(), {"color_by": [1, 2, 3, 4], "layout": "overlay"}, "must be 'rows'"),
        (labelled_result(), {"color_by": pd.Series(1, list("abcd"))}, "mode's labels"),
        (make_result(rank=50), {"layout": "rows"}, "at most 40"),
        ([make_result(), make_result((4, 6, 7))], {}, "all modes but one"),
        ([make_result()] * 2, {"color_by": [1, 2, 3, 4]}, "several models"),
        ({}, {}, "1 to 10 models"),
    ],
)
def test_bad_arguments_are_named(result, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        plot.factors(result, **options)
