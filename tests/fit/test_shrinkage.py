"""Models that the observed entries support."""

import warnings

import numpy as np
import pytest
import scipy.optimize

import ascpd
from helpers.checks import assert_same_bits, match, true_error
from helpers.results import make_result
from helpers.tensors import dense, noisy, planted, with_holes

X, TRUTH = planted((12, 11, 10), noise=0.2)
HOLEY = with_holes(X, 0.4)


def fit(tensor=HOLEY, rank=3, **options):
    return ascpd.decompose(tensor, rank, **{"random_state": 0, "n_threads": 1, **options})


def spectra(seed):
    """Overlapping peaks, cut off along a diagonal as fluorescence is."""
    rng = np.random.default_rng(seed)
    emission, excitation = np.linspace(0, 1, 60)[:, None], np.linspace(0, 1, 36)[:, None]
    truth = [
        rng.lognormal(0, 0.6, (25, 4)),
        np.exp(-(((emission - [0.2, 0.38, 0.5, 0.7]) / 0.13) ** 2)),
        np.exp(-(((excitation - [0.15, 0.33, 0.5, 0.68]) / 0.14) ** 2))
        + 0.7 * np.exp(-((excitation / 0.1) ** 2)),
    ]
    return np.where(emission > 0.66 * excitation.T - 0.08, noisy(truth, 0.02, seed), np.nan), truth


@pytest.mark.parametrize("constraint", [None, "nonnegative"])
@pytest.mark.parametrize("share", [0, 0.01, 0.4])
def test_the_result_minimizes_the_documented_objective(constraint, share):
    tensor, price = with_holes(X, share), 0.5 * np.sqrt(sum(X.shape) / X.size)

    def objective(numbers):
        factors = np.split(numbers.reshape(-1, 3), np.cumsum(X.shape)[:-1])
        components = np.einsum("ir,jr,kr->rijk", *factors)
        error = np.sqrt(np.nansum((tensor - components.sum(axis=0)) ** 2))
        return error + price * sum(np.linalg.norm(c - c.mean()) for c in components)

    result = fit(tensor, constraint=constraint, shrinkage=0.5, tol=1e-13)
    found = np.concatenate(
        [factor * result.weights ** (1 / 3) for factor in result.factors]
    ).ravel()
    bounds = [(0 if constraint else None, None)] * len(found)
    assert objective(found) <= scipy.optimize.minimize(objective, found, bounds=bounds).fun + 1e-7
    assert result.settings["shrinkage"] == 0.5


