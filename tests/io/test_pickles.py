"""Pickles that a released version wrote."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import ascpd
from ascpd import constraints as c

SAVED = Path(__file__).parents[1] / "saved" / "pickles_v1.pkl"
CUBE = np.arange(24.0).reshape(2, 3, 4)


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("cube.npy", CUBE)  # the file that the loaded tensor names
    return pickle.loads(SAVED.read_bytes())


def test_a_result(saved, tmp_path):
    result = saved["result"]
    assert isinstance(result, ascpd.CPResult)
    np.testing.assert_allclose(result.weights, [11998.38145997, 5909.7973424, 3909.37805723])
    assert (result.dims, result.coords[0][-1]) == (("sample", "time", "band"), "i")
    assert (result.history[-1].iteration, len(result.start_errors)) == (4, 2)
    np.testing.assert_allclose(result.project(result.to_tensor()), result.factors[0], atol=1e-5)
    result.save(tmp_path / "model.npz")
    assert ascpd.load_result(tmp_path / "model.npz").history == result.history


def test_a_sweep(saved):
    sweep = saved["sweep"]
    assert (list(sweep.ranks), sweep.suggested_rank) == ([1, 2], 2)
    assert "0.1333" in str(sweep)


def test_constraints_and_methods(saved):
    assert saved["constraints"] == [
        c.NonNegative(), c.Box(-1, 2), c.Simplex("rows", 2), c.L1(0.1, nonnegative=True),
        c.Ridge(0.2), c.GroupLasso(0.3, axis="columns"), c.Smooth(0.4), c.L1Ball(2), c.L2Ball(3),
        c.TopK(2), c.Monotone(True), c.Unimodal(), c.Orthogonal(), c.Custom(np.maximum),
    ]  # fmt: skip
    assert saved["methods"] == [
        ascpd.ASCPD(batch_size=(5, 6, 7), condition=10),
        ascpd.BrasCPD(alpha=0.1),
        ascpd.AdaCPD(eta=2),
        ascpd.NALS(),
    ]


def test_a_loaded_tensor(saved):
    np.testing.assert_array_equal(saved["loaded"], CUBE)


def test_new_pickles_name_only_modules_that_are_kept(saved):
    names = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(module)
            return super().find_class(module, name)

    Path("new.pkl").write_bytes(pickle.dumps(saved))
    with open("new.pkl", "rb") as file:
        Spy(file).load()
    assert {name for name in names if name.startswith("ascpd.")} == {
        "ascpd._methods",
        "ascpd._result",
        "ascpd.constraints",
        "ascpd.diagnostics._table",
    }
