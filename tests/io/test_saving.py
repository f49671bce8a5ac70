import csv
import datetime
import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat

from ascpd import load_result
from ascpd._io.saving import check_destination
from ascpd._util.atomic import atomic_write, check_writable
from helpers.results import labelled_result, make_result


def assert_same_result(first, second):
    for a, b in zip(
        [first.weights, *first.factors], [second.weights, *second.factors], strict=True
    ):
        assert_array_equal(a, b, strict=True)
    for name in vars(first).keys() - {"weights", "factors", "coords"}:
        assert getattr(first, name) == getattr(second, name), name
    np.testing.assert_equal(first.coords, second.coords)


def read_csv(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def with_labels(labels):
    return make_result((len(labels), 2), coords=(labels, None))


@pytest.mark.parametrize(
    "result",
    [
        make_result(),
        make_result((2, 1), rank=1, dtype=np.float32, history=[]),
        make_result((2,) * 11, settings={"seed": 2**100, "upper": np.inf, "rank": np.int64(3)}),
        labelled_result(start_errors=(0.125, 0.25), start_agreement=(1.0, 0.5)),
    ],
)
def test_npz_round_trip(result, tmp_path):
    assert result.save(str(tmp_path / "model.NPZ")) == list(tmp_path.iterdir())
    assert_same_result(load_result(tmp_path / "model.NPZ"), result)


def test_plain_numpy_reads_every_array(tmp_path):
    result = labelled_result()
    result.save(tmp_path / "model.npz")
    with np.load(tmp_path / "model.npz", allow_pickle=False) as file:
        arrays = dict(file)
    assert_array_equal(arrays["weights"], result.weights)
    assert_array_equal(arrays["factor_2"], result.factors[2])
    assert_array_equal(arrays["history"]["relative_error"], [0.5, 0.125])
    assert json.loads(arrays["settings"].item()) == result.settings


def test_a_version_1_file_stays_readable():
    result = load_result(Path(__file__).parents[1] / "saved" / "result_v1.npz")
    assert_array_equal(result.to_tensor(), [[2, 0, 0], [0, 0.6, 0.8]])
    assert result.history == [(1, 0.25, 0.5, True), (2, 0.75, 0.125, False)]
    assert (result.relative_error, result.converged, result.stop_reason) == (0.125, True, "tol")
    assert result.settings == {"rank": 2, "method": "auto", "seed": 7}
    assert (result.dims, result.coords[0].tolist()) == (("sample", "band"), ["007", "é"])
    assert (result.start_errors, result.start_agreement) == ((0.125, 0.25), (1.0, 0.5))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (np.array([3, 1], np.uint8), None),
        (np.array([True, False]), None),
        (np.array([b"a", b"\xff"]), None),
        (np.array(["2020-01-01T12", "NaT"], "M8[ns]"), None),
        (np.array([1, 2], "m8[h]"), None),
        (np.array(["007", "日本"], object), np.array(["007", "日本"])),
        (np.array([1, 2.5], object), np.array([1, 2.5])),
        (np.array([datetime.date(2020, 1, 2)]), np.array(["2020-01-02"], "M8[D]")),
        (np.array(["a", 1, None], object), np.array(["a", "1", "None"])),
    ],
)
def test_labels_of_any_dtype_are_saved(labels, expected, tmp_path):
    for extension in ("npz", "mat", "csv"):
        with_labels(labels).save(tmp_path / f"model.{extension}")
    loaded = load_result(tmp_path / "model.npz").coords[0]
    assert_array_equal(loaded, labels if expected is None else expected, strict=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ascpd_format": 3, "weights": None}, "version 3.*upgrade"),
        ({"settings": '{"loss": {"name": "gamma"}}'}, "damaged.*loss"),
        ({"history_objective": np.ones(3)}, "damaged.*objectives"),
        ({"ascpd_format": None}, "not a saved result"),
        ({"factor_2": None}, "damaged.*factor_2"),
        ({"factor_1": np.ones((9, 3))}, "damaged.*mode 1"),
        ({"weights": np.ones(2)}, "damaged.*weights"),
        ({"coords_0": np.arange(9)}, "damaged.*mode 0"),
        ({"dims": ["a"]}, "damaged.*modes"),
        ({"settings": "{"}, "damaged"),
        ({"history": np.ones(3)}, "damaged"),
        ({"settings": np.array({}, object)}, "damaged.*pickle"),
    ],
)
def test_a_wrong_archive_is_explained(changes, message, tmp_path):
    (path,) = make_result().save(tmp_path / "model.npz")
    with np.load(path) as file:
        arrays = {**file, **changes}
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(ValueError, match=message):
        load_result(path)


