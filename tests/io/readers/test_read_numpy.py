import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ascpd._io.readers import list_variables, load

CUBE = np.arange(4 * 5 * 7.0).reshape(4, 5, 7)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("an object was unpickled",)


@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "<i8", "f2", ">f4", "f8"])
@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy(tmp_path, dtype, version):
    with open(tmp_path / "x.npy", "wb") as file:
        np.lib.format.write_array(file, CUBE.astype(dtype), version)
    expected = CUBE.astype(np.dtype(dtype).newbyteorder("="))
    assert_array_equal(np.asarray(load(tmp_path / "x.npy")), expected, strict=True)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", "CF")
def test_npz_with_one_tensor_among_others(tmp_path, save, order):
    others = {"labels": np.ones((4, 5)), "axis": np.arange(7), "note": "hi", "trap": [Trap()]}
    save(tmp_path / "x.npz", **others, cube=np.array(CUBE, order=order))
    x = load(tmp_path / "x.npz")
    assert x.variable == "cube"
    np.asarray(x)[...] = 0  # must not reach later reads
    assert_array_equal(x, CUBE)
    assert_array_equal(x[1:3, 2:, :4], CUBE[1:3, 2:, :4])
    assert load(tmp_path / "x.npz", "labels").shape == (4, 5)
    assert [info.name for info in list_variables(tmp_path / "x.npz")] == ["labels", "axis", "cube"]


def test_several_tensors_are_listed(tmp_path):
    np.savez(tmp_path / "x.npz", a=CUBE, b=CUBE.T)
    with pytest.raises(ValueError, match=r"several.*a \(4, 5, 7\).*b \(7, 5, 4\)"):
        load(tmp_path / "x.npz")
    with pytest.raises(ValueError, match=r"'c' is not among.*a \(4, 5, 7\)"):
        load(tmp_path / "x.npz", "c")
    assert_array_equal(load(tmp_path / "x.npz", "b"), CUBE.T)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "x.npy", np.full((2, 2, 2), Trap()))
    np.savez(tmp_path / "x.npz", x=np.full((2, 2, 2), Trap()))
    with pytest.raises(ValueError, match="pickled"):
        load(tmp_path / "x.npy")
    with pytest.raises(ValueError, match="object"):
        load(tmp_path / "x.npz", "x")


@pytest.mark.parametrize("array", [np.ones(5), np.ones((2, 0, 3)), 1j * CUBE, np.array(1.0)])
def test_arrays_that_are_no_tensors(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(ValueError, match="real entries and two or more non-empty modes"):
        load(tmp_path / "x.npy")


@pytest.mark.parametrize(("name", "save"), [("x.npy", np.save), ("x.npz", np.savez)])
def test_cut_off(tmp_path, name, save):
    save(tmp_path / name, CUBE)
    os.truncate(tmp_path / name, (tmp_path / name).stat().st_size - 1)
    with pytest.raises(ValueError, match=f"{name}.*cut off"):
        load(tmp_path / name)


def test_a_saved_model_is_not_taken_for_a_tensor():
    path = Path(__file__).parents[2] / "saved" / "result_v1.npz"
    with pytest.raises(ValueError, match="saved model.*load_result"):
        load(path)
    with np.load(path) as saved:
        assert_array_equal(np.asarray(load(path, "factor_0")), saved["factor_0"])
