"""Pickles that the second release wrote. Each is kept apart, as some need an optional package."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ascpd
from ascpd import losses

SAVED = Path(__file__).parents[1] / "saved"
PICKLES = pickle.loads((SAVED / "pickles_v2.pkl").read_bytes())
DIMS = ("time", "sample", "band")


def saved(name):
    return pickle.loads(PICKLES[name])


def test_a_result(tmp_path):
    result = saved("result")
    assert_allclose(result.weights, [36.14136603, 28.1019293])
    assert (result.dims, result.coords[1][-1], result.doubts) == (DIMS, "h", ())
    assert_allclose(result.to_tensor(), saved("tensor"), atol=0.05)
    again = ascpd.load_result(*result.save(tmp_path / "model.npz"))
    assert (again.history, again.settings) == (result.history, result.settings)


def test_a_result_of_another_loss():
    result = saved("poisson")
    assert_allclose(result.weights, [56.05969675])
    assert (result.loss, result.objective) == (losses.Poisson(), result.history[-1].objective)


def test_a_sweep():
    sweep = saved("sweep")
    assert "0.1133" in str(sweep)
    assert sweep.suggested_result.rank == 2
    columns = sweep.to_dict()
    assert (columns["baseline_error"], columns["split_mode"]) == (None, None)
    assert_allclose(columns["split_scores"], [[0.998], [1]], atol=1e-3)


def test_halves():
    halves = saved("halves")
    assert str(halves) == "rank 2 is validated (lowest congruence 1.000)"
    assert_allclose(halves.scores, [0.99958506])
    assert halves.replicated.tolist() == [0, 1]


def test_halves_and_a_sweep_can_be_drawn(tmp_path):
    pytest.importorskip("matplotlib")
    ascpd.plot.report(saved("result"), tmp_path / "r.html", split_half=saved("halves"))
    assert "rank 2 is validated" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert ascpd.plot.rank_sweep(saved("sweep")).axes[2].get_ylabel() == "split-half score"


def test_constraints_methods_and_losses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("cube.npy", np.zeros((2, 3, 4)))  # the file that the first release's tensor names
    first = pickle.loads((SAVED / "pickles_v1.pkl").read_bytes())
    assert (saved("constraints"), saved("methods")) == (first["constraints"], first["methods"])
    assert saved("losses") == [
        losses.Squared(), losses.Poisson(), losses.Bernoulli(), losses.Huber(2)
    ]  # fmt: skip


def test_tensors():
    assert_array_equal(saved("stacked"), [[[1, 2], [3, 4]]] * 2)
    assert saved("stacked").coords[1].tolist() == [300, 310]
    listed = saved("sparse")
    assert (listed.dims, listed.unlisted, listed.values.tolist()) == (("a", "b"), "missing", [3, 4])


def test_steps_of_preparing():
    tensor = saved("tensor")
    for name, step in (("centring", "center"), ("scaling", "scale"), ("labelled_scaling", "scale")):
        prepared, _ = getattr(ascpd.preprocessing, step)(tensor, 1)
        assert_allclose(saved(name).undo(prepared), tensor)


def test_an_estimator():
    pytest.importorskip("sklearn")
    estimator, tensor = saved("estimator"), saved("tensor")
    restored = estimator.inverse_transform(estimator.transform(tensor))
    error = np.linalg.norm(restored - tensor) / np.linalg.norm(tensor)
    assert error == pytest.approx(estimator.result_.relative_error, rel=0.1)


def test_a_class_of_compat():
    pytest.importorskip("tensorly")
    assert saved("compat").decomposition_.shape == (4, 8, 3)
