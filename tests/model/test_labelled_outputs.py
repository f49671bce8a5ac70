import numpy as np
import pytest
from numpy.testing import assert_allclose

from ascpd.diagnostics import factor_match_score, leverage
from helpers.results import data_array, labelled_result, make_result

xarray = pytest.importorskip("xarray")


def test_a_factor_and_the_tensor_have_their_labels():
    result = labelled_result()
    frame = result.to_pandas("band")
    assert (frame.index.name, list(frame.index)) == ("band", list(result.coords[2]))
    assert_allclose(frame, result.factors[2])
    xarray.testing.assert_allclose(result.to_tensor(labelled=True), data_array(result))
    assert make_result().to_tensor(labelled=True).dims == ("mode_0", "mode_1", "mode_2")


def test_scores_have_the_new_samples_labels():
    result = labelled_result()
    new = data_array(result)[1:3].assign_coords(sample=["x", "y"]).T
    scores = result.project(new, "sample", labelled=True)
    assert (scores.index.name, list(scores.index)) == ("sample", ["x", "y"])
    assert_allclose(scores, result.factors[0][1:3], atol=1e-5)
    assert list(result.project(result.to_tensor()[0], labelled=True).index) == [0]


@pytest.mark.parametrize("result", [labelled_result(), make_result()])
def test_tlvizs_outliers_take_both_plain_or_both_labelled(result):
    outliers = pytest.importorskip("tlviz.outliers")
    for model, labelled in [(result, False), (result.to_pandas(), True)]:
        info = outliers.compute_outlier_info(model, result.to_tensor(labelled=labelled) + 1)
        assert_allclose(info.iloc[:, 0], leverage(result, 0))


def test_a_ktensor_of_tensortools_is_a_model():
    result = make_result()
    ktensor = pytest.importorskip("tensortools").KTensor([np.array(f) for f in result.factors])
    assert factor_match_score(ktensor, result) == pytest.approx(1)