def test_only_the_default_method_shrinks_and_only_with_holes():
    assert fit().settings["shrinkage"] > 0
    assert fit(method="nals", max_iter=2).settings["shrinkage"] == 0
    assert_same_bits(fit(X), fit(X, shrinkage=0))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"shrinkage": -1}, ValueError, "shrinkage"),
        ({"shrinkage": 11}, ValueError, "at most 10"),
        ({"shrinkage": np.inf}, ValueError, "shrinkage"),
        ({"shrinkage": "strong"}, ValueError, "'auto' or a number"),
        ({"shrinkage": None}, TypeError, "shrinkage"),
        ({"shrinkage": 0.1, "method": "ascpd"}, ValueError, "needs method='auto'"),
    ],
)
def test_bad_strengths_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        fit(**options)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_change_nothing(unit):
    assert fit(HOLEY * unit).relative_error == pytest.approx(fit().relative_error, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_no_component_runs_into_a_cut(seed):
    tensor, truth = spectra(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = fit(tensor, 4, constraint="nonnegative", random_state=seed)
    assert match(result.factors, truth) > 0.99


@pytest.mark.parametrize("seed", range(4))
def test_unmeasured_fibers_of_real_data_are_filled_better_than_by_zeros(seed):
    tensor = np.array(pytest.importorskip("tensorly.datasets").load_covid19_serology().tensor)
    seen = np.broadcast_to(np.random.default_rng(seed).random((1, 6, 11)) > 0.3, tensor.shape)
    assert true_error(tensor, fit(tensor, mask=seen), ~seen) < 0.8


@pytest.mark.parametrize("method", ["auto", "nals", "ascpd"])
@pytest.mark.parametrize("listed", [False, True])
def test_a_runaway_is_named(method, listed):
    tensor, start = X.copy(), [factor.copy() for factor in TRUTH]
    tensor[:, :2, :2] = np.nan
    if listed:
        tensor[np.random.default_rng(0).random(X.shape) < 0.5] = np.nan
        seen = ~np.isnan(tensor)
        tensor = ascpd.SparseTensor(np.argwhere(seen), X[seen], (12, 1100, 10), unlisted="missing")
        start[1] = np.pad(start[1], [(0, 1089), (0, 0)])
    start[1][:2, 1] = start[2][:2, 1] = 1e4
    with pytest.warns(UserWarning, match="component 0 lies almost wholly where.*shrinkage"):
        fit(tensor, init=start, method=method, max_iter=0, shrinkage=0)


def test_one_tensor_gets_one_objective():
    tensor, _ = spectra(0)
    fits = [fit(tensor, rank, random_state=rank) for rank in (3, 4, 6)]
    fits += ascpd.diagnostics.split_half(tensor, 4, random_state=0).results
    assert {(f.settings["shrinkage"], f.settings["learned_prior"]) for f in fits} == {(0.1, True)}


def test_a_component_that_the_data_put_in_the_holes_stays_there():
    tensor, truth = planted((20, 20, 20), noise=0.01)
    truth[1][:, 0] = truth[2][:, 0] = np.arange(20) < 6
    tensor = noisy(truth, 0.01)
    tensor[:, :4, :4] = np.nan
    least = fit(tensor, shrinkage=0, init=truth).relative_error
    assert fit(tensor).relative_error <= 1.003 * least


def test_scores_stay_sane_where_a_sample_hardly_shows_a_component():
    tensor, truth = spectra(0)
    model = make_result(tensor.shape, 4, weights=np.ones(4), factors=truth)
    sample = np.where(np.arange(60)[:, None] < 18, tensor[0], np.nan)
    scores, largest = model.project(sample, constraint=None), model.factors[0].max()
    assert np.abs(scores).max() < 3 * largest
    with pytest.warns(UserWarning, match="almost wholly"):
        assert np.abs(model.project(sample, constraint=None, shrinkage=0)).max() > 3 * largest
    seen = ~np.isnan(sample)
    listed = ascpd.SparseTensor(np.argwhere(seen), sample[seen], seen.shape, unlisted="missing")
    np.testing.assert_allclose(model.project(listed, constraint=None), scores, atol=1e-4)


def test_a_bad_sample_leaves_the_scores_of_the_others_alone():
    model, samples = fit(X), X[:4].copy()
    samples[0, 2:] = np.nan
    expected = model.project(samples)
    samples[3] += 1e3 * np.random.default_rng(0).standard_normal(X.shape[1:])
    np.testing.assert_allclose(model.project(samples)[:3], expected[:3], atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "observed", "least"), [((50, 40, 30), 3000, 8), ((150, 150, 150), 18000, 3)]
)
def test_signed_models_are_found_from_few_entries(shape, observed, least):
    found = 0
    for seed in range(10 if least == 8 else 4):
        rng = np.random.default_rng(seed)
        truth = [rng.standard_normal((length, 5)) for length in shape]
        at = np.unravel_index(rng.choice(np.prod(shape), observed, replace=False), shape)
        values = np.prod([factor[i] for factor, i in zip(truth, at, strict=True)], 0).sum(axis=1)
        values += 0.1 * values.std() * rng.standard_normal(observed)
        tensor = ascpd.SparseTensor(np.transpose(at), values, shape, unlisted="missing")
        found += match(fit(tensor, 5, random_state=seed).factors, truth) > 0.95
    assert found >= least


def test_noise_free_data_with_missing_fibers_is_fitted_exactly():
    clean = dense(np.ones(3), planted((80, 60, 70))[1], np.float64)
    seen = np.broadcast_to(np.random.default_rng(0).random((1, 60, 70)) > 0.5, clean.shape)
    assert true_error(clean, fit(clean, mask=seen, tol=1e-12), ~seen) < 1e-10


def test_an_unrated_film_gets_typical_ratings():
    rng = np.random.default_rng(0)
    ratings = np.outer(rng.normal(1, 0.1, 300), rng.normal(3.5, 0.3, 400))
    seen = rng.random(ratings.shape) < 0.05
    seen[:, 7] = False
    with pytest.warns(UserWarning, match="mode 1 at index 7"):
        result = fit(ratings + rng.normal(0, 0.5, ratings.shape), 1, mask=seen)
    assert result.to_tensor()[:, 7].mean() == pytest.approx(3.5, abs=0.2)
