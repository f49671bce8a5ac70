import io
import itertools
import sys
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from ascpd import plot
from ascpd._model import reconstruct
from helpers.results import data_array, einsum_tensor, labelled_result, make_result

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def rendered(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def titled(figure, title):
    (axes,) = [axes for axes in figure.axes if axes.get_title() == title]
    return axes


def legend_texts(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def sweep_table(**columns):
    defaults = {
        "ranks": np.array([1, 2, 3]),
        "relative_error": np.array([0.5, 0.02, 0.01]),
        "held_out_error": np.array([0.6, 0.03, np.nan]),
        "stability": np.array([1, 0.99, 0.5]),
        "core_consistency": np.array([100, 98, -4000]),
        "suggested_rank": 2,
    }
    return SimpleNamespace(**{**defaults, **columns})


def test_factors_are_drawn_against_their_labels():
    result = labelled_result()
    sample, time, band, norms = rendered(plot.factors(result)).axes
    assert [axes.get_xlabel() for axes in (sample, time, band)] == list(result.dims)
    assert [label.get_text() for label in sample.get_xticklabels()] == list(result.coords[0])
    assert_array_equal(band.lines[1].get_xdata(), result.coords[2])
    assert_array_equal(band.lines[1].get_ydata(), result.factors[2][:, 1])
    assert_allclose([bar.get_height() for bar in norms.patches], result.weights)


def test_rank_100_becomes_heat_maps():
    result = make_result(rank=100)
    result.factors[0][:, 7] = 0
    axes = rendered(plot.factors(result)).axes[1]
    assert not axes.lines
    assert_allclose(axes.images[0].get_array(), (result.factors[1] / result.factors[1].max(0)).T)


def test_components_are_chosen_by_size_or_number():
    factors = make_result().factors
    model = (np.array([1, 5, 3]), factors)
    for components, expected in [(2, [1, 2]), ([2, 0], [2, 0]), (99, [0, 1, 2])]:
        lines = plot.factors(model, components=components).axes[0].lines
        assert_array_equal([line.get_ydata() for line in lines], factors[0].T[expected])


def test_awkward_labels_render():
    coords = (
        np.array([r"$\nonsense$", "x" * 200], object),
        np.array(["2020-01-01", "2021-06-01"], "M8[ns]"),
        np.array([1, 2], "m8[h]"),
        np.array([b"a"]),
    )
    for rank in (1, 11):
        result = make_result((2, 2, 2, 1), rank, dims=("$_$", "b", "c", "d"), coords=coords)
        labels = rendered(plot.factors(result)).axes[0].get_xticklabels()
        assert labels[1].get_text() == "x" * 9 + "…" + "x" * 9


def test_convergence_dashes_the_estimates():
    (axes,) = rendered(plot.convergence(make_result(), x="time")).axes
    exact, dashed = axes.lines
    assert_array_equal(exact.get_xydata(), [[0.25, np.nan], [0.75, 0.125]])
    assert (dashed.get_linestyle(), list(dashed.get_ydata())) == ("--", [0.5, 0.125])
    assert legend_texts(axes) == ["auto, rank 3", "estimated"]


def test_convergence_of_several():
    fits = [make_result(history=[(1, 0.1, 0.0, False)]), make_result(history=[])]
    axes = rendered(plot.convergence(fits)).axes[0]
    assert legend_texts(axes) == ["0: auto, rank 3", "1: auto, rank 3"]
    assert legend_texts(plot.convergence({"a": fits[0], "b": fits[1]}).axes[0]) == ["a", "b"]


def test_rank_sweep():
    errors, stability, consistency = rendered(plot.rank_sweep(sweep_table())).axes
    assert legend_texts(errors) == ["fitted entries", "held-out entries", "suggested rank 2"]
    assert_array_equal(stability.lines[0].get_ydata(), [1, 0.99, 0.5])
    assert_array_equal(consistency.lines[1].get_xydata(), [[3, 0]])


def test_rank_sweep_leaves_out_unknown_measures():
    unknown = dict.fromkeys(["held_out_error", "stability", "core_consistency"], np.full(3, np.nan))
    (axes,) = rendered(plot.rank_sweep(sweep_table(**unknown))).axes
    assert legend_texts(axes) == ["fitted entries", "suggested rank 2"]


def test_maps_times_spectra_give_the_model():
    result = make_result()
    result.factors[0][:, 1] *= -1
    axes = plot.components(result).axes
    total = sum(
        np.multiply.outer(image.images[0].get_array(), spectrum.lines[0].get_ydata())
        for image, spectrum in zip(axes[::2], axes[1::2], strict=True)
    )
    assert_allclose(total, einsum_tensor(*result))


def test_components_at_rank_100_says_what_it_leaves_out():
    figure = plot.components(make_result(rank=100))
    assert len(figure.axes) == 2 * 12
    assert "12 of 100" in figure.texts[0].get_text()


@pytest.mark.parametrize("mode", [0, 1, 2])
def test_residuals_count_only_observed_entries(mode, monkeypatch):
    monkeypatch.setattr(reconstruct, "BLOCK_ENTRIES", 90)
    result = labelled_result()
    rng = np.random.default_rng(0)
    noise = rng.standard_normal(result.shape)
    mask = rng.random(result.shape) < 0.8
    mask[1, 2] = False
    tensor = (data_array(result) + np.where(mask, noise, 1e30)).T
    figure = plot.components(result, tensor, mask=mask.T, spectral_mode=result.dims[mode])
    squares = np.ma.array(noise**2, mask=~mask)
    others = " and ".join(dim for dim in result.dims if dim != result.dims[mode])
    by_pixel = titled(figure, f"RMS residual by {others}").images[0].get_array()
    assert_allclose(by_pixel.filled(np.nan), np.sqrt(squares.mean(mode)).filled(np.nan))
    by_band = titled(figure, f"RMS residual by {result.dims[mode]}").lines[0].get_ydata()
    assert_allclose(by_band, np.sqrt(squares.mean(tuple({0, 1, 2} - {mode}))))


def test_the_ticks_of_a_narrow_map_do_not_overlap():
    shape = (201, 61, 5)
    result = make_result(shape, rank=1)
    result.coords = (None, 240 + np.arange(shape[1]), None)
    figure = plot.components(result, np.ones(shape))
    figure.draw_without_rendering()
    labels = titled(figure, "RMS residual by mode_0 and mode_1").get_xticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) == 4
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_the_cube_is_read_in_slabs(monkeypatch):
    class Cube:
        shape, dtype, reads = (4, 5, 6), np.dtype("u2"), []

        def __getitem__(self, rows):
            self.reads.append(rows)
            return np.zeros(self.shape, self.dtype)[rows]

    monkeypatch.setattr(reconstruct, "BLOCK_ENTRIES", 60)
    rendered(plot.components(make_result(weights=np.zeros(3)), Cube()))
    assert Cube.reads == [slice(0, 2), slice(2, 4)]


def test_plots_touch_no_global_state():
    from matplotlib import pyplot

    before = matplotlib.rcParams.copy(), pyplot.get_fignums()
    figures = [draw(make_result()) for draw in (plot.factors, plot.components, plot.convergence)]
    assert (matplotlib.rcParams.copy(), pyplot.get_fignums()) == before
    assert figures[2]._repr_png_().startswith(b"\x89PNG")


def test_draws_in_a_given_empty_figure():
    figure = Figure()
    assert plot.convergence(make_result(), figure=figure) is figure
    with pytest.raises(ValueError, match="figure must be empty"):
        plot.convergence(make_result(), figure=figure)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.factors(np.ones((2, 2))), "result must be"),
        (lambda: plot.factors(make_result(), components=[3]), "from 0 to 2"),
        (lambda: plot.factors(make_result(), components=0), "components must"),
        (lambda: plot.components(make_result((3, 4))), "three modes"),
        (lambda: plot.components(make_result(), np.ones((4, 5, 7))), "tensor must have shape"),
        (lambda: plot.components(make_result(), mask=np.ones((4, 5, 6))), "mask needs"),
        (lambda: plot.components(make_result(), spectral_mode="band"), "spectral_mode"),
        (lambda: plot.convergence([]), "at least one"),
        (lambda: plot.convergence(tuple(make_result())), "results must be"),
        (lambda: plot.convergence(make_result(), x="epoch"), "x must be"),
        (lambda: plot.rank_sweep(make_result()), "table must be"),
    ],
)
def test_bad_arguments_are_named(draw, message):
    with pytest.raises((TypeError, ValueError), match=message):
        draw()


def test_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        plot.factors(make_result())
