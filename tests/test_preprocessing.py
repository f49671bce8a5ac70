"""Centring and scaling."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ascpd
from ascpd.preprocessing import center, scale

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def tensor():
    rng = np.random.default_rng(0)
    values = rng.random((5, 4, 3)) + 1
    values[0, 1, 2] = values[3, 0, 0] = np.nan
    values.flags.writeable = False
    return values


def test_center_and_scale_pass_over_holes_and_are_undone(tensor):
    centered, centering = center(tensor, 0)
    assert_allclose(centered, tensor - np.nanmean(tensor, 0))
    scaled, scaling = scale(centered, -1)
    assert_allclose(np.nanmean(scaled**2, (0, 1)), 1)
    assert_allclose(np.nanmean(scaled, 0), 0, atol=1e-12)
    scaling = pickle.loads(pickle.dumps(scaling))
    assert_allclose(centering.undo(scaling.undo(scaled)), tensor)
    assert_allclose(scaling.apply(centering.apply(tensor[:2])), scaled[:2])
    with pytest.raises(ValueError, match=r"shape \(any, 4, 3\), got \(5, 2, 3\)"):
        centering.apply(tensor[:, :2])


@pytest.mark.parametrize("treat", [center, scale])
def test_a_mask_is_the_same_as_holes(tensor, treat):
    masked = treat(np.nan_to_num(tensor, nan=np.inf), 1, mask=~np.isnan(tensor))[0]
    assert_array_equal(masked, treat(tensor, 1)[0])
    assert treat(tensor.astype(np.float32), 1)[0].dtype == np.float32
    with pytest.raises(ValueError, match="infinite"):
        treat(np.nan_to_num(tensor, nan=np.inf), 1)


def test_empty_zero_and_extreme_slices():
    values = np.array([[np.nan, np.nan], [0, 0], [1e200, -1e200], [1e-200, 1e-200]])
    assert_allclose(scale(values, 0)[0], [[np.nan, np.nan], [0, 0], [1, -1], [1, 1]])
    assert_array_equal(center(values, 1)[1].values[:, 0], [0, 0, 0, 1e-200])


def test_a_model_is_brought_back_to_the_units_of_the_data():
    tensor = ascpd.datasets.synthetic((6, 7, 8), 1, seed=0)[0]
    scaled, scaling = scale(tensor, 0)
    assert_allclose(scaling.undo(ascpd.decompose(scaled, 1)), tensor, rtol=1e-4)


def test_labels_are_kept_and_checked(tensor):
    xarray = pytest.importorskip("xarray")
    named = xarray.DataArray(tensor, {"c": [7, 8, 9]}, list("abc"))
    centered, centering = center(named, "a")
    xarray.testing.assert_allclose(centered, named - named.mean("a"))
    xarray.testing.assert_allclose(centering.undo(centered.T), named.T)
    xarray.testing.assert_allclose(centering.apply(named[..., :0:-1]), centered[..., :0:-1])
    with pytest.raises(ValueError, match="other labels along 'c'.*no 6"):
        centering.apply(named.assign_coords(c=[6, 8, 9]))
    stacked = scale(list(named), "c")[0]
    assert stacked.dims == ("sample", "b", "c")
    assert stacked.coords[2].tolist() == [7, 8, 9]


@pytest.mark.parametrize("unlisted", ["zero", "missing"])
def test_scaling_keeps_a_tensor_sparse(unlisted):
    indices = [[0, 0], [0, 2], [1, 1], [1, 2]]
    sparse = ascpd.SparseTensor(indices, [3, 4, np.nan, 2], (3, 3), unlisted=unlisted)
    scaled, scaling = scale(sparse, 0)
    assert isinstance(scaled, ascpd.SparseTensor)
    assert_allclose(scaled, scale(np.asarray(sparse), 0)[0])
    assert_allclose(scaling.undo(scaled).values, sparse.values)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("level", [0.1, -7.3, 1e-9 / 3])
def test_a_constant_feature_is_not_scaled_up_from_its_rounding(dtype, level):
    values = (abs(level) * np.random.default_rng(0).random((23, 4, 3))).astype(dtype)
    values[..., :2] = level
    values[::2, :, 1] = np.nextafter(dtype(level), dtype(0))
    scaled, scaling = scale(center(values, 0)[0], 2)
    assert not scaled[..., :2].any()
    assert scaling.values.ravel()[:2].tolist() == [1, 1]
    by_hand = values - values.mean(axis=0)
    assert by_hand[..., :2].any()
    assert_array_equal(scale(by_hand, 2)[0][..., :2], by_hand[..., :2])


def test_small_but_real_variation_is_scaled():
    rng = np.random.default_rng(0)
    noise, flags = rng.standard_normal(20), np.arange(20) % 2
    values = np.column_stack([1e15 * noise, 1e-15 * noise, 1 + 1e-12 * noise, flags, 2**52 + flags])
    assert_allclose(np.mean(scale(center(values, 0)[0], 1)[0] ** 2, axis=0), 1)


def test_centring_says_how_many_entries_are_alone(tensor):
    mask = np.ones(tensor.shape, bool)
    mask[:4, 2] = False
    with pytest.warns(UserWarning, match="3 of the 46 observed entries are alone"):
        centered, centering = center(tensor, 0, mask=mask)
    assert_allclose(centering.undo(centered), np.where(mask, tensor, np.nan))


@pytest.mark.parametrize(("treat", "mode"), [(center, 0), (scale, 1)])
def test_a_statistic_of_nothing_is_not_used(tensor, treat, mode):
    mask = (np.arange(4) != 2)[None, :, None]
    step = treat(tensor, mode, mask=mask)[1]
    model = ascpd.decompose(np.ones(tensor.shape), 1, random_state=0)
    assert_array_equal(np.isnan(step.undo(model)), np.broadcast_to(~mask, tensor.shape))
    with pytest.warns(UserWarning, match="15 entries come back as missing"):
        assert_array_equal(np.isnan(step.apply(tensor)), np.isnan(tensor) | ~mask)


def test_a_step_that_an_earlier_version_pickled(tensor):
    centered, step = center(tensor, 0)
    del vars(step)["_unknown"]
    assert_allclose(pickle.loads(pickle.dumps(step)).undo(centered), tensor)
