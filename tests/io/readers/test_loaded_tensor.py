import os
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from numpy.testing import assert_array_equal

from ascpd._io.readers import list_variables, load, raw, tensor

CUBE = np.arange(4 * 5 * 7 * 3, dtype=float).reshape(4, 5, 7, 3)


def saved(folder, array, name="x.npy"):
    with open(folder / name, "wb") as file:
        np.save(file, array)
    return folder / name


@pytest.fixture(scope="module", params=["C", "F"])
def loaded(request, tmp_path_factory):
    return load(saved(tmp_path_factory.mktemp("npy"), np.array(CUBE, ">f8", order=request.param)))


@pytest.fixture
def read_sizes(monkeypatch):
    if not hasattr(os, "preadv"):
        pytest.skip("counts calls of preadv")
    sizes, preadv = [], os.preadv

    def counting(*arguments):
        sizes.append(preadv(*arguments))
        return sizes[-1]

    monkeypatch.setattr(os, "preadv", counting)
    return sizes


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(key=basic_indices(CUBE.shape, allow_newaxis=True), gap=st.sampled_from([0, 64, 4096]))
def test_basic_indexing_matches_numpy(loaded, key, gap):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(raw, "_GAP_WORTH_READING", gap)
        patch.setattr(raw, "_SCRATCH_BYTES", 2 * max(gap, 8))
        patch.setattr(tensor, "_LARGEST_THINNED_REGION", 30)
        entries = loaded[key]
    assert type(entries) is type(CUBE[key])
    assert_array_equal(entries, CUBE[key], strict=True)


@pytest.mark.parametrize(
    ("key", "error"),
    [
        (4, IndexError),
        ((0,) * 5, IndexError),
        ((..., ...), IndexError),
        ([0, 1], TypeError),
        (True, TypeError),
        (1.0, TypeError),
    ],
)
def test_bad_indices(loaded, key, error):
    with pytest.raises(error):
        loaded[key]


def test_description(tmp_path):
    path = saved(tmp_path, np.asfortranarray(CUBE, "f4"))
    x = load(str(path))
    assert (x.shape, x.ndim, x.dtype, x.storage_order) == (CUBE.shape, 4, "f4", (3, 2, 1, 0))
    assert (x.path, x.format) == (path, "npy")
    assert x.dims is x.coords is x.chunks is x.variable is None
    assert repr(x) == "<LoadedTensor (4, 5, 7, 3) float32 from x.npy (npy)>"
    assert list_variables(path) == [(None, CUBE.shape, np.dtype("f4"))]


def test_array_protocol(loaded):
    assert_array_equal(np.asarray(loaded, "f4"), CUBE.astype("f4"), strict=True)
    assert_array_equal(loaded.__array__(None, copy=True), CUBE, strict=True)
    with pytest.raises(ValueError, match="copy=False"):
        loaded.__array__(copy=False)


def test_contiguous_box_is_one_read_into_the_buffer(tmp_path, read_sizes):
    x = load(saved(tmp_path, np.asfortranarray(CUBE)))
    buffer = np.zeros(CUBE.nbytes, np.uint8)
    box = np.s_[:, :, :, 1:3]
    entries = x.read(box, buffer)
    assert_array_equal(entries, CUBE[box])
    assert read_sizes == [entries.nbytes]
    assert entries.flags.f_contiguous
    assert entries.ctypes.data == buffer.ctypes.data


def test_far_apart_runs_are_read_alone_and_near_ones_together(tmp_path, read_sizes):
    array = np.random.default_rng(0).random((3, 2000, 4))
    x = load(saved(tmp_path, array))
    assert_array_equal(x[:, 5:7], array[:, 5:7])
    assert read_sizes == [64] * 3
    read_sizes.clear()
    assert_array_equal(x[:, :, 1], array[:, :, 1])
    assert len(read_sizes) == 1


def test_memory_follows_the_box(tmp_path):
    np.lib.format.open_memmap(tmp_path / "x.npy", "w+", "f8", (200, 300, 100)).flush()
    tracemalloc.start()
    x = load(tmp_path / "x.npy")
    sizes = [x[box].nbytes for box in (np.s_[:, :, 3:4], np.s_[:, 7:9, :], np.s_[5:6])]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < max(sizes) + 3 * 2**20


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS and sparse files")
def test_file_larger_than_the_address_space(tmp_path):
    shape = (3000, 1000, 1001)  # more than 2**31 entries
    with open(tmp_path / "x.npy", "wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        file.seek(4 * (3000 * 1000 * 1001 - 1), os.SEEK_CUR)
        file.write(np.array(7, "<f4").tobytes())
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))\n"
        "import ascpd, numpy; x = ascpd.load(sys.argv[1]); print(x[-2:].sum()); numpy.asarray(x)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "x.npy"],
        capture_output=True,
        text=True,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    )
    assert run.stdout == "7.0\n"
    assert "needs 12 GB, more than the 1 GB" in run.stderr


@pytest.mark.parametrize("positioned", [True, False])
def test_reads_from_threads(loaded, monkeypatch, positioned):
    if not positioned:
        monkeypatch.delattr(os, "preadv", raising=False)
    with ThreadPoolExecutor(4) as pool:
        slabs = list(pool.map(lambda i: loaded[i % 4], range(40)))
    assert_array_equal(slabs, np.tile(CUBE, (10, 1, 1, 1)))


def test_bad_box_or_buffer(loaded):
    with pytest.raises(ValueError, match="4 slices with step 1"):
        loaded.read(np.s_[:, :, :, ::2])
    with pytest.raises(ValueError, match="^buffer must be 3360 or more"):
        loaded.read(np.s_[:, :, :, :], np.empty(10, np.uint8))
    with pytest.raises(TypeError, match="uint8"):
        loaded.read(np.s_[:, :, :, :], np.empty(10_000))


def test_close_and_pickle(tmp_path):
    with load(saved(tmp_path, CUBE)) as x:
        twin = pickle.loads(pickle.dumps(x))
    with pytest.raises(ValueError, match="closed"):
        x[0]
    assert_array_equal(twin, CUBE)


def test_file_that_shrinks_after_opening(tmp_path):
    x = load(saved(tmp_path, CUBE))
    os.truncate(x.path, 500)
    with pytest.raises(ValueError, match="cut off"):
        np.asarray(x)


@pytest.mark.parametrize("name", ["X.NPY", "x", "x.mat", "x.dat"])
def test_content_outweighs_the_suffix(tmp_path, name):
    assert_array_equal(load(saved(tmp_path, CUBE, name)), CUBE)


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "absent.npy")
    with pytest.raises(TypeError, match="path must be"):
        load(CUBE)
    with pytest.raises(TypeError, match="variable must be"):
        load(saved(tmp_path, CUBE), 0)
    with pytest.raises(ValueError, match="has no name"):
        load(saved(tmp_path, CUBE), "X")
    with pytest.raises(ValueError, match="cannot tell the format"):
        load(tmp_path)
    (tmp_path / "empty.npy").touch()
    with pytest.raises(ValueError, match="is empty"):
        load(tmp_path / "empty.npy")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("x.h5", "h5py", "hdf5"),
        ("x.nc", "netCDF4", "netcdf"),
        ("x.zarr", "zarr", "zarr"),
        ("x.tif", "tifffile", "tiff"),
    ],
)
def test_missing_extra_is_named(tmp_path, monkeypatch, name, module, extra):
    (tmp_path / name).write_bytes(b"\x01\x02")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"'{extra}' extra"):
        load(tmp_path / name)
