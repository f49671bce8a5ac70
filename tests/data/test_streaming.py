"""Tensors that are read in blocks, against the same tensors in memory."""

import itertools
import json
import math
import re
import subprocess
import sys

import numpy as np
import pytest

import ascpd
from ascpd._data import open_data
from helpers.checks import assert_same_model, true_error
from helpers.processes import child_environment
from helpers.tensors import low_rank, with_holes

LIMIT = 2**20
TENSOR = low_rank((61, 47, 53), 3)
HOLED = with_holes(TENSOR)
CHUNKS = (7, 13, 20)
SWEEPS = {"method": "nals", "max_iter": 2, "random_state": 0, "n_threads": 1}


def npy(values, stem):
    np.save(stem.with_suffix(".npy"), values)
    return stem.with_suffix(".npy")


def fortran_npy(values, stem):
    return npy(np.asfortranarray(values), stem)


def memmap(values, stem):
    return np.load(npy(values, stem), mmap_mode="r")


def turned_memmap(values, stem):
    stored = values.transpose(2, 0, 1)[::-1].astype(values.dtype.newbyteorder(), order="C")
    return memmap(stored, stem)[::-1].transpose(1, 2, 0)


def envi(values, stem):
    lines, samples, bands = values.shape
    values.transpose(0, 2, 1).astype("<f8").tofile(stem.with_suffix(".img"))
    stem.with_suffix(".hdr").write_text(
        f"ENVI\nsamples = {samples}\nlines = {lines}\nbands = {bands}\nheader offset = 0\n"
        "data type = 5\ninterleave = bil\nbyte order = 0\n"
    )
    return stem.with_suffix(".hdr")


def hdf5_path(values, stem, chunks=CHUNKS):
    with pytest.importorskip("h5py").File(stem.with_suffix(".h5"), "w") as file:
        file.create_dataset("x", data=values, chunks=chunks)
    return stem.with_suffix(".h5")


def hdf5(values, stem, chunks=CHUNKS):
    return pytest.importorskip("h5py").File(hdf5_path(values, stem, chunks))["x"]


def zarr(values, stem):
    array = pytest.importorskip("zarr").open(
        str(stem), mode="w", shape=values.shape, chunks=(31, 24, 20), dtype=values.dtype
    )
    array[...] = values
    return array


def dask(values, stem):
    return pytest.importorskip("dask.array").from_array(values, ((30, 30, 1), (27, 20), 27))


def netcdf_path(values, stem, dtype="f8", **attributes):
    with pytest.importorskip("netCDF4").Dataset(stem.with_suffix(".nc"), "w") as file:
        for name, length in zip("abc", values.shape, strict=True):
            file.createDimension(name, length)
        variable = file.createVariable("x", dtype, tuple("abc"), chunksizes=CHUNKS, fill_value=-999)
        variable.setncatts(attributes)
        variable[...] = np.ma.array(np.nan_to_num(values), mask=np.isnan(values))
    return stem.with_suffix(".nc")


def netcdf(values, stem, **options):
    return pytest.importorskip("netCDF4").Dataset(netcdf_path(values, stem, **options))["x"]


def lazy_xarray(values, stem):
    return pytest.importorskip("xarray").open_dataarray(netcdf_path(values, stem))


def dask_xarray(values, stem):
    return pytest.importorskip("xarray").DataArray(dask(values, stem), dims=tuple("abc"))


STORES = [
    npy, fortran_npy, memmap, turned_memmap, envi, hdf5, hdf5_path, zarr, dask, netcdf,
    netcdf_path, lazy_xarray, dask_xarray,
]  # fmt: skip


def check_sweeps(stored, values, rank=3, mask=None):
    assert open_data(stored, mask, LIMIT).stream is not None
    found = ascpd.decompose(stored, rank, mask=mask, memory_limit=LIMIT, **SWEEPS)
    assert_same_model(found, ascpd.decompose(values, rank, memory_limit=LIMIT, **SWEEPS))
    assert found.relative_error == pytest.approx(true_error(values, found), rel=1e-10)


