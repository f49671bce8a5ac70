"""Input that a loss must refuse, and input that is hard for it."""

import pickle

import numpy as np
import pytest

import ascpd
from ascpd.constraints import Box, Custom
from ascpd.losses import Huber
from helpers.deviances import listed, model_of, planted, total

COUNTS, _ = planted("poisson")
ONES = np.ones(COUNTS.shape)


def spoiled(values, entry):
    values = values.copy()
    values[3, 2, 1] = entry
    return values


REFUSED = [
    (spoiled(COUNTS, -2), {"loss": "poisson"}, "at least 0, but tensor holds -2"),
    (listed(spoiled(COUNTS, -2), "missing"), {"loss": "poisson"}, "holds -2"),
    (spoiled(ONES, 2), {"loss": "bernoulli"}, "between 0 and 1, but tensor holds 2"),
    (spoiled(ONES, -1), {"loss": "bernoulli"}, "holds -1"),
    (COUNTS, {"loss": "gamma"}, "loss must be one of 'squared', 'poisson'"),
    (COUNTS, {"entry_weights": spoiled(ONES, -1)}, "finite and at least 0, got -1"),
    (COUNTS, {"entry_weights": spoiled(ONES, np.inf)}, "finite and at least 0, got inf"),
    (COUNTS, {"entry_weights": spoiled(ONES, np.nan)}, "finite and at least 0, got nan"),
    (COUNTS, {"entry_weights": ONES * 1e200}, "largest of entry_weights"),
    (COUNTS, {"entry_weights": ONES[0]}, "entry_weights must have shape"),
    (COUNTS, {"entry_weights": ONES * 0}, "no observed entry"),
    (COUNTS, {"loss": "poisson", "constraint": "orthogonal"}, "cannot take the constraint Orth"),
    (COUNTS, {"loss": "poisson", "constraint": {1: Box(-1, 0)}}, "on mode 1"),
    (COUNTS, {"loss": "poisson", "constraint": Custom(lambda f, step: f)}, "nonnegative factors"),
    (COUNTS, {"loss": "poisson", "method": "ascpd"}, "loss='poisson' needs method='auto'"),
    (COUNTS, {"entry_weights": ONES * 2, "method": "nals"}, "entry_weights needs method='auto'"),
]


@pytest.mark.parametrize(("tensor", "options", "complaint"), REFUSED, ids=[r[2] for r in REFUSED])
def test_bad_input_is_named(tensor, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        ascpd.decompose(tensor, 2, **options)


def test_bad_types_and_starts_are_named():
    with pytest.raises(TypeError, match="loss must be"):
        ascpd.decompose(COUNTS, 2, loss=Huber)
    with pytest.raises(ValueError, match="threshold must be a finite number above 0"):
        Huber(0)
    start = [-np.ones((length, 2)) for length in COUNTS.shape]
    with pytest.raises(ValueError, match="-1 in init's factor 1"):
        ascpd.decompose(COUNTS, 2, loss="poisson", init=start, fixed_modes=[1])


def test_what_is_masked_may_be_anything():
    seen = spoiled(ONES, 0)
    result = ascpd.decompose(spoiled(COUNTS, -2), 2, loss="poisson", mask=seen, random_state=0)
    assert result.converged


def assert_finite(result):
    numbers = [result.weights, *result.factors, result.objective, result.relative_error]
    assert all(np.isfinite(each).all() for each in numbers)
    assert np.isfinite([row.objective for row in result.history]).all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["poisson", "bernoulli", "huber"])
@pytest.mark.parametrize(
    "kind", ["zeros", "ones", "one entry", "empty", "unseen", "thin", "matrix"]
)
@pytest.mark.parametrize("rank", [1, 5])
def test_degenerate_data_give_finite_models(name, kind, rank):
    x, _ = planted(name, (6, 5, 4))
    if kind in ("zeros", "ones", "one entry"):
        x[:] = kind == "ones"
        x[0, 0, 0] = kind != "zeros"
    elif kind in ("empty", "unseen"):
        x[2], x[:, 1] = (0, 0) if kind == "empty" else (np.nan, np.nan)
    else:
        x = x[:, :1] if kind == "thin" else x[0]
    result = ascpd.decompose(x, rank, loss=name, random_state=0, max_iter=300)
    assert_finite(result)
    if kind in ("zeros", "ones"):
        np.testing.assert_allclose(result.to_tensor(), x, atol=1e-2)
    if kind == "empty" and name == "poisson":
        np.testing.assert_allclose(result.to_tensor()[2], 0, atol=1e-12)


