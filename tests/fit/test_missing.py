"""Fits of tensors with holes."""

import numpy as np
import pytest

import ascpd
from helpers.checks import METHODS, assert_same_bits, assert_valid, match, true_error
from helpers.tensors import dense, planted

X, TRUTH = planted((24, 22, 20), noise=0.02)
CLEAN = dense(np.ones(3), TRUTH).astype(float)
DRAWS = np.random.default_rng(3).random(X.shape)
PATTERNS = {
    "1%": DRAWS > 0.01,
    "30%": DRAWS > 0.3,
    "90%": DRAWS > 0.9,
    "fibers": np.broadcast_to(DRAWS[:, :, :1] > 0.4, X.shape),
    "scatter band": np.broadcast_to(np.arange(22)[:, None] > np.arange(20) - 6, X.shape),
}
MASK = PATTERNS["30%"]
every_method = pytest.mark.parametrize("method", METHODS)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*degenera")


def fit(tensor=X, rank=3, **options):
    return ascpd.decompose(tensor, rank, **{"random_state": 0, "n_threads": 1, **options})


@every_method
@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("constraint", [None, "nonnegative"])
def test_holes_are_filled(method, pattern, constraint):
    mask = PATTERNS[pattern]
    patience = {} if method == "auto" else {"max_iter": 3000, "target_error": 0.022, "n_starts": 2}
    result = fit(mask=mask, method=method, constraint=constraint, **patience)
    assert_valid(result, X, mask)
    assert true_error(CLEAN, result, ~mask) < 0.05
    assert match(result.factors, TRUTH) > 0.98


@every_method
@pytest.mark.parametrize("init", ["random", "svd"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_what_lies_under_the_mask_has_no_effect(method, init, dtype):
    options = {"method": method, "init": init, "max_iter": 8}
    expected = fit(X.astype(dtype), mask=MASK, **options)
    for hidden in (np.nan, np.inf, 1e30):
        tensor = np.where(MASK, X, hidden).astype(dtype)
        assert_same_bits(fit(tensor, mask=MASK, **options), expected)
        assert_same_bits(fit(np.ma.array(tensor, mask=~MASK), **options), expected)


@every_method
def test_nan_masked_arrays_and_masks_add_up(method):
    tensor = np.ma.array(np.where(DRAWS > 0.1, X, np.nan), mask=(DRAWS > 0.1) & (DRAWS <= 0.2))
    result = fit(tensor, mask=((DRAWS <= 0.2) | MASK).astype(int), method=method, max_iter=8)
    assert_valid(result, X, MASK)
    expected = fit(np.where(MASK, X, np.nan), method=method, max_iter=8)
    assert result.relative_error == pytest.approx(expected.relative_error, rel=1e-4)


SPOILED = np.ma.array(np.where(MASK, X, 1e3), mask=~MASK)


def masked_dask_array():
    return pytest.importorskip("dask.array").from_array(SPOILED, asarray=False), None


@pytest.mark.parametrize(
    "form",
    [
        lambda: (list(SPOILED), None),
        lambda: ([tuple(matrix) for matrix in SPOILED], None),
        lambda: (SPOILED.data, np.ma.array(np.ones(X.shape, bool), mask=~MASK)),
        masked_dask_array,
    ],
    ids=["list", "nested", "masked mask", "dask"],
)
def test_masks_survive_conversion(form):
    tensor, mask = form()
    result = fit(tensor, mask=mask, max_iter=5)
    assert_valid(result, X, MASK)
    np.testing.assert_array_equal(result.fill(tensor, mask), result.fill(X, MASK))
    np.testing.assert_allclose(
        result.project(tensor, mask=mask), result.project(X, mask=MASK), atol=1e-6
    )


def test_a_mask_broadcasts_in_fill_and_project_as_in_the_fit():
    mask = PATTERNS["fibers"]
    result = fit(mask=mask[:, :, :1], max_iter=5)
    np.testing.assert_array_equal(result.fill(X, mask[:, :, :1]), result.fill(X, mask))
    np.testing.assert_array_equal(
        result.project(X, mask=mask[:, :, :1]), result.project(X, mask=mask)
    )


@every_method
def test_an_empty_slice_is_named(method):
    tensor = X.copy()
    tensor[:, 7] = np.nan
    with pytest.warns(UserWarning, match="mode 1 at index 7") as caught:
        result = fit(tensor, method=method, max_iter=500)
    assert caught[0].filename == __file__
    assert_valid(result, tensor)
    assert result.relative_error < 0.03


def test_nothing_observed_is_refused():
    with pytest.raises(ValueError, match="no observed entry"):
        fit(mask=np.zeros(X.shape, bool))


@pytest.mark.parametrize("unit", [1e-300, 1e-12, 1e12, 1e300])
def test_noise_free_holes_in_any_units(unit):
    result = fit(np.where(MASK, CLEAN * unit, np.nan), tol=1e-12)
    assert true_error(CLEAN * unit, result, ~MASK) < 1e-10


@pytest.mark.parametrize(("rank", "missing"), [(5, 0.3), (5, 0.9), (25, 0.3)])
def test_larger_tensors_reach_the_noise(rank, missing):
    tensor = ascpd.datasets.synthetic((110, 100, 90), rank, snr=30, seed=0)[0]
    mask = np.random.default_rng(1).random(tensor.shape) > missing
    assert fit(tensor, rank, mask=mask, constraint="nonnegative").relative_error < 10**-1.5


def test_fill_predict_and_project():
    tensor = np.where(MASK, X, np.nan)
    result = fit(tensor[:20], constraint="nonnegative")
    filled, seen = result.fill(tensor[:20]), MASK[:20]
    np.testing.assert_array_equal(filled[seen], X[:20][seen])
    np.testing.assert_allclose(filled[~seen], CLEAN[:20][~seen], atol=0.02)
    np.testing.assert_allclose(result.predict(*np.nonzero(~seen)), filled[~seen])
    design = np.einsum("r,jr,kr->jkr", result.weights, *result.factors[1:])
    scores = result.project(tensor[20:], constraint=None)
    for row, sample, observed in zip(scores, X[20:], MASK[20:], strict=True):
        expected = np.linalg.lstsq(design[observed], sample[observed], rcond=None)[0]
        np.testing.assert_allclose(row, expected, atol=1e-6)


def test_kinetic():
    data = pytest.importorskip("tensorly.datasets").load_kinetic()
    result = fit(data.tensor, mask=~data.missing_values_position.astype(bool), n_starts=3)
    assert round(result.relative_error, 5) <= 0.03473


def test_il2():
    tensor = pytest.importorskip("tensorly.datasets").load_IL2data().tensor
    plain = fit(tensor, constraint="nonnegative", n_starts=3, shrinkage=0)
    assert round(plain.relative_error, 4) <= 0.2498
    result = fit(tensor, constraint="nonnegative", n_starts=3)
    assert_valid(result, tensor)
    assert result.relative_error == pytest.approx(plain.relative_error, rel=1e-3)
