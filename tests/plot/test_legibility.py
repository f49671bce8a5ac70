"""Lines only along axes, ticks that keep apart, short labels that differ, and scores."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ascpd import plot
from ascpd.plot._short_labels import shortened, tick_texts
from helpers.results import make_result

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def along(name, labels, rank=2):
    return make_result((len(labels), 3), rank, dims=(name, "b"), coords=(np.array(labels), None))


def is_joined(result):
    return plot.factors(result, layout="overlay").axes[0].lines[0].get_linestyle() != "None"


@pytest.mark.parametrize(
    ("name", "labels", "expected"),
    [
        ("neuron", range(15), False),
        ("Neuron ID", range(0, 150, 10), False),
        ("mouse", range(6), False),
        ("mouse", [101.0, 205.0, 330.0, 331.0], False),
        ("zip", [10001, 10002, 10010, 94110, 94117], False),
        ("sample time (h)", range(6), True),
        ("day", [0, 1, 2, 7, 30], True),
        ("x", range(250, 300, 5), True),
        ("x", [0.1, 0.25, 0.3], True),
    ],
)
def test_a_line_takes_evidence_of_order(name, labels, expected):
    assert is_joined(along(name, labels)) is expected


def test_smooth_values_are_such_evidence():
    labels = np.random.default_rng(0).permutation(15)
    result = along("x", labels)
    result.factors[0] = np.sin(labels[:, None] / [3, 4])
    assert is_joined(result)
    result.dims = ("neurons", "b")
    assert not is_joined(result)


@pytest.mark.parametrize("width", [None, 6])
@pytest.mark.parametrize("layout", ["overlay", "rows", "heatmap"])
@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("subject", [f"B0{n}" for n in range(1000, 1395)]),
        ("word", [f"WWM{n}" for n in range(12)]),
        ("subject", np.arange(40) * 23_000 + 100_000),
        ("time", np.arange("2020-01-01", "2020-03-01", dtype="M8[D]")),
        ("mass", np.linspace(-0.00105, 0.00105, 50)),
    ],
)
def test_ticks_never_overprint(name, labels, layout, width):
    figure = plot.factors(along(name, labels), layout=layout)
    if width:
        figure.set_figwidth(width + 2 * (layout != "rows"))
    figure.draw_without_rendering()
    (axes,) = [axes for axes in figure.axes if axes.get_xlabel() == name]
    ticks = axes.get_xticklabels()
    assert len(ticks) >= 2
    if slant := ticks[0].get_rotation():
        places = axes.transData.transform([tick.get_position() for tick in ticks])[:, 0]
        line = ticks[0].get_fontsize() * figure.dpi / 72
        assert np.diff(places).min() * np.sin(np.radians(slant)) >= line
    else:
        boxes = [tick.get_window_extent() for tick in ticks]
        assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


@pytest.mark.parametrize(
    ("pattern", "parts"),
    [
        ("B1S12022-09-29-{}-M3PEM-corrected", ["09-10", "09-20", "10-10"]),
        ("Bacteroides {} strain ATCC 8482", ["vulgatus", "ovatus", "fragilis"]),
        ("measurement_2024_{0}_of_the_long_series_at_{0}_replicate_one", ["north", "south"]),
        ("x" * 30 + "{}" + "x" * 30, ["1", "2", "12"]),
    ],
)
def test_short_labels_keep_what_tells_them_apart(pattern, parts):
    texts = [pattern.format(part) for part in parts]
    short = shortened(texts)
    assert len(set(short)) == len(texts)
    assert all(part in text and len(text) <= 26 for part, text in zip(parts, short, strict=True))


def test_any_labels_stay_distinct():
    rng = np.random.default_rng(0)
    texts = ["".join(rng.choice(list("a-"), rng.integers(45), p=[0.95, 0.05])) for _ in range(500)]
    assert len(set(zip(texts, shortened(texts), strict=True))) == len(set(texts))
    assert len(set(shortened(texts))) == len(set(texts))
    assert tick_texts(np.array([1200.001, 1200.002])) == ["1200.001", "1200.002"]


def test_scores_are_drawn_in_pairs_and_by_group():
    result = make_result((5, 4, 6), dims=("a", "sample", "c"))
    figure = plot.scores(result, color_by={"sample": ["x", "y", "y", "x"]})
    figure.draw_without_rendering()
    x, y = (patch.get_facecolor() for patch in figure.legends[0].get_patches())
    for axes, pair in zip(figure.axes, [[0, 1], [0, 2], [1, 2]], strict=True):
        assert_array_equal(axes.collections[0].get_offsets(), result.factors[1][:, pair])
        assert_allclose(axes.collections[0].get_facecolors(), [x, y, y, x])
    (axes,) = plot.scores(result, mode="c", components=[2, 0]).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("component 2", "component 0")
    assert_array_equal(axes.collections[0].get_offsets(), result.factors[2][:, [2, 0]])


def test_scores_name_a_bad_argument():
    with pytest.raises(ValueError, match="components must pick 2"):
        plot.scores(make_result(rank=1))
    with pytest.raises(ValueError, match="color_by is for mode 1"):
        plot.scores(make_result(), mode=0, color_by={1: range(5)})
