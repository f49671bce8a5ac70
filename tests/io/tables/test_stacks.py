"""Folders, patterns and lists, stacked by their labels."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ascpd

NAN = np.nan
STACK = [[[1, 2, NAN], [3, 4, NAN]], [[NAN, NAN, NAN], [NAN, 6, 5]]]


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "runs [2]"
    folder.mkdir()
    (folder / "s2.csv").write_text(",250,260\n300,1,2\n310,3,4\n")
    (folder / "s10.TXT").write_text("\t270\t260.0\n310\t5\t6\n")
    for litter in (".DS_Store", "~$s2.xlsx", ".~lock.s2.csv#", "Thumbs.db", "s2.csv~"):
        (folder / litter).write_text("x")
    return folder


@pytest.mark.parametrize("pattern", ["", "*", "s[0-9]*"])
def test_files_are_matched_by_label_in_natural_order(folder, pattern):
    loaded = ascpd.load(folder / pattern)
    for tensor in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert_array_equal(tensor, STACK)
        assert [c.tolist() for c in tensor.coords] == [["s2", "s10"], [300, 310], [250, 260, 270]]
        assert tensor.dims == ("sample", "row", "column")


def test_a_list_keeps_its_order(folder):
    files = [folder / "s10.TXT", folder / "s2.csv"]
    tensor = ascpd.load(files, dims=list("abc"), missing=6)
    assert_array_equal(tensor, np.where(np.equal(STACK, 6), NAN, STACK)[::-1])
    assert tensor.dims == ("a", "b", "c")
    assert ascpd.decompose(files, 1, max_iter=2).coords[0].tolist() == ["s10", "s2"]


def test_a_pattern_stacks_other_formats_and_folders(tmp_path):
    for number in (10, 9):
        (tmp_path / f"day{number}").mkdir()
        np.save(tmp_path / f"day{number}" / "x.npy", np.full((2, 3), number, np.float32))
    tensor = ascpd.load(tmp_path / "*" / "x.npy")
    assert tensor.coords[0].tolist() == ["day9/x", "day10/x"]
    assert tensor.dtype == np.float32
    assert_array_equal(tensor[:, 0, 0], [9, 10])
    np.save(tmp_path / "day9" / "x.npy", np.ones((2, 4)))
    with pytest.raises(ValueError, match="no labels to match them by"):
        ascpd.load(tmp_path / "*" / "x.npy")
    with pytest.raises(FileNotFoundError, match="No file matches"):
        ascpd.load(tmp_path / "*.csv")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("photo.jpg", "x", r"also holds \['photo.jpg'\]"),
        ("README.txt", "Samples of June", "README.txt.*no matrix"),
        ("s2.tsv", "\t250\n300\t1\n", "would be the same sample"),
        ("s3.csv", ",251,261\n300,1,2\n310,3,4\n", "'s3' shares no label along 'column'"),
        ("s3.csv", ",300,310\n250,1,2\n260,3,4\n", "'s3' is transposed"),
    ],
)
def test_a_file_that_does_not_belong_is_named(folder, name, content, message):
    (folder / name).write_text(content)
    with pytest.raises(ValueError, match=message):
        ascpd.load(folder)


def test_new_files_must_have_the_labels_of_the_model(folder, tmp_path):
    result = ascpd.decompose(ascpd.load(folder / "*.csv", dims=["s", "em", "ex"]), 1)
    assert result.project(folder / "*.csv").shape == (1, 1)
    (tmp_path / "new.csv").write_text(",251,261\n300,1,2\n310,3,4\n")
    with pytest.raises(ValueError, match="other labels along 'ex'"):
        result.project([tmp_path / "new.csv"])


def test_data_arrays_are_matched_by_name_and_label():
    xarray = pytest.importorskip("xarray")
    coords = {"em": [300.1, 310.1, 320.1], "ex": ["b", "a"]}
    first = xarray.DataArray(np.outer([1.0, 2, 4], [1, 3]), coords)
    second = first[::-1, ::-1].T
    second["em"] = second.em.astype(np.float32)
    assert_array_equal(ascpd.load([first, second]), [first, first])
    result = ascpd.decompose([first, second], 1)
    assert result.relative_error < 1e-5
    assert result.dims == ("sample", "em", "ex")
    assert result.coords[2].tolist() == ["b", "a"]

    apart = [first, first.assign_coords(em=[1, 2, 3])]
    with pytest.raises(ValueError, match="item 1 shares no label"):
        ascpd.load(apart)
    with pytest.warns(UserWarning, match="matched by position"):
        assert ascpd.decompose(apart, 1).shape == (2, 3, 2)


GRID = np.arange(300.0, 320, 2)
HOURS = np.arange("2024-01-01T00", "2024-01-01T10", 3600, "M8[s]")


def stack_on(*grids):
    pandas = pytest.importorskip("pandas")
    return ascpd.load([pandas.DataFrame({"a": 1.0, "b": 2.0}, grid) for grid in grids])


@pytest.mark.parametrize(
    ("grid", "other"), [(GRID, GRID + 0.03), (GRID, GRID * 1.0001), (HOURS, HOURS + 1)]
)
def test_grids_that_differ_by_a_hair_are_matched(grid, other):
    with pytest.warns(UserWarning, match="are taken to be the same"):
        tensor = stack_on(grid, other)
    assert_array_equal(tensor.coords[1], grid)
    assert not np.isnan(tensor).any()


@pytest.mark.parametrize(
    "other", [np.r_[300, GRID[1:] + 1], np.r_[GRID[:5], GRID[5:] + 0.5], GRID * 1.02 - 6]
)
def test_grids_are_not_interleaved(other):
    with pytest.raises(ValueError, match="fall between those of item 0"):
        stack_on(GRID, other)


@pytest.mark.filterwarnings("error::UserWarning")
def test_finer_grids_and_identifiers_keep_their_labels():
    assert stack_on(GRID, np.arange(300.0, 320)).shape == (2, 20, 2)
    assert stack_on([100, 200, 900], [100, 201, 900]).shape == (2, 4, 2)
