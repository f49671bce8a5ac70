"""SparseTensor: its checks, and that it stands for its dense tensor."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ascpd
from ascpd import SparseTensor
from ascpd._model import repeats

INDICES, VALUES = [[0, 1, 2], [3, 0, 0]], [1.5, 2.5]
HUGE = (2**40, 2**40, 2**40)


def listed(dense, **options):
    indices = np.argwhere(np.nan_to_num(dense))
    return SparseTensor(indices, dense[tuple(indices.T)], dense.shape, **options)


@pytest.mark.parametrize(("unlisted", "rest"), [("zero", 0), ("missing", np.nan)])
@pytest.mark.parametrize(
    "key", [np.s_[:], np.s_[3], np.s_[::-2, 1], np.s_[1:, :1, ::2], (0, -1, 2)]
)
def test_slices_are_those_of_the_dense_tensor(unlisted, rest, key):
    dense = np.full((4, 2, 3), rest, float)
    dense[0, 1, 2], dense[3, 0, 0] = VALUES
    tensor = SparseTensor(np.array(INDICES, np.uint8), VALUES, unlisted=unlisted)
    assert_array_equal(tensor[key], dense[key])
    assert_array_equal(np.asarray(tensor), dense)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shape": (3, 2, 3)}, "mode 0 must be from 0 to 2, but entry 1 has 3"),
        ({"indices": [[0, 1, 2], [0, -1, 0]]}, "entry 1 has -1"),
        ({"indices": [[0, 1, 2.5], [0, 1, 0]]}, "whole numbers, but entry 0 has 2.5"),
        ({"indices": [[0, 1, np.nan], [0, 1, 0]]}, "whole numbers"),
        ({"indices": [[0, 1, 1e30], [0, 1, 0]]}, "mode 2 must be from 0"),
        ({"indices": [0, 1]}, r"shape \(entries, modes\)"),
        ({"shape": (4, 4)}, r"shape \(entries, 2\)"),
        ({"shape": (4, 4, -1)}, "each length in shape"),
        ({"values": [1.0]}, r"values must have shape \(2,\)"),
        ({"values": [1, np.inf]}, r"\(3, 0, 0\) is infinite"),
        ({"values": [1j, 2]}, "real numbers"),
        ({"indices": [[1, 2], [1, 2]]}, r"\(1, 2\) is listed more than once"),
        ({"indices": [[1, 2, 3]] * 2, "shape": HUGE}, "more than once"),
        ({"indices": [[1, 2]] * 2, "values": [np.inf, -np.inf], "repeats": "sum"}, "infinite"),
        ({"indices": [], "values": []}, "shape must be given"),
        ({"unlisted": 0}, "unlisted must be one of"),
        ({"repeats": "last"}, "repeats must be one of"),
        ({"dims": ("a", "a", "b")}, "3 different names"),
        ({"coords": [None, [1], None]}, r"coords\[1\] must have 2 labels"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SparseTensor(**{"indices": INDICES, "values": VALUES, **changes})


@pytest.mark.parametrize("shape", [(3, 3, 3), HUGE])
@pytest.mark.parametrize(("how", "merged"), [("sum", 4), ("mean", 2)])
def test_repeats_are_merged_without_their_holes(shape, how, merged):
    indices = [[2, 0, 1], [0, 1, 1], [2, 0, 1], [2, 0, 1], [1, 1, 1]]
    tensor = SparseTensor(indices, [1, 7, 3, np.nan, np.nan], shape, repeats=how)
    assert tensor.indices.tolist() == [[0, 1, 1], [1, 1, 1], [2, 0, 1]]
    assert_array_equal(tensor.values, [7, np.nan, merged])


def test_colliding_hashes_are_no_repeats(monkeypatch):
    monkeypatch.setattr(repeats, "_MIXER", np.uint64(0))
    tensor = SparseTensor([[0, 0, 5], [2**39, 1, 5]], VALUES, HUGE)
    assert tensor[2**39, 1, 4:6].tolist() == [0, 2.5]
    with pytest.raises(ValueError, match="a dense array of shape"):
        np.asarray(tensor)


def test_no_entries():
    assert_array_equal(SparseTensor([], [], (2, 3)), np.zeros((2, 3)))


def test_large_arrays_are_neither_copied_nor_changed():
    indices = np.column_stack(np.unravel_index(np.arange(10**6)[::-1], (100,) * 3))
    values = np.ones(len(indices), np.float32)
    tracemalloc.start()
    tensor = SparseTensor(indices, values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * len(values)
    assert np.shares_memory(tensor.indices, indices)
    assert np.shares_memory(tensor.values, values)
    assert indices[0].tolist() == [99, 99, 99]
    assert values.flags.writeable
    assert not tensor.values.flags.writeable


def test_pickles_name_the_public_class():
    tensor = SparseTensor(INDICES, VALUES, dims=list("abc"), coords=[None, ["x", "y"], None])
    saved = pickle.dumps(tensor)
    assert b"ascpd._" not in saved
    again = pickle.loads(saved)
    assert_array_equal(again, tensor)
    assert repr(again) == "<SparseTensor (a: 4, b: 2, c: 3) float64, 2 entries, the others zero>"
    assert not again.indices.flags.writeable


@pytest.mark.parametrize(("unlisted", "rest"), [("zero", 0), ("missing", np.nan)])
def test_a_fit_is_that_of_the_dense_tensor(unlisted, rest):
    dense = ascpd.datasets.synthetic((8, 9, 10), 2, seed=0)[0]
    dense[np.random.default_rng(0).random(dense.shape) < 0.3] = rest
    tensor = listed(dense, unlisted=unlisted, dims=list("abc"))
    options = {"method": "nals", "max_iter": 5, "random_state": 0}
    result = ascpd.decompose(tensor, 2, **options)
    assert result.dims == ("a", "b", "c")
    assert_allclose(result.to_tensor(), ascpd.decompose(dense, 2, **options).to_tensor(), atol=1e-6)
    assert_allclose(result.fill(tensor), result.fill(dense))
    explained = ascpd.diagnostics.explained_variance(tensor, result)
    assert explained == pytest.approx(1 - result.relative_error**2)
