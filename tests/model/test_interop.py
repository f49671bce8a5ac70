import subprocess
import sys

import numpy as np
import pytest
import pyttb
import tensorly as tl
import tlviz
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from tensorly.decomposition import parafac

from ascpd._model.forms import as_model
from helpers.results import data_array, einsum_tensor, labelled_result, make_result


def test_tensorly_functions_take_a_result():
    result = make_result()
    tensor = einsum_tensor(*result)
    assert_allclose(tl.cp_to_tensor(result), tensor)
    assert_allclose(tl.cp_to_vec(result), tensor.ravel())
    assert_allclose(tl.cp_to_unfolded(result, 1), tl.unfold(tensor, 1))
    assert_allclose(tl.cp_norm(result), np.linalg.norm(tensor))
    assert_allclose(tl.cp_normalize(result).weights, result.weights)
    assert_allclose(tl.cp_tensor.CPTensor(result).to_tensor(), tensor)
    assert_allclose(tl.cp_tensor.cp_flip_sign(result).to_tensor(), tensor)
    assert_allclose(tl.cp_tensor.cp_lstsq_grad(result, tensor).factors[0], 0, atol=1e-12)


def test_tensorly_permutes_a_result():
    result = make_result()
    order = [2, 0, 1]
    shuffled = make_result(
        weights=result.weights[order], factors=[factor[:, order] for factor in result.factors]
    )
    restored, _ = tl.cp_tensor.cp_permute_factors(result, shuffled)
    assert_array_equal(restored.weights, result.weights)


@pytest.mark.parametrize("copy", [True, False])
@pytest.mark.parametrize("operand", [np.ones((2, 5)), np.ones(5)])
def test_tensorly_multiplies_a_result_along_a_mode(operand, copy, tmp_path):
    from ascpd import load_result

    result = labelled_result()
    expected = tl.tenalg.mode_dot(einsum_tensor(*result), operand, 1)
    assert_allclose(tl.cp_mode_dot(result, operand, 1, copy=copy).to_tensor(), expected)
    assert load_result(*result.save(tmp_path / "model.npz")).shape == result.shape


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_to_tensorly_is_a_copy_that_starts_a_fit(dtype):
    result = make_result(dtype=dtype)
    tensor = einsum_tensor(*result)
    model = result.to_tensorly()
    assert model.factors[0].dtype == dtype
    assert not np.shares_memory(model.factors[0], result.factors[0])
    assert_allclose(parafac(tensor, 3, init=model, n_iter_max=1).to_tensor(), tensor, rtol=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_to_pyttb(dtype):
    result = make_result(dtype=dtype)
    dense = result.to_pyttb().full()
    assert_allclose(dense.double(), einsum_tensor(*result), rtol=1e-6)
    assert_array_equal(result.fill(dense), dense.double())


@pytest.mark.parametrize(("shape", "rank"), [((4, 5, 6), 3), ((3, 1), 1), ((2, 3, 4, 5), 6)])
def test_pyttb_reads_the_ktensor_text_exactly(shape, rank, tmp_path):
    result = make_result(shape, rank)
    (path,) = result.save(tmp_path / "model.ktensor")
    model = pyttb.import_data(str(path))
    assert_array_equal(model.weights, result.weights)
    for read, factor in zip(model.factor_matrices, result.factors, strict=True):
        assert_array_equal(read, factor)
    pyttb.export_data(model, str(tmp_path / "theirs"))
    assert path.read_text() == (tmp_path / "theirs").read_text()


def test_tlviz_takes_a_result():
    result = labelled_result()
    tensor = einsum_tensor(*result)
    assert tlviz.model_evaluation.core_consistency(result, tensor) == pytest.approx(100)
    assert tlviz.model_evaluation.fit(result, tensor) == pytest.approx(1)
    assert tlviz.factor_tools.factor_match_score(result, result) == pytest.approx(1)
    assert_allclose(tlviz.utils.cp_to_tensor(tlviz.postprocessing.postprocess(result)), tensor)


def test_tlviz_draws_a_result_with_its_labels():
    from matplotlib import pyplot

    result = labelled_result()
    for model, label in [(result, "Mode 2"), (result.to_pandas(), "band")]:
        figure, axes = tlviz.visualisation.components_plot(model)
        pyplot.close(figure)
        assert label in (axes[2].get_xlabel(), axes[2].get_title())
        assert len(axes[2].lines) == result.rank


def test_to_pandas_is_tlvizs_labelled_form():
    result = labelled_result()
    expected = data_array(result).assign_coords(time=np.arange(5))
    xarray.testing.assert_allclose(tlviz.utils.cp_to_tensor(result.to_pandas()), expected)
    assert make_result().to_pandas()[1][1].index.name == "mode_1"


def test_to_xarray_multiplies_back_to_the_tensor():
    result = labelled_result()
    model = result.to_xarray()
    product = (model.weights * model.factor_0 * model.factor_1 * model.factor_2).sum("component")
    xarray.testing.assert_allclose(product, data_array(result))
    assert not np.shares_memory(model.factor_0.values, result.factors[0])


def test_to_xarray_with_a_mode_called_component():
    model = make_result(dims=("component", "b", "c")).to_xarray()
    assert model.factor_0.dims == ("component", "cp_component")


@pytest.mark.parametrize("convert", ["to_tensorly", "to_pyttb", "to_pandas"])
def test_other_libraries_models_come_back_in(convert):
    result = labelled_result()
    model = as_model(getattr(result, convert)())
    assert_allclose(einsum_tensor(*model), einsum_tensor(*result))


def test_optional_libraries_are_imported_only_on_use():
    script = (
        "import sys, ascpd.datasets, ascpd.plot, ascpd._result;"
        "print(*{'tensorly', 'pyttb', 'pandas', 'xarray', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
