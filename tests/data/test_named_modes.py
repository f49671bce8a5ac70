"""Tensors, masks and models whose modes have names. On a cube, no shape betrays a mix-up."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from xarray import DataArray

import ascpd
from ascpd import diagnostics
from ascpd._inputs.alignment import aligned_mask
from ascpd._inputs.given import interpret
from helpers.checks import assert_same_bits
from helpers.tensors import planted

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
    with pytest.warns(UserWarning, match="along 'band'.*matched by position"):
        assert_same_bits(fit(mask=MASK.assign_coords(band=np.arange(8))), fit(mask=MASK))


def test_a_mask_file_goes_with_a_data_array(tmp_path):
    result, path = fit(), saved(MASK, tmp_path / "mask.nc")
    assert_same_bits(fit(mask=path), fit(mask=MASK))
    assert_array_equal(result.fill(CUBE, path), result.fill(CUBE, MASK))


@pytest.mark.parametrize("tensor", [CUBE, CUBE.transpose(*TURNED)], ids=["same", "turned"])
@pytest.mark.parametrize(
    "mask", [CUBE.band - CUBE.y != 10, CUBE.x - CUBE.band != 20, MASK.isel(y=2), CUBE.y != 30]
)
@pytest.mark.filterwarnings("ignore:.*observed")
def test_a_mask_is_broadcast_along_the_dimensions_it_lacks(tensor, mask):
    full = mask.broadcast_like(tensor).transpose(*tensor.dims).values.copy()
    assert_same_bits(fit(tensor, mask=mask), fit(tensor, mask=full))
    result = fit()
    assert_array_equal(result.fill(tensor, mask), result.fill(tensor, full))
    assert_allclose(result.project(tensor, mask=mask), result.project(tensor, mask=full), atol=1e-6)
    for measure in (diagnostics.explained_variance, diagnostics.core_consistency):
        assert measure(tensor, result, mask) == pytest.approx(measure(tensor, result, full))
    for view in (interpret(tensor, mask).mask, aligned_mask(result, mask, tensor)):
        assert np.shares_memory(view, mask.values)


def test_a_partial_mask_goes_with_files_one_sample_and_a_sweep(tmp_path):
    mask = CUBE.y - CUBE.band != 10
    full = np.broadcast_to(mask.values, CUBE.shape)
    result, path = fit(mask=full), saved(mask.rename("seen"), tmp_path / "mask.nc")
    assert_same_bits(fit(mask=path), result)
    assert_same_bits(fit(saved(CUBE, tmp_path / "cube.nc"), mask=mask.T), result)
    assert_array_equal(result.fill(CUBE, path), result.fill(CUBE, full))
    assert_allclose(
        result.project(CUBE[0], mask=mask[2]), result.project(CUBE[0], mask=full[0, 2:3])
    )
    named, bare = (
        diagnostics.rank_sweep(CUBE, [1], mask=given, n_starts=1, max_iter=3, random_state=0)
        for given in (mask, full)
    )
    assert_array_equal(named.held_out_error, bare.held_out_error)


def test_a_partial_mask_must_agree_with_the_tensor():
    assert_same_bits(fit(mask=MASK[0, ::-1]), fit(mask=MASK.values[:1]))
    with pytest.raises(ValueError, match="along 'y' than the tensor: it lacks 50, 60, 70"):
        fit(mask=MASK[0, :5])
    with pytest.raises(ValueError, match="mask must have shape"):
        fit(mask=MASK[0].rename(y="z"))


def test_a_dataset_is_refused_with_the_advice_to_pick_a_variable():
    result, dataset = fit(), CUBE.to_dataset(name="weights")
    for use in (
        lambda tensor, mask: fit(tensor, mask=mask),
        result.fill,
        lambda tensor, mask: result.project(tensor, mask=mask),
        lambda tensor, mask: diagnostics.explained_variance(tensor, result, mask),
        lambda tensor, mask: ascpd.compat.parafac(tensor, 2, mask=mask),
        lambda tensor, mask: ascpd.plot.components(result, tensor, mask=mask),
    ):
        with pytest.raises(TypeError, match=r"pick a variable, as in dataset\['weights'\]"):
            use(dataset, None)
        with pytest.raises(TypeError, match="mask must be one array, got a Dataset"):
            use(CUBE, dataset)


def test_a_sweep_takes_a_dataset_for_blocks_but_not_for_a_mask():
    dataset = CUBE.to_dataset(name="weights")
    (result,) = diagnostics.rank_sweep(dataset, [1], random_state=0).results
    assert result["weights"].dims == CUBE.dims
    with pytest.raises(TypeError, match="mask must be one array, got a Dataset"):
        diagnostics.rank_sweep(CUBE, [1], mask=dataset)


def test_labels_in_another_order_are_put_right(tmp_path):
    for mask in (MASK[::-1], saved(MASK[::-1], tmp_path / "mask.nc")):
        assert_same_bits(fit(mask=mask), fit(mask=MASK))
    holed = CUBE.where(MASK)
    assert_allclose(fit().fill(saved(holed[::-1], tmp_path / "cube.nc")), fit().fill(holed)[::-1])


def test_a_file_with_its_modes_in_another_order_is_turned(tmp_path):
    assert_same_bits(fit(mask=saved(MASK.transpose(*TURNED), tmp_path / "m.nc")), fit(mask=MASK))
    result, holed = fit(), CUBE.where(MASK)
    path = saved(holed.transpose(*TURNED), tmp_path / "cube.nc")
    assert_allclose(result.fill(path), result.fill(holed).transpose(*TURNED))
    assert_allclose(result.project(path), result.project(holed))


def test_an_earlier_result_is_matched_by_name():
    first = fit()
    second = fit(CUBE.transpose(*TURNED), init=first, fixed_modes=["band"])
    assert_array_equal(second.factors[0], first.factors[2])
    assert second.relative_error <= first.relative_error