@pytest.mark.parametrize("store", STORES)
def test_sweeps_match_those_in_memory(store, tmp_path):
    check_sweeps(store(TENSOR, tmp_path / "x"), TENSOR)


@pytest.mark.parametrize("store", [npy, turned_memmap, hdf5, netcdf, netcdf_path, lazy_xarray])
def test_sweeps_with_holes_match_those_in_memory(store, tmp_path):
    check_sweeps(store(HOLED, tmp_path / "x"), HOLED)


@pytest.mark.parametrize("store", STORES)
def test_sampled_fibers_are_the_tensors(store, tmp_path):
    stream = open_data(store(HOLED, tmp_path / "x"), None, LIMIT).stream
    for mode, count in itertools.product(range(3), (2, 70)):  # scattered, and in a pass
        fibers, values = stream.sample(mode, count, np.random.default_rng(mode))
        others = tuple(np.delete(fibers, mode, axis=1).T)
        assert len(fibers) == count
        np.testing.assert_array_equal(values, np.moveaxis(HOLED, mode, -1)[others])


def test_fibers_are_drawn_uniformly_across_ragged_chunks(tmp_path):
    stream = open_data(hdf5(TENSOR, tmp_path / "x", (6, 5, 53)), None, LIMIT).stream
    rng = np.random.default_rng(0)
    fibers = np.concatenate([stream.sample(2, 128, rng)[0] for _ in range(25)])
    # Three standard deviations of 1600 sites; drawing chunks uniformly would give 1/11 and 1/10.
    assert np.mean(fibers[:, 0] >= 60) == pytest.approx(1 / 61, abs=0.01)
    assert np.mean(fibers[:, 1] >= 45) == pytest.approx(2 / 47, abs=0.015)


@pytest.mark.parametrize(
    "chunks", [None, (61, 1, 1), (1, 47, 53), (61, 47, 1), (60, 46, 2), (33, 33, 33)]
)
def test_awkward_chunks(chunks, tmp_path):
    check_sweeps(hdf5(TENSOR, tmp_path / "x", chunks), TENSOR)


@pytest.mark.parametrize(
    "shape",
    [(2, 3, 20000), (20000, 3, 2), (3, 20000, 2), (1, 400, 300), (400, 300), (7, 9, 8, 15, 16)],
)
def test_lopsided_shapes(shape, tmp_path):
    values = low_rank(shape, 2)
    path = npy(values, tmp_path / "x")
    check_sweeps(path, values, 2)
    options = {"init": "svd", "random_state": 0, "max_iter": 40, "constraint": "nonnegative"}
    assert true_error(values, ascpd.decompose(path, 2, memory_limit=LIMIT, **options)) < 0.051


@pytest.mark.parametrize(("store", "dtype"), [(npy, bool), (memmap, "f4"), (hdf5, "u1")])
def test_lazy_masks(store, dtype, tmp_path):
    observed = ~np.isnan(HOLED)
    path = npy(np.where(observed, TENSOR, np.inf), tmp_path / "x")
    check_sweeps(path, HOLED, mask=store(observed.astype(dtype), tmp_path / "mask"))


def test_a_mask_file_broadcasts(tmp_path):
    observed = ~np.isnan(HOLED[:, :, :1])
    paths = npy(TENSOR, tmp_path / "x"), npy(observed, tmp_path / "mask")
    check_sweeps(paths[0], np.where(observed, TENSOR, np.nan), mask=paths[1])


def test_packed_netcdf_is_budgeted_as_it_is_read(tmp_path):
    variable = netcdf(HOLED, tmp_path / "x", dtype="i2", scale_factor=1e-3)
    check_sweeps(variable, variable[...].filled(np.nan))


def test_a_lazy_data_array_is_not_loaded(tmp_path):
    array = lazy_xarray(TENSOR, tmp_path / "x")
    assert ascpd.decompose(array, 3, memory_limit=LIMIT, **SWEEPS).dims == ("a", "b", "c")
    assert not array.variable._in_memory


