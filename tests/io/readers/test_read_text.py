"""Tensor Toolbox and FROSTT text."""

import gzip
import re
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ascpd._io.readers import entry_lists, load, number_lines
from ascpd._model import repeats

CUBE = np.arange(-20, 40).reshape(3, 4, 5) % 7 * -0.25


def entry_lines(base):
    return "".join(
        f"{i + base} {j + base} {k + base} {CUBE[i, j, k]:.6e}\n"
        for i, j, k in np.argwhere(CUBE)[::-1]
    )


COUNT = np.count_nonzero(CUBE)
DENSE = "tensor\n3\n3 4 5\n" + "".join(f"{value:.6e}\n" for value in CUBE.ravel("F"))
SAMPLES = {
    "dense": DENSE,
    "sparse from 0": f"sptensor\n3\n3 4 5\n{COUNT}\n" + entry_lines(0),
    "sparse from 1": f"sptensor\n3\n3 4 5\n{COUNT}\n" + entry_lines(1),
    "frostt from 0": entry_lines(0),
    "frostt from 1": entry_lines(1),
    "frostt with shape": "3\n3 4 5\n" + entry_lines(1),
    "frostt with count": f"3 {COUNT}\n3 4 5\n" + entry_lines(1),
}
VARIATIONS = {
    "clean": lambda s: s,
    "tabs": lambda s: s.replace(" ", "\t"),
    "padding": lambda s: s.replace("\n", " \n\n  "),
    "comments": lambda s: "# a\n% b\n" + s.replace("\n", " // c\n# 1 1 1 1\n"),
    "crlf": lambda s: s.replace("\n", "\r\n"),
    "cr": lambda s: s.replace("\n", "\r"),
    "no final line break": lambda s: s.rstrip(),
    "upper case": lambda s: s.upper(),
    "fortran": lambda s: s.replace("e+", "D+").replace("e-", "D-"),
    "typeset": lambda s: s.replace("-", "\u2212").replace(" ", "\xa0"),
    "bom": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.encode("utf-16"),
    "latin-1": lambda s: ("# µ\n" + s).encode("latin-1"),
    "gzip": lambda s: gzip.compress(s.encode()),
}