def test_counts_of_a_billion():
    x, truth = planted("poisson", size=1e9)
    result = ascpd.decompose(x, 2, loss="poisson", random_state=0)
    assert_finite(result)
    assert result.objective == pytest.approx(x.size / 2, rel=0.15)  # as χ² would have it
    np.testing.assert_allclose(result.to_tensor(), 1e9 * model_of(truth), rtol=1e-2)


def test_separable_data_give_a_finite_model_and_a_warning():
    _, truth = planted("bernoulli")
    x = model_of(truth) > 0
    with pytest.warns(UserWarning, match="without fail"):
        result = ascpd.decompose(x, 2, loss="bernoulli", random_state=0)
    assert_finite(result)
    assert result.converged
    np.testing.assert_array_equal(result.to_tensor() > 0.5, x)


def test_log_odds_that_run_away_are_named():
    x, _ = planted("bernoulli", (20, 18, 16))
    start = [np.ones((length, 2)) for length in x.shape]
    for factor, index in zip(start, np.argwhere(x == 1)[0], strict=True):
        factor[:, 0] = 1e3 * (np.arange(len(factor)) == index)
    with pytest.warns(UserWarning, match="component 0 gives log-odds of up to 1e"):
        ascpd.decompose(x, 2, loss="bernoulli", init=start, max_iter=2)


def test_weights_are_matched_by_name():
    xarray = pytest.importorskip("xarray")
    weights = np.linspace(1, 9, 12)
    named = xarray.DataArray(COUNTS, dims=["a", "b", "c"])
    by_name = ascpd.decompose(
        named, 2, entry_weights=xarray.DataArray(weights, dims="b"), random_state=0
    )
    by_place = ascpd.decompose(COUNTS, 2, entry_weights=weights[None, :, None], random_state=0)
    assert by_name.objective == by_place.objective


def test_a_row_of_the_history_still_has_four_fields_and_keeps_its_objective():
    result = ascpd.decompose(COUNTS, 2, loss="poisson", random_state=0)
    _, _, error, _ = row = result.history[-1]
    assert error == result.relative_error
    assert pickle.loads(pickle.dumps(row)).objective == result.objective


def test_the_progress_bar_shows_the_objective(capsys):
    result = ascpd.decompose(COUNTS, 2, loss="poisson", progress=True, random_state=0)
    assert f"{result.objective:.4g}"[:3] in capsys.readouterr().err.rpartition("objective")[2]


def test_one_huge_count_takes_one_component():
    x, truth = planted("poisson", (20, 18, 16), 3)
    planted_loss = total("poisson", x, model_of(truth))
    x[3, 4, 5] = 1e9
    assert ascpd.decompose(x, 4, loss="poisson", random_state=0).objective < 1.05 * planted_loss


def test_huge_counts_everywhere_converge():
    x, truth = planted("poisson", (20, 18, 16), 3, size=1e9)
    result = ascpd.decompose(x, 3, loss="poisson", random_state=0)
    assert result.objective < 1.05 * total("poisson", x, 1e9 * model_of(truth))


@pytest.mark.parametrize("weights", [[1, 1, 0], [0, 0, 0]])
def test_a_dead_component_of_a_start_comes_to_life(weights):
    x, truth = planted("poisson", (20, 18, 16), 3)
    start = np.array(weights, float), truth
    result = ascpd.decompose(x, 3, loss="poisson", init=start, random_state=0)
    assert result.objective < total("poisson", x, model_of(truth))


@pytest.mark.parametrize(("outlier", "loss"), [(1e39, "huber"), (-1e59, "huber"), (1, Huber(1e50))])
def test_outliers_and_thresholds_beyond_float32(outlier, loss):
    x, _ = planted("huber")
    result = ascpd.decompose(spoiled(x, outlier), 2, loss=loss, random_state=0, max_iter=200)
    assert_finite(result)


@pytest.mark.parametrize("constraint", [ascpd.constraints.Ridge(10), {1: "unimodal"}], ids=str)
def test_the_threshold_is_that_of_the_constrained_model(constraint):
    x, _ = planted("huber", (20, 18, 16), 3)
    result = ascpd.decompose(x, 3, loss="huber", constraint=constraint, random_state=0)
    wanted = 1.345 * 1.4826 * np.median(np.abs(x - result.to_tensor()))
    assert result.loss.threshold == pytest.approx(wanted, rel=0.1)


def test_weights_too_far_apart_get_a_warning():
    with pytest.warns(UserWarning, match="the others hardly count"):
        ascpd.decompose(COUNTS, 2, entry_weights=spoiled(ONES, 1e12), max_iter=2)
