import os
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse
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


@pytest.mark.parametrize(("kind", "unlisted"), [("sparse", 0), ("incomplete", np.nan)])
def test_sptensor_with_a_type(write, kind, unlisted):
    fields = {"subs": np.array([[1.0, 2], [3, 1]]), "vals": np.array([[5.0], [6]]), "type": kind}
    x = load(write(S=fields | {"size": np.array([3.0, 2])}))
    assert_array_equal(x, [[unlisted, 5], [unlisted, unlisted], [6, unlisted]])


def test_sptensor_with_a_fractional_index(write):
    fields = {"subs": np.array([[1.5, 2]]), "vals": np.ones(1), "size": np.array([3.0, 2])}
    with pytest.raises(ValueError, match=r"\(1.5, 2\).*whole numbers"):
        load(write(S=fields))


@pytest.mark.parametrize("version", ["4", "5"])
def test_sparse_matrix(tmp_path, version):
    matrix = np.where(CUBE[0] % 3, 0, CUBE[0])
    scipy.io.savemat(tmp_path / "x.mat", {"A": scipy.sparse.csc_matrix(matrix)}, format=version)
    assert_array_equal(load(tmp_path / "x.mat"), matrix)


def test_a_core_is_not_taken_for_its_tucker_model(write):
    model = {"core": {"data": CUBE}, "u": cell(*(np.ones((9, n)) for n in CUBE.shape))}
    path = write(T=model, weights=np.ones((9, 2)))
    for name in (None, "T"):
        with pytest.raises(ValueError, match=r"T is a ttensor.*full\(T\)"):
            load(path, name)
    assert_array_equal(load(path, "T.core.data"), CUBE)


def test_a_field_of_an_unknown_object_is_not_taken_in_silence(tmp_path):
    fields = np.empty((1, 1), [("block", object)])
    fields[0, 0] = (CUBE,)
    scipy.io.savemat(tmp_path / "x.mat", {"B": MatlabObject(fields, "tiled")})
    with pytest.warns(UserWarning, match="B is an object of class tiled"):
        assert load(tmp_path / "x.mat").variable == "B.block"


def dataset_fields():
    def by_mode(*rows):
        return np.vstack([cell(*row) for row in rows])

    none = np.empty((0, 0))
    return {
        "data": CUBE,
        "include": by_mode([np.array([1.0, 4])], [np.arange(1.0, 6)], [np.arange(2.0, 8)]),
        "axisscale": by_mode([none, ""], [none, ""], [np.arange(250.0, 257), "excitation"]),
        "label": by_mode([cell("a", "bb", "ç", "d"), ""], ["", ""], ["", ""]),
        "title": by_mode(["sample", ""], ["emission", ""], ["", ""]),
        "userdata": -CUBE,
    }


def assert_is_the_dataset(x):
    assert_array_equal(x, CUBE[[0, 3], :, 1:])
    assert_array_equal(x[1:, 2:4, 3:], CUBE[3:, 2:4, 4:])
    assert x.dims == ("sample", "emission", "excitation")
    assert (x.coords[0].tolist(), x.coords[1]) == (["a", "d"], None)
    assert_array_equal(x.coords[2], np.arange(251, 257))


def test_dataset(write):
    path = write(D=dataset_fields())
    assert_is_the_dataset(load(path))
    assert_array_equal(load(path, "D.data"), CUBE)


def test_dataset_without_labels_shows_what_it_includes(write):
    fields = dataset_fields()
    fields["includ"] = fields.pop("include")
    del fields["label"]
    assert load(write(D=fields)).coords[0].tolist() == [1, 4]


def test_dataset_that_includes_too_much(write):
    with pytest.raises(ValueError, match=r"include\{1\} is out of range"):
        load(write(D=dataset_fields() | {"data": CUBE[:3]}))


@pytest.mark.filterwarnings("ignore:.*infer_string")
@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_classdef_objects(tmp_path, monkeypatch, version):
    matio = pytest.importorskip("matio")
    from matio.utils import MatlabOpaque

    fields = {"data": CUBE.T.copy(), "size": np.array([[7.0, 5, 4]])}
    record = np.empty((1, 1), [("inner", object)])
    record[0, 0] = (MatlabOpaque(fields, "tensor"),)
    described = dataset_fields()
    for position, item in np.ndenumerate(described["label"][0, 0]):
        described["label"][0, 0][position] = np.array([item])
    path = tmp_path / "x.mat"
    workspace = {"D": MatlabOpaque(described, "dataset"), "s": record, "y": np.ones((4, 2))}
    matio.save_to_mat(str(path), workspace, version=version)
    assert_is_the_dataset(load(path, "D"))
    assert_array_equal(load(path, "s"), CUBE.T)

    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(ValueError, match=r"D is an object of class dataset.*'matlab' extra.*y \("):
        load(path)
    assert load(path, "y").shape == (4, 2)


def test_a_complex_neighbour_changes_no_type(write):
    assert load(write(X=CUBE > 9, z=np.array([1j]))).dtype == bool


def test_references_that_loop(tmp_path):
    h5py = pytest.importorskip("h5py")
    path = tmp_path / "x.mat"
    pytest.importorskip("hdf5storage").savemat(str(path), {"X": CUBE})
    with h5py.File(path, "a") as file:
        loop = file.create_dataset("c", (1, 1), h5py.ref_dtype)
        loop[0, 0] = loop.ref
    with pytest.warns(UserWarning, match="c cannot be read.*twice"):
        assert_array_equal(load(path), CUBE)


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
