import os

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy.io.matlab import MatlabObject

from ascpd._io.readers import list_variables, load

CUBE = np.arange(4 * 5 * 7.0).reshape(4, 5, 7)


@pytest.fixture(params=["5", "7", "7.3"])
def write(request, tmp_path):
    def write_mat(**variables):
        path = tmp_path / "x.mat"
        if request.param == "7.3":
            hdf5storage = pytest.importorskip("hdf5storage")
            hdf5storage.savemat(str(path), variables, store_python_metadata=False)
        else:
            scipy.io.savemat(path, variables, do_compression=request.param == "7")
        return path

    return write_mat


def cell(*elements):
    array = np.empty((1, len(elements)), object)
    for position, element in enumerate(elements):
        array[0, position] = element
    return array


@pytest.mark.parametrize("dtype", ["f8", "f4", "u2", "?"])
def test_tensor_among_other_variables(write, dtype):
    cube = CUBE.astype(dtype)
    x = load(write(gt=np.ones((4, 5)), X=cube, axis=np.arange(7.0), name="abc", no=np.empty(0)))
    assert (x.variable, x.storage_order) == ("X", (2, 1, 0))
    assert_array_equal(np.asarray(x), cube, strict=True)
    assert_array_equal(x[1:3, 2:, :4], cube[1:3, 2:, :4])


def test_struct_and_cell(write):
    path = write(s={"inner": {"data": CUBE}, "axis": np.arange(7.0)}, c=cell("a", CUBE.T))
    assert {"s.inner.data", "c{2}"} <= {info.name for info in list_variables(path)}
    with pytest.raises(ValueError, match=r"several.*c\{2\} \(7, 5, 4\)"):
        load(path)
    assert_array_equal(load(path, "s"), CUBE)
    assert_array_equal(load(path, "c{2}"), CUBE.T)


def test_struct_array(write):
    runs = np.empty((1, 2), [("data", object)])
    runs["data"][0, 0], runs["data"][0, 1] = CUBE, 2 * CUBE
    assert_array_equal(load(write(runs=runs), "runs(2).data"), 2 * CUBE)


def test_sptensor(write):
    subs = np.argwhere(CUBE % 3 == 1)
    fields = {
        "subs": subs + 1.0,
        "vals": CUBE[tuple(subs.T)][:, None],
        "size": np.array(CUBE.shape),
    }
    assert_array_equal(load(write(S=fields)), np.where(CUBE % 3 == 1, CUBE, 0))


def test_tensor_toolbox_object(tmp_path):
    fields = np.empty((1, 1), [("data", object), ("size", object)])
    fields[0, 0] = (CUBE, np.array(CUBE.shape))
    scipy.io.savemat(tmp_path / "X.MAT", {"T": MatlabObject(fields, "tensor")}, appendmat=False)
    assert_array_equal(load(tmp_path / "X.MAT", "T"), CUBE)


def test_version_4(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"M": CUBE[0]}, format="4")
    assert_array_equal(load(tmp_path / "x.mat"), CUBE[0])


def test_complex_is_refused_and_not_replaced_by_a_matrix(write):
    with pytest.raises(ValueError, match="real entries.*complex"):
        load(write(X=CUBE * 1j, gt=np.ones((4, 5))))


def test_a_vector_is_not_taken_for_the_tensor(write):
    with pytest.raises(ValueError, match=r"only vectors.*axis \(1, 7\)"):
        load(write(axis=np.arange(7.0)[None], name="abc"))


def test_cut_off(write):
    path = write(X=CUBE)
    os.truncate(path, path.stat().st_size - 20)
    with pytest.raises(ValueError, match="cut off|truncated"):
        load(path)