def test_cut_or_flipped_bytes_never_give_another_model(tmp_path):
    result = labelled_result()
    (path,) = result.save(tmp_path / "model.npz")
    data = path.read_bytes()
    for position in range(0, len(data), 29):
        path.write_bytes(data[:position])
        with pytest.raises(ValueError, match="model.npz"):
            load_result(path)
        path.write_bytes(data[:position] + bytes([data[position] ^ 0x55]) + data[position + 1 :])
        try:
            loaded = load_result(path)
        except ValueError:
            continue
        assert_same_result(loaded, result)


def test_mat(tmp_path):
    result = labelled_result(dtype=np.float32)
    result.save(tmp_path / "model.mat")
    saved = loadmat(tmp_path / "model.mat")
    assert_array_equal(saved["weights"], result.weights[:, None].astype(float), strict=True)
    for cell, factor in zip(saved["factors"][:, 0], result.factors, strict=True):
        assert_array_equal(cell, factor.astype(float), strict=True)
    simple = loadmat(tmp_path / "model.mat", simplify_cells=True)
    assert list(simple["dims"]) == list(result.dims)
    assert list(simple["coords"][0]) == list(result.coords[0])
    assert_array_equal(simple["history"]["time"], [0.25, 0.75])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_csv_holds_the_exact_model(dtype, tmp_path):
    result = labelled_result(dtype=dtype)
    paths = result.save(tmp_path / "run.1.csv")
    names = ["weights", "factor_0", "factor_1", "factor_2"]
    assert [path.name for path in paths] == [f"run.1_{name}.csv" for name in names]
    tables = [np.array(read_csv(path)) for path in paths]
    for table, array in zip(tables, [result.weights[:, None], *result.factors], strict=True):
        assert_array_equal(table[1:, 1:].astype(dtype), array)
    assert tables[1][:, 0].tolist() == ["sample", "a", "b", "c", "é"]
    assert tables[2][1:, 0].tolist() == ["0", "1", "2", "3", "4"]
    assert_array_equal(tables[3][1:, 0].astype(float), result.coords[2])
    assert paths[1].read_bytes().startswith(b"\xef\xbb\xbf")


def label_cells(labels, tmp_path):
    return [row[0] for row in read_csv(with_labels(labels).save(tmp_path / "m.csv")[1])[1:]]


def test_csv_labels_stay_text_in_a_spreadsheet(tmp_path):
    risky = ["=1+1", "+4", "-ve", "@home", "007", "1e5", "1/2", "SEPT2", "Jan 5", "true"]
    harmless = ["wheat", "Marsh", "a,b", 'say "x"', "two\nlines", "日本", "S01"]
    assert label_cells(np.array(risky), tmp_path) == [f"'{label}" for label in risky]
    assert label_cells(np.array(harmless), tmp_path) == harmless
    assert label_cells(np.array(["a;=1+1", "\t=1"]), tmp_path) == ["a;'=1+1", "'\t'=1"]
    assert label_cells(np.array(["2020-01-02"], "M8[ns]"), tmp_path) == ["'2020-01-02"]
    assert label_cells(np.array([10**17 + 1]), tmp_path) == ["'100000000000000001"]
    assert label_cells(np.array([-3, 4]), tmp_path) == ["-3", "4"]


def test_a_failed_csv_export_replaces_no_file(tmp_path):
    (tmp_path / "m_weights.csv").write_text("old")
    (tmp_path / "m_factor_2.csv").mkdir()
    with pytest.raises(IsADirectoryError):
        make_result().save(tmp_path / "m.csv")
    assert (tmp_path / "m_weights.csv").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("name", ["model", "model.pkl"])
def test_an_unknown_extension_lists_the_known(name, tmp_path):
    for write in (make_result().save, check_destination):
        with pytest.raises(ValueError, match=r"\.npz, \.mat"):
            write(tmp_path / name)


@pytest.mark.parametrize("extension", ["npz", "mat", "ktensor"])
@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failed_save_leaves_the_old_file_and_no_litter(extension, failure, tmp_path, monkeypatch):
    def fail(descriptor):
        raise failure

    path = tmp_path / f"model.{extension}"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(failure):
        make_result().save(path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")
def test_atomic_write_follows_links_and_keeps_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with atomic_write(link) as file:
        file.write(b"new")
        assert target.read_text() == "old"
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)


def test_check_writable(tmp_path):
    check_writable(tmp_path / ("x" * 250))
    assert not list(tmp_path.iterdir())
    with pytest.raises(FileNotFoundError, match=r"folder.*model\.npz'"):
        check_writable(tmp_path / "absent" / "model.npz")
    with pytest.raises(IsADirectoryError):
        check_writable(tmp_path)


def test_the_returned_paths_of_a_home_folder_exist(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    assert make_result().save("~/model.npz") == [tmp_path / "model.npz"]
