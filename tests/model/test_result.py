import pickle
import tracemalloc

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import ascpd
from ascpd._model import reconstruct
from ascpd._model.forms import as_model
from ascpd.constraints import Box, TopK
from helpers.results import data_array, einsum_tensor, labelled_result, make_result

MASK = np.random.default_rng(0).random((4, 5, 6)) < 0.7


@pytest.fixture(params=[7, 100, reconstruct.BLOCK_ENTRIES])
def every_block_size(request, monkeypatch):
    monkeypatch.setattr(reconstruct, "BLOCK_ENTRIES", request.param)


def test_acts_as_a_pair():
    result = make_result()
    weights, factors = result
    assert weights is result[0] is result.weights
    assert factors is result[1] is result[-1] is result.factors
    assert (len(result), result.rank, result.shape, result.n_iter) == (2, 3, (4, 5, 6), 2)
    assert make_result(history=[]).n_iter == 0


def test_repr_is_one_short_line():
    assert repr(make_result(rank=100)) == (
        "CPResult(rank=100, shape=(4, 5, 6), relative_error=0.125, n_iter=2, stop_reason='tol')"
    )


def test_pickles():
    result = labelled_result()
    copy = pickle.loads(pickle.dumps(result))
    assert_array_equal(copy.to_tensor(), result.to_tensor())
    assert (copy.history, copy.dims) == (result.history, result.dims)