@pytest.fixture
def read(tmp_path):
    def load_text(content, name="x.tns"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(tmp_path / name)

    return load_text


@pytest.mark.filterwarnings("ignore:a 'matrix' could run by rows")
@pytest.mark.parametrize("kind", ["tensor", "sptensor", "matrix"])
def test_files_from_pyttb(tmp_path, kind):
    pyttb = pytest.importorskip("pyttb")
    dense = pyttb.tensor(CUBE)
    exported = {"tensor": dense, "sptensor": dense.to_sptensor(), "matrix": CUBE[0]}[kind]
    pyttb.export_data(exported, str(tmp_path / "x.txt"))
    expected = CUBE[0] if kind == "matrix" else CUBE
    x = load(tmp_path / "x.txt")
    assert_array_equal(np.asarray(x), expected, strict=True)
    assert_array_equal(x[1:3, 1:3], expected[1:3, 1:3])


@pytest.mark.parametrize("name", ["X.TNS", "x.tns.gz"])
def test_frostt_from_numpy(tmp_path, name):
    np.savetxt(tmp_path / name, np.column_stack([np.argwhere(CUBE) + 1, CUBE[CUBE != 0]]))
    assert_array_equal(load(tmp_path / name), CUBE)


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("variation", VARIATIONS)
def test_variations_give_the_same_array(read, monkeypatch, sample, variation):
    monkeypatch.setattr(number_lines, "_BATCH_CHARACTERS", 200)
    assert_array_equal(read(VARIATIONS[variation](SAMPLES[sample])), CUBE)


def test_missing_values_and_several_on_a_line(read):
    x = read("tensor\n2\n2 3\n1 NaN 3\nNA\n5 6")
    assert_array_equal(x, [[1, 3, 5], [np.nan, np.nan, 6]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        "matrix\n2 \n2 3 \n1\n4\n2\n5\n3\n6\n",
        "matrix\r\n2 \r\n2 3 \r\n1\r\n4\r\n2\r\n5\r\n3\r\n6\r\n",
        "matrix \n2  \n2 3  \n1 \n4 \n2 \n5 \n3 \n6 \n",
        "matrix\n2 \n2 3 \n1 2 3 \n4 5 6 \n",
        "matrix\n2\n2 3\n1 2 3\n4 5 6\n",
    ],
)
def test_matrix_whose_layout_shows_its_order(read, content):
    assert_array_equal(read(content), [[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize("end", ["\n", " \n"])
def test_matrix_whose_order_is_open(read, end):
    with pytest.warns(UserWarning, match="taking rows.*change the word"):
        x = read("matrix\n2\n2 3\n1\n2\n3\n4\n5\n6\n".replace("\n", end))
    assert_array_equal(x, [[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize("sample", ["dense", "sparse from 1", "frostt from 1"])
@pytest.mark.parametrize("line", [5, 17, 18, 40])
def test_a_fault_is_located_in_any_batch(read, monkeypatch, sample, line):
    monkeypatch.setattr(number_lines, "_BATCH_CHARACTERS", 200)
    lines = SAMPLES[sample].replace("\n", "\n\n", 2).split("\n")
    lines[line + 1] += "x"
    with pytest.raises(
        ValueError, match=f"line {line + 2} has '{re.escape(lines[line + 1].split()[-1])}'"
    ):
        read("\n".join(lines))


def test_shuffled_entries_take_little_more_memory_than_their_list(read, monkeypatch):
    monkeypatch.setattr(number_lines, "_BATCH_CHARACTERS", 1 << 14)
    monkeypatch.setattr(repeats, "_BLOCK_ENTRIES", 1000)
    expected = np.arange(1.0, 60_001).reshape(300, 20, 10)
    shuffled = np.random.default_rng(0).permutation(np.argwhere(expected)).tolist()
    content = "".join(f"{i} {j} {k} {expected[i, j, k]}\n" for i, j, k in shuffled).encode()
    tracemalloc.start()
    x = read(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(x, expected)
    assert peak < 2 * 16 * expected.size


@pytest.mark.parametrize(
    ("start", "filler", "message"),
    [
        ("1 1 ", "1", "without a line break"),
        ("1 1 1\n", "\n", "without a number"),
        ("", "# comment\n", "without a number"),
        ("", "1 1 1\n", "more than once"),
        ("2\n2 2\n", "2 1 1\n", "more than once"),
        ("sptensor\n2\n900 900\n3\n", "1 1 1\n", "3 entries but over"),
        ("tensor\n2\n2 2\n", "1\n", "4 values but over"),
    ],
)
def test_endless_files_are_refused_before_their_end(read, monkeypatch, start, filler, message):
    monkeypatch.setattr(number_lines, "_BATCH_CHARACTERS", 200)
    monkeypatch.setattr(number_lines, "_LONGEST_STRETCH", 2000)
    # Reading to the end would give gzip's own error instead.
    with pytest.raises(ValueError, match=message):
        read(gzip.compress((start + filler * 10**6).encode())[:-9])


def test_index_base_that_the_entries_leave_open(read):
    body = "\n2\n3 4\n1\n1 2 9\n"
    with pytest.warns(UserWarning, match="from 0 or from 1"):
        assert read("sptensor" + body)[0, 1] == 9
    assert read("sptensor indices-start-at-one" + body)[0, 1] == 9
    assert read("sptensor indices-start-at-zero" + body)[1, 2] == 9


def test_modes_that_may_count_from_different_bases(read):
    with pytest.warns(UserWarning, match=r"none is in the modes \[0, 1\]"):
        assert read("1 1 0 2.5\n2 3 1 4\n").shape == (3, 4, 2)


def test_a_column_of_values_that_may_be_empty(read):
    with pytest.warns(UserWarning, match="line 1 ends in a tab"):
        assert_array_equal(read("1\t1\t5\t\n2\t2\t6\t\n"), [[5, 0], [0, 6]])


def test_sptensor_without_entries(read):
    assert_array_equal(read("sptensor\n2\n3 4\n0\n"), np.zeros((3, 4)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (DENSE[: DENSE.rindex("\n", 0, -1)], "60 values but 59 follow.*cut off"),
        (DENSE[:-5], "line 63.*cut off"),
        (entry_lines(1)[:-5], "cut off"),
        (gzip.compress(DENSE.encode(), mtime=0)[:-9], "ended before"),
        (DENSE + "1\n", "60 values but 61 follow"),
        ("tensor\n3\n", "ends before the shape"),
        ("tensor\n3\n3 4\n1\n", "line 3 should give the shape as 3"),
        ("tensor\n3\n100000 100000 100000\n1\n", "more than 32 bytes can hold"),
        ("sptensor\n2\n2 2\n99999999999\n1 1 1\n", "bytes can hold"),
        ("sptensor\n2\n2 2\n2\n0 0 1\n2 2 1\n", "neither from 0 nor from 1"),
        ("sptensor\n2\n2 2\n2\n2 2 1\n1 3 1\n", r"\(1, 3\) lies outside"),
        ("1 2 3\n2 2 1\n1 2 4\n", r"\(1, 2\) is listed more than once"),
        ("1 1 1\n\n1 2 3 4\n", "line 3 should have 2 indices"),
        ("1 1 1\n1 -2 3\n", "line 2 has the index -2"),
        ("1 1 1\n1 2.5 3\n", "line 2 has the index 2.5"),
        ("1 1 1\n1 2 3,5\n", "line 2 has '3,5'.*decimal point"),
        ("tensor\n2\n1 2\n1\n1_0\n", "line 5 has '1_0'"),
        ("ktensor\n2\n1 2\n", "holds a ktensor"),
        ("1 " * 34, "over 32 indices"),
        ("tensor\n33\n" + "1 " * 33 + "\n1\n", "33 modes"),
        ("tensor\n2\n0 3\n", "non-empty modes"),
        ("# nothing\n", "no entries"),
    ],
    ids=lambda value: "",
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("header", ["sptensor\n3\n100000 100000 100000\n1\n", ""])
def test_a_huge_list_opens_but_is_not_made_dense(read, header):
    tensor = read(header + "100000 100000 100000 1\n")
    assert tensor[-1, -1, -1] == 1
    for densify in (np.asarray, lambda tensor: tensor[:]):
        with pytest.raises(ValueError, match="needs 8 PB"):
            densify(tensor)


def test_more_entries_than_memory_holds_are_refused(read, monkeypatch):
    monkeypatch.setattr(entry_lists, "memory_size", lambda: 1000)
    with pytest.raises(ValueError, match="entries needs .* more than the 1 kB of memory"):
        read(entry_lines(1))


def test_a_table_is_not_taken_for_coordinates(read):
    with pytest.raises(ValueError, match="cannot tell the format"):
        read("1 2 3\n4 5 6\n", "table.txt")
