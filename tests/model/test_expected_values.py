"""What a result of another loss says of the data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ascpd
from ascpd._model import reconstruct, summary
from helpers.losses import as_list, drawn, expected, result_of
from helpers.results import data_array, einsum_tensor, make_result
from helpers.tensors import with_holes


@pytest.mark.parametrize("name", ["bernoulli", "poisson"])
@pytest.mark.parametrize(
    "index", [(), (1, 2, 3), (..., 2), ([0, 1], [2, 3], [4, 5]), (slice(1, 3), [0, 4])]
)
def test_predictions_are_expected_values(name, index):
    result = result_of(name)
    assert_allclose(result.predict(*index), expected(result)[index], rtol=1e-12)
    assert np.shape(result.predict(*index)) == expected(result)[index].shape


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_tensor_and_the_holes_hold_probabilities(dtype):
    result = result_of("bernoulli", dtype=dtype)
    assert result.to_tensor().dtype == dtype
    assert_allclose(result.to_tensor(), expected(result), rtol=1e-5)
    holes = with_holes(np.ones(result.shape))
    assert_allclose(result.fill(holes), np.where(holes == 1, 1, expected(result)), rtol=1e-5)
    pytest.importorskip("xarray")
    assert_allclose(result.to_tensor(labelled=True), expected(result), rtol=1e-5)


def test_the_relative_error_is_that_of_the_tensor():
    data = drawn("bernoulli")[0]
    result = ascpd.decompose(data, 3, loss="bernoulli", random_state=0)
    error = np.linalg.norm(data - result.to_tensor()) / np.linalg.norm(data)
    assert result.relative_error == pytest.approx(error)


def test_a_result_as_the_tensor_stands_for_its_probabilities():
    result = result_of("bernoulli")
    fit = ascpd.decompose(result, 3, loss="bernoulli", init=result, max_iter=0)
    assert fit.objective == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("library", ["tensorly", "pyttb"])
def test_a_form_without_a_loss_warns_of_log_odds(library, recwarn):
    pytest.importorskip(library)
    recwarn.clear()
    getattr(result_of("poisson"), f"to_{library}")()
    assert not recwarn
    with pytest.warns(UserWarning, match="log-odds"):
        getattr(result_of("bernoulli"), f"to_{library}")()


def test_other_losses_show_their_objective():
    result = result_of("huber", 0.25, estimated=True)
    assert "loss='huber', objective=12.5, estimated=True, relative_error" in repr(result)
    rows = dict(summary.rows(result))
    assert (rows["loss"], rows["objective"]) == ("huber:0.25", "12.5 (estimated)")
    plain = make_result(objective=12.5)
    assert "objective" not in repr(plain)
    assert "objective" not in dict(summary.rows(plain))


def spoiled(result):
    """Residuals of up to six thresholds, and where they are beyond three."""
    residuals = np.random.default_rng(0).uniform(-1.5, 1.5, result.shape)
    return einsum_tensor(*result) + residuals, np.abs(residuals) > 0.75


def test_outliers_are_observed_and_beyond_three_thresholds(tmp_path, monkeypatch):
    monkeypatch.setattr(reconstruct, "BLOCK_ENTRIES", 90)
    result = result_of("huber", 0.25)
    tensor, beyond = spoiled(result)
    tensor, mask = with_holes(tensor), np.arange(6).reshape(1, 1, 6) > 0
    assert_array_equal(result.outliers(tensor), beyond & ~np.isnan(tensor), strict=True)
    np.save(tmp_path / "x.npy", tensor)
    flags = result.outliers(tmp_path / "x.npy", mask)
    assert_array_equal(flags, beyond & mask & ~np.isnan(tensor))
    listed = as_list(tensor, "missing")
    assert_array_equal(result.outliers(listed, mask), flags[tuple(listed.indices.T)], strict=True)


def test_outliers_keep_labels_and_the_order_of_modes():
    xarray = pytest.importorskip("xarray")
    result = result_of("huber", 0.25)
    tensor, beyond = spoiled(result)
    labelled = data_array(result).copy(data=tensor).transpose("band", "sample", "time")
    wanted = xarray.DataArray(beyond.transpose(2, 0, 1), labelled.coords, labelled.dims)
    xarray.testing.assert_identical(result.outliers(labelled), wanted)


def test_a_fit_finds_planted_outliers():
    data, factors = drawn("huber")
    planted = np.abs(data - einsum_tensor(np.ones(3), factors)) > 100
    flags = ascpd.decompose(data, 3, loss="huber", random_state=0).outliers(data)
    assert flags[planted].all()
    assert flags[~planted].mean() < 1e-3


def test_outliers_explain_bad_input():
    with pytest.raises(ValueError, match="loss='huber'.*loss='poisson'"):
        result_of("poisson").outliers(np.ones((4, 5, 6)))
    with pytest.raises(ValueError, match=r"shape \(4, 5, 6\)"):
        result_of("huber", 1.0).outliers(np.ones((4, 5)))