def test_edits_to_a_copy_on_write_memmap_survive(tmp_path):
    mapped = np.load(npy(TENSOR, tmp_path / "x"), mmap_mode="c")
    mapped *= 2
    check_sweeps(mapped, 2 * TENSOR)
    np.testing.assert_array_equal(mapped, 2 * TENSOR)


@pytest.mark.parametrize(
    ("method", "init", "values"),
    [(name, "random", TENSOR) for name in ("auto", "ascpd", "brascpd", "adacpd")]
    + [("auto", "svd", TENSOR), ("auto", "svd", HOLED), ("ascpd", "random", HOLED)],
)
def test_methods_reach_their_quality_in_memory(method, init, values, tmp_path):
    options = {"method": method, "init": init, "constraint": "nonnegative", "random_state": 0}
    options["max_iter"] = 30 if method == "auto" else 8
    found = ascpd.decompose(npy(values, tmp_path / "x"), 3, memory_limit=LIMIT, **options)
    expected = ascpd.decompose(values, 3, **options)
    # The sampled methods draw other fibers from a stream, and have not converged.
    assert found.relative_error < expected.relative_error * (1.01 if method == "auto" else 1.25)
    assert found.relative_error == pytest.approx(true_error(values, found), rel=1e-9)


@pytest.mark.parametrize("store", [npy, fortran_npy, hdf5])
def test_a_stream_is_compressed_without_loss(store, tmp_path):
    values = low_rank((130, 110, 120), 5, dtype=np.float32)
    stored = store(values, tmp_path / "x")
    found = ascpd.decompose(stored, 5, memory_limit="4 MiB", random_state=0)
    assert found.weights.dtype == np.float32
    assert true_error(values, found) < 0.05
    assert found.relative_error == pytest.approx(true_error(values, found), rel=1e-5)


def test_a_slice_that_the_samples_miss_is_fitted(tmp_path):
    values = np.zeros((600, 60, 60), np.float32)
    values[-1] = np.arange(60) % 7 + 1
    found = ascpd.decompose(npy(values, tmp_path / "x"), 1, memory_limit="4 MiB", random_state=0)
    assert true_error(values, found) < 1e-5