@pytest.mark.usefixtures("every_block_size")
@pytest.mark.parametrize("shape", [(4, 5), (4, 5, 6), (1, 9, 1), (3, 2, 4, 2, 3)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_to_tensor(shape, dtype):
    result = make_result(shape, dtype=dtype)
    expected = einsum_tensor(*result)
    assert result.to_tensor().dtype == dtype
    assert_allclose(result.to_tensor(), expected, rtol=10 * np.finfo(dtype).eps)


@pytest.mark.parametrize("shape", [(2, 700, 700), (700, 700, 2)])
def test_to_tensor_forms_no_full_khatri_rao_product(shape):
    result = make_result(shape, rank=50)
    tracemalloc.start()
    result.to_tensor()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * (700 * 700 * 50 * 8)


@pytest.mark.usefixtures("every_block_size")
@pytest.mark.parametrize(
    "index",
    [
        (),
        (2,),
        (1, -2, 3),
        (..., 4),
        (1, ..., 4),
        np.s_[1:, ::-2, :3],
        np.s_[:, 3:3],
        np.s_[:, [4, 0, 4]],
        np.s_[[0, 3], :, [1, 2]],
        np.s_[:, [[0], [3]], [1, 2, 5]],
        np.s_[1, :, [1, 2]],
        ([0, 1], [2, 3], [4, -1]),
        ([], [], []),
        ([],),
        np.ix_([0, 1], [2, 3, 4], [5]),
        (MASK,),
        (slice(None), MASK[0]),
        (..., MASK[0, 0]),
    ],
)
def test_predict_indexes_as_numpy_does(index):
    result = make_result()
    expected = einsum_tensor(*result)[index]
    for predicted in (result.predict(*index), result.predict(index)):
        assert (type(predicted), predicted.shape) == (type(expected), expected.shape)
        assert_allclose(predicted, expected, rtol=1e-13)


def test_predict_by_name():
    result = labelled_result()
    tensor = einsum_tensor(*result)
    assert_allclose(result.predict(band=2), tensor[:, :, 2])
    assert_allclose(result.predict(1, band=slice(2, 4)), tensor[1, :, 2:4])


def test_predict_from_a_model_too_large_to_build():
    result = make_result((10**5,) * 3)
    a, b, c = result.factors
    assert_allclose(result.predict(5, slice(None), 9), b @ (result.weights * a[5] * c[9]))


@pytest.mark.parametrize(
    ("index", "named", "error", "message"),
    [
        ((4,), {}, IndexError, "outside mode 0"),
        ((0, [-6]), {}, IndexError, "outside mode 1"),
        ((0, 0, 0, 0), {}, IndexError, "3 modes"),
        ((..., 0, ...), {}, IndexError, "only one"),
        (([0, 1], [0, 1, 2]), {}, IndexError, "broadcast"),
        (([True, False],), {}, IndexError, r"shape \(4,\)"),
        ((1.5,), {}, TypeError, "positions"),
        ((0,), {"sample": 1}, TypeError, "twice"),
        ((), {"colour": 1}, ValueError, "'band'"),
    ],
)
def test_predict_refuses_bad_indices(index, named, error, message):
    with pytest.raises(error, match=message):
        labelled_result().predict(*index, **named)


@pytest.mark.usefixtures("every_block_size")
def test_fill_replaces_only_the_holes():
    result = make_result()
    data = np.random.default_rng(1).random(result.shape)
    expected = np.where(MASK, data, einsum_tensor(*result))
    for tensor, mask in [
        (np.where(MASK, data, np.nan), None),
        (np.asfortranarray(np.where(MASK, data, np.inf)), MASK),
        (data, MASK.astype(float)),
        (np.ma.array(data, mask=~MASK), None),
    ]:
        before = np.array(tensor)
        filled = result.fill(tensor, mask)
        assert type(filled) is np.ndarray
        assert_allclose(filled, expected, rtol=1e-13)
        assert_array_equal(filled[MASK], data[MASK])
        assert_array_equal(np.array(tensor), before)


@pytest.mark.parametrize(("given", "returned"), [("u2", "f8"), ("f4", "f4"), (">f4", "f4")])
def test_fill_dtype(given, returned):
    assert make_result().fill(np.ones((4, 5, 6), given), MASK).dtype == returned


def test_fill_matches_a_data_array_by_name_and_keeps_its_labels():
    result = labelled_result()
    whole = data_array(result).transpose("band", "sample", "time")
    mask = MASK.transpose(2, 0, 1)
    spoiled = whole.copy(data=np.where(mask, whole, -1))
    named_mask = xarray.DataArray(MASK, dims=result.dims)
    for filled in (
        result.fill(whole.where(mask)),
        result.fill(spoiled, mask),
        result.fill(spoiled, named_mask),
    ):
        xarray.testing.assert_allclose(filled, whole)
        assert (filled.name, filled.attrs) == ("signal", {"unit": "V"})


def test_fill_reads_a_path(tmp_path):
    result = make_result()
    tensor = einsum_tensor(*result)
    np.save(tmp_path / "holes.npy", np.where(MASK, tensor, np.nan))
    assert_allclose(result.fill(tmp_path / "holes.npy"), tensor)


def test_fill_refuses_what_does_not_match():
    result = labelled_result()
    tensor = result.to_tensor()
    with pytest.raises(ValueError, match=r"tensor must have shape \(4, 5, 6\)"):
        result.fill(tensor.T)
    with pytest.raises(ValueError, match="mask must have shape"):
        result.fill(tensor, MASK[0])
    with pytest.raises(ValueError, match="mask must hold"):
        result.fill(tensor, tensor)
    with pytest.raises(TypeError, match="real numbers"):
        result.fill(tensor.astype(complex))
    with pytest.raises(ValueError, match="other labels along 'band'"):
        result.fill(data_array(result).assign_coords(band=np.arange(6)))


@pytest.mark.parametrize("mode", [0, 1, -1])
def test_project_returns_the_fitted_rows_for_the_fitted_data(mode):
    result = make_result()
    assert_allclose(result.project(einsum_tensor(*result), mode), result.factors[mode], atol=1e-6)


@pytest.mark.parametrize("unit", [1e-300, 1e-200, 1e-55, 1e55, 1e200, 1e300])
@pytest.mark.parametrize("constraint", [None, Box(0, 1)])
def test_project_in_extreme_units(unit, constraint):
    plain = make_result()
    result = make_result(weights=plain.weights * unit)
    samples = np.ma.array(np.where(MASK, einsum_tensor(*plain) * unit, 1e300), mask=~MASK)
    before = samples.data.copy()
    assert_allclose(result.project(samples, constraint=constraint), plain.factors[0], atol=1e-6)
    assert_array_equal(samples.data, before)


def design_matrix(result):
    return np.einsum("r,jr,kr->jkr", result.weights, *result.factors[1:]).reshape(-1, result.rank)


def test_project_is_least_squares_over_the_observed_entries():
    result = make_result()
    samples = np.random.default_rng(2).standard_normal(result.shape)
    design = design_matrix(result)
    expected = [
        np.linalg.lstsq(design[seen.ravel()], sample[seen], rcond=None)[0]
        for sample, seen in zip(samples, MASK, strict=True)
    ]
    assert_allclose(result.project(samples, mask=MASK), expected, atol=1e-4)
    assert_allclose(result.project(np.where(MASK, samples, np.nan)), expected, atol=1e-4)
    assert_allclose(result.project(samples[1], mask=MASK[1]), expected[1], atol=1e-4)


def test_project_keeps_the_modes_constraint():
    from scipy.optimize import nnls

    tensor = einsum_tensor(*make_result())
    result = ascpd.decompose(tensor, 3, constraint="nonnegative", random_state=0)
    design = design_matrix(result)
    signed = np.array([[1, -0.5, 1], [-0.2, 1, 0.5]])
    samples = (signed @ design.T).reshape(2, 5, 6)
    expected = [nnls(design, sample.ravel())[0] for sample in samples]
    assert_allclose(result.project(samples), expected, atol=1e-4)
    assert_allclose(result.project(samples, constraint=None), signed, atol=1e-4)


def test_project_finds_the_support_of_sparse_scores():
    result = make_result((12, 5, 6), rank=5)
    rng = np.random.default_rng(0)
    scores = rng.permuted(np.tile([1.0, 0.5, 0, 0, 0], (12, 1)), axis=1)
    samples = (scores @ design_matrix(result).T).reshape(result.shape)
    found = result.project(samples, constraint=TopK(2, axis="rows", nonnegative=True))
    assert_allclose(found, scores, atol=1e-6)


def test_project_by_name():
    result = labelled_result()
    samples = data_array(result).isel(band=[4, 1]).transpose("band", "time", "sample")
    assert_allclose(result.project(samples, "band"), result.factors[2][[4, 1]], atol=1e-6)


def test_projection_refuses_a_wrong_shape_or_mode():
    with pytest.raises(ValueError, match=r"samples must have shape \(n, 5, 6\)"):
        make_result().project(np.ones((2, 6, 5)))
    with pytest.raises(ValueError, match="mode must be"):
        make_result().project(np.ones((2, 5, 6)), 3)


@pytest.mark.parametrize("shape", [(2, 2), (4, 5), (3, 3, 3)])
def test_as_model_tells_pairs_from_lists_of_factors(shape):
    result = make_result(shape, rank=2)
    nested = [factor.tolist() for factor in result.factors]
    for model, expected in [
        (result, result.weights),
        (tuple(result), result.weights),
        ([result.weights.tolist(), nested], result.weights),
        ((None, result.factors), [1, 1]),
        (result.factors, [1, 1]),
        (nested, [1, 1]),
    ]:
        weights, factors = as_model(model)
        assert_array_equal(weights, expected)
        assert_array_equal(np.concatenate(factors), np.concatenate(result.factors))


@pytest.mark.parametrize("weight", [1e-50, 1e50])
def test_as_model_keeps_weights_that_float32_cannot_hold(weight):
    weights, factors = as_model(([weight], [np.ones((2, 1), np.float32)] * 2))
    assert weights.tolist() == [weight]
    assert factors[0].dtype == np.float64


def test_as_model_keeps_float32_only_if_every_factor_has_it():
    single = np.ones((3, 2), np.float32)
    assert as_model([single, single])[0].dtype == np.float32
    assert as_model([single, single.astype(int)])[1][0].dtype == np.float64


@pytest.mark.parametrize(
    "model",
    [
        "svd",
        np.ones((3, 3, 3)),
        [],
        [np.ones((3, 2))],
        [np.ones((3, 2)), np.ones((3, 4))],
        [np.ones(3), np.ones(3)],
        [np.ones((3, 2)), np.full((3, 2), np.nan)],
        [np.ones((3, 2), complex)] * 3,
        (np.ones(3), [np.ones((3, 2))] * 3),
    ],
)
def test_as_model_names_the_bad_argument(model):
    with pytest.raises((TypeError, ValueError), match="^init"):
        as_model(model, "init")
