"""Tensors, masks and models whose modes have names. On a cube, no shape betrays a mix-up."""

import numpy as np
import pytest
from fit_checks import assert_same_bits, planted
from numpy.testing import assert_array_equal
from xarray import DataArray

import ascpd

DIMS = ("x", "y", "band")
COORDS = {dim: np.arange(8) * 10 for dim in DIMS}
CUBE = DataArray(planted((8, 8, 8))[0], COORDS, DIMS, "signal")
MASK = DataArray(np.random.default_rng(0).random(CUBE.shape) > 0.3, COORDS, DIMS, "seen")
TURNED = ("band", "x", "y")


def fit(tensor=CUBE, **options):
    return ascpd.decompose(tensor, 3, **{"random_state": 0, "max_iter": 3, **options})


def saved(array, path):
    array.astype(float).to_netcdf(path, engine="scipy")
    return path


def test_a_mask_is_matched_to_the_tensor_by_name():
    unnamed = fit(CUBE.values, mask=MASK.values)
    mask = MASK.transpose(*TURNED)
    assert_same_bits(fit(mask=mask), unnamed)
    assert_array_equal(unnamed.fill(CUBE, mask), unnamed.fill(CUBE.values, MASK.values))


def test_a_mask_with_unrelated_labels_is_matched_by_position():
    assert_same_bits(fit(mask=MASK.assign_coords(band=np.arange(8))), fit(mask=MASK))


def test_a_mask_file_goes_with_a_data_array(tmp_path):
    result, path = fit(), saved(MASK, tmp_path / "mask.nc")
    assert_same_bits(fit(mask=path), fit(mask=MASK))
    assert_array_equal(result.fill(CUBE, path), result.fill(CUBE, MASK))


def test_labels_in_another_order_are_refused(tmp_path):
    for mask in (MASK[::-1], saved(MASK[::-1], tmp_path / "mask.nc")):
        with pytest.raises(ValueError, match="mask has other labels along 'x'"):
            fit(mask=mask)
    with pytest.raises(ValueError, match="tensor has other labels along 'x'"):
        fit().fill(saved(CUBE[::-1], tmp_path / "cube.nc"))


def test_a_file_with_its_modes_in_another_order_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"mask has its modes in the order \('band'"):
        fit(mask=saved(MASK.transpose(*TURNED), tmp_path / "mask.nc"))
    result, path = fit(), saved(CUBE.transpose(*TURNED), tmp_path / "cube.nc")
    for use in (result.fill, result.project):
        with pytest.raises(ValueError, match="has its modes in the order"):
            use(path)


def test_an_earlier_result_is_matched_by_name():
    first = fit()
    second = fit(CUBE.transpose(*TURNED), init=first, fixed_modes=["band"])
    assert_array_equal(second.factors[0], first.factors[2])
    assert second.relative_error <= first.relative_error