MEASURE = """
import json, sys, warnings
import numpy as np
import ascpd

def status(name):
    return next(int(row.split()[1]) * 1024 for row in open("/proc/self/status") if name in row)

tensor, mask, options = json.loads(sys.argv[1])
if tensor == "memmap":
    tensor = np.asarray(np.load("x.npy", mmap_mode="r"))
elif tensor == "array":
    tensor = np.load("x.npy")
    mask = np.ones(tensor.shape, np.float32)
warnings.simplefilter("ignore")
ascpd.decompose(np.random.rand(90, 90, 90).astype("f4"), 4, **options)  # loads the libraries
with open("/proc/self/clear_refs", "w") as peak:
    peak.write("5")
before = status("VmRSS")
ascpd.decompose(tensor, 4, mask=mask, memory_limit="16 MiB", **options)
print(status("VmHWM") - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("shape", "tensor", "mask", "options"),
    [
        ((250, 250, 250), "x.npy", None, {"init": "svd", "max_iter": 5}),
        ((250, 250, 250), "x.npy", None, {"max_iter": 15, "tol": 0.01}),
        ((4, 2000, 2000), "x.npy", None, {"max_iter": 5}),
        ((2000, 2000, 4), "memmap", None, {"method": "nals", "max_iter": 1}),
        ((250, 250, 250), "x.npy", "mask.npy", {"max_iter": 1}),
        ((250, 250, 250), "array", None, {"max_iter": 1}),
        ((140, 140, 140), "x.npy", None, {"method": "ascpd", "max_iter": 1}),
    ],
)
def test_memory_stays_within_the_limit(shape, tensor, mask, options, tmp_path):
    rng = np.random.default_rng(0)
    a, b, c = (rng.random(length, np.float32) for length in shape)
    np.save(tmp_path / "x.npy", a[:, None, None] * b[:, None] * c + np.float32(1))
    if mask:
        np.save(tmp_path / mask, (rng.random(shape, np.float32) < 0.9).astype(np.float32))
    command = [sys.executable, "-c", MEASURE, json.dumps([tensor, mask, options])]
    done = subprocess.run(
        command, cwd=tmp_path, env=child_environment(), capture_output=True, text=True, timeout=120
    )
    for path in tmp_path.glob("*.npy"):
        path.unlink()
    assert done.returncode == 0, done.stderr
    factors = 12 * 8 * 8 * sum(shape)  # a dozen copies, padded to 8 columns
    assert int(done.stdout) <= 16 * 2**20 + factors


@pytest.mark.parametrize("chunks", [None, (61, 47, 53)])
def test_a_small_limit_is_refused_with_one_that_works(chunks, tmp_path):
    stored = hdf5(TENSOR, tmp_path / "x", chunks)
    with pytest.raises(ValueError, match=r"memory_limit .* at least \d+ bytes") as refusal:
        ascpd.decompose(stored, 3, memory_limit=LIMIT if chunks else 1000)
    needed = int(re.search(r"at least (\d+) bytes", str(refusal.value))[1])
    assert ascpd.decompose(stored, 3, memory_limit=needed, **SWEEPS).stop_reason == "max_iter"


@pytest.mark.parametrize("limit", [-1, math.nan, "much", "1 GiBs", True, [1]])
def test_bad_limits(limit):
    with pytest.raises((ValueError, TypeError), match="memory_limit"):
        ascpd.decompose(TENSOR, 3, memory_limit=limit)


def test_a_limit_beyond_float64_is_no_limit():
    assert open_data(TENSOR, None, 10**400).stream is None


def test_a_rank_whose_factors_cannot_fit_is_refused():
    with pytest.raises(MemoryError, match=r"rank=10000000 needs about [\d.]+ [TP]B"):
        ascpd.decompose(TENSOR, 10**7)


def test_bad_entries_in_the_last_block_are_found(tmp_path):
    values = np.ones_like(TENSOR)
    values[-1, -1, -1] = np.inf
    path = npy(values, tmp_path / "x")
    with pytest.raises(ValueError, match="infinity"):
        ascpd.decompose(path, 3, memory_limit=LIMIT)
    with pytest.raises(ValueError, match="mask must hold only"):
        ascpd.decompose(TENSOR, 3, mask=path, memory_limit=LIMIT)


def test_a_file_that_shrinks_during_the_fit(tmp_path):
    path = npy(TENSOR, tmp_path / "x")
    with pytest.raises(ValueError, match="cut off"):
        ascpd.decompose(
            path, 3, memory_limit=LIMIT, callback=lambda _: path.write_bytes(b""), **SWEEPS
        )


@pytest.mark.skipif(sys.platform == "win32", reason="needs sparse files")
@pytest.mark.parametrize("streamed", [False, True])
def test_more_than_two_to_the_31_entries(streamed, tmp_path):
    shape = (1025, 1024, 2048)
    last = np.arange(2048) % 7 + 1
    path = tmp_path / "x.npy"
    if streamed:
        mapped = np.lib.format.open_memmap(path, "w+", np.uint8, shape)
        mapped[-1] = last  # all that is not zero lies beyond entry 2³¹
        del mapped
        tensor, first = path, np.eye(1025)[-1]
    else:
        tensor, first = np.broadcast_to(last.astype(np.float32), shape), np.ones(1025)
    method = "nals" if streamed else "auto"  # auto needs many passes for so lonely a slice
    result = ascpd.decompose(tensor, 1, method=method, max_iter=1, random_state=0)
    path.unlink(missing_ok=True)
    assert result.relative_error < 0.2
    # Both tensors have rank 1, so the true error follows from their vectors.
    pairs = list(zip((first, np.ones(1024), last), result.factors, strict=True))
    weight = float(result.weights[0])
    energy = math.prod(float(true @ true) for true, _ in pairs)
    inner = weight * math.prod(true @ found[:, 0].astype(float) for true, found in pairs)
    own = weight**2 * math.prod(np.sum(found.astype(float) ** 2) for _, found in pairs)
    squared_error = (energy - 2 * inner + own) / energy
    assert result.relative_error**2 == pytest.approx(squared_error, rel=1e-5, abs=1e-13)
