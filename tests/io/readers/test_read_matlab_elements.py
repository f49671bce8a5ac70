"""Level 5 MAT-files, put together element by element as SciPy's writer would not."""

import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from ascpd._io.readers import list_variables, load

CUBE = np.arange(24.0).reshape(2, 3, 4)
HEADER = b"MATLAB 5.0".ljust(124) + b"\0\1IM"
CELL, STRUCT, CHAR, DOUBLE = 1, 2, 4, 6


def tagged(kind, data):
    return struct.pack("<2I", kind, len(data)) + data.ljust(-(-len(data) // 8) * 8, b"\0")


def matrix(kind, shape, *parts, name=b""):
    heading = tagged(6, bytes([kind]).ljust(8, b"\0")), tagged(5, np.array(shape, "<i4").tobytes())
    return tagged(14, b"".join([*heading, tagged(1, name), *parts]))


def cube(name=b""):  # in bytes, as MATLAB stores doubles that are small whole numbers
    return matrix(DOUBLE, CUBE.shape, tagged(2, CUBE.astype("u1").tobytes("F")), name=name)


def record(fields, name=b""):
    names = tagged(5, struct.pack("<i", 8)), tagged(1, b"".join(f.ljust(8, b"\0") for f in fields))
    return matrix(STRUCT, (1, 1), *names, *fields.values(), name=name)


def compressed(element):
    data = zlib.compress(element)
    return struct.pack("<2I", 15, len(data)) + data


def nested(depth):
    value = cube()
    for level in range(depth, 0, -1):
        value = record({b"a": value}, name=b"bad" if level == 1 else b"")
    return value


@pytest.fixture
def write(tmp_path):
    def write_elements(*elements):
        (tmp_path / "x.mat").write_bytes(HEADER + b"".join(elements))
        return tmp_path / "x.mat"

    return write_elements


@pytest.mark.filterwarnings("error")
def test_text_beyond_the_basic_plane_beside_the_tensor(write):
    note = matrix(CHAR, (1, 2), tagged(17, "\U0001f9ea".encode("utf-16-le")))
    x = load(write(record({b"note": note, b"data": cube()}, name=b"s")))
    assert_array_equal(np.asarray(x), CUBE, strict=True)


def test_the_deepest_nesting_allowed(write):
    assert_array_equal(load(write(nested(100))), CUBE)


@pytest.mark.parametrize("pack", [bytes, compressed])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (nested(101), "more than 100 levels"),
        (nested(3000), "more than 100 levels"),
        (matrix(CELL, (10**9, 10**9), name=b"bad"), "more than 250,000 cells"),
        (matrix(DOUBLE, (1, 1), tagged(77, bytes(8)), name=b"bad"), "type code 77"),
        (matrix(DOUBLE, (9, 9), tagged(9, bytes(8)), name=b"bad"), "1 entries for the shape"),
    ],
    ids=lambda value: "",
)
def test_an_unreadable_variable_is_named_and_spoils_no_other(write, pack, bad, message):
    path = write(pack(bad), pack(cube(b"X")))
    assert_array_equal(load(path, "X"), CUBE)
    with pytest.warns(UserWarning, match=f"bad cannot be read.*{message}"):
        assert_array_equal(load(path), CUBE)
    with pytest.raises(ValueError, match=message):
        load(path, "bad")


@pytest.mark.filterwarnings("error")
def test_matlabs_own_classes_are_named_only_if_there_is_nothing_else(write):
    names = (tagged(1, name) for name in (b"info", b"MCOS", b"table"))
    table = tagged(14, tagged(6, struct.pack("<2I", 17, 0)) + b"".join(names) + cube())
    assert load(write(table, cube(b"X"))).variable == "X"
    with pytest.raises(ValueError, match="info is a MATLAB table"):
        load(write(table))


def test_files_that_matlab_wrote_read_as_in_scipy():
    """SciPy ships files from several versions and both byte orders."""
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    kinds = ("3dmatrix", "matrix", "sparse", "multi")
    paths = [path for kind in kinds for path in folder.glob(f"test{kind}_*.mat")]
    if not paths:
        pytest.skip("this SciPy has no test data")
    for path in paths:
        expected = {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("__")}
        assert {info.name for info in list_variables(path)} == set(expected)
        for name, array in expected.items():
            assert_array_equal(load(path, name), getattr(array, "toarray", array.copy)())


@pytest.mark.parametrize("pack", [bytes, compressed])
def test_other_variables_and_fields_are_not_held(write, pack):
    def zeros(name=b""):
        return matrix(DOUBLE, (1000, 1000), tagged(9, bytes(8_000_000)), name=name)

    path = write(pack(zeros(b"a")), pack(record({b"big": zeros(), b"X": cube()}, name=b"s")))
    tracemalloc.start()
    try:
        assert_array_equal(load(path, "s.X"), CUBE)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


def test_narrow_storage_is_weighed_as_its_class(write, monkeypatch):
    monkeypatch.setattr("ascpd._util.memory.memory_size", lambda: 4 * CUBE.size)
    with pytest.raises(ValueError, match="needs 192 bytes"):
        load(write(cube(b"X")))


def test_a_field_may_overstate_its_length_as_octaves_do(write):
    letters = matrix(CHAR, (3, 1), struct.pack("<2H4s", 16, 3, b"abc"))
    letters = struct.pack("<2I", 14, len(letters)) + letters[8:]
    assert_array_equal(load(write(record({b"id": letters, b"X": cube()}, name=b"s"))), CUBE)


@pytest.mark.parametrize("stored", ["u1", "<f8"])
def test_logical_sparse_entries_that_are_tagged_as_doubles(write, stored):
    rows, starts = (tagged(5, np.arange(n, dtype="<i4").tobytes()) for n in (9, 10))
    element = matrix(5, (9, 9), rows, starts, tagged(9, np.ones(9, stored).tobytes()), name=b"S")
    logical = element[:17] + b"\2" + element[18:]
    assert_array_equal(load(write(logical)), np.eye(9))


def test_a_stream_without_its_sum_must_end_with_its_variable(write):
    def unfinished(element):
        data = zlib.compress(element)[:-4]
        return struct.pack("<2I", 15, len(data)) + data

    assert_array_equal(load(write(unfinished(cube(b"X")))), CUBE)
    with pytest.raises(ValueError, match="compressed data is damaged"):
        load(write(unfinished(cube(b"X") + bytes(100))))
