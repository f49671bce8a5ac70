"""HDF5, NetCDF and Zarr."""

import os
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ascpd._io.readers import list_variables, load

h5py = pytest.importorskip("h5py")
netCDF4 = pytest.importorskip("netCDF4")
xr = pytest.importorskip("xarray")
zarr = pytest.importorskip("zarr")

pytestmark = pytest.mark.filterwarnings("ignore:.*(Zarr format 3|Zarr V3 spec)")

CUBE = np.arange(4 * 5 * 7.0).reshape(4, 5, 7)
HOLED = np.where(CUBE % 11 == 3, np.nan, CUBE)
DIMS = ("time", "site", "emission")
COORDS = {
    "time": np.datetime64("2020-02-27T06", "ns") + np.arange(4) * np.timedelta64(36, "h"),
    "site": ["a", "bb", "ç", "d", "e"],
    "emission": np.linspace(250, 280, 7),
}
HAS_ZARR_3 = not zarr.__version__.startswith("2.")


@pytest.fixture(params=["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT", "zarr2", "zarr3"])
def write(request, tmp_path):
    def write_dataset(dataset, encoding):
        if request.param.startswith("NETCDF"):
            engine = "netcdf4" if request.param == "NETCDF4" else "scipy"
            dataset.to_netcdf(
                tmp_path / "x.nc", format=request.param, engine=engine, encoding=encoding
            )
            return tmp_path / "x.nc"
        if request.param == "zarr3" and not HAS_ZARR_3:
            pytest.skip("needs zarr 3")
        version = {"zarr_format": int(request.param[-1])} if HAS_ZARR_3 else {}
        dataset.to_zarr(tmp_path / "x.zarr", encoding=encoding, **version)
        return tmp_path / "x.zarr"

    return write_dataset


@pytest.mark.parametrize(
    ("encoding", "dtype"),
    [
        ({}, "f8"),
        ({"dtype": "f4", "_FillValue": -1e30}, "f4"),
        ({"dtype": "i2", "_FillValue": -9999}, "f4"),
        ({"dtype": "i4", "missing_value": -1}, "f8"),
        ({"dtype": "i2", "_FillValue": 0, "scale_factor": 0.25, "add_offset": -3.0}, "f8"),
    ],
)
def test_xarray_dataset(write, encoding, dtype):
    variables = {"signal": (DIMS, HOLED), "weight": (DIMS[:2], np.ones((4, 5)))}
    path = write(xr.Dataset(variables, COORDS), {"signal": encoding})
    x = load(path)
    assert (x.variable, x.dims) == ("signal", DIMS)
    assert_array_equal(np.asarray(x), HOLED.astype(dtype), strict=True)
    assert_array_equal(x[1:3, 2:, :4], HOLED[1:3, 2:, :4])
    for labels, dim in zip(x.coords, DIMS, strict=True):
        assert_array_equal(labels, COORDS[dim])
    assert ("signal", CUBE.shape, np.dtype(dtype)) in list_variables(path)


def test_coordinates_are_not_taken_for_the_tensor(write):
    dataset = xr.Dataset({"signal": (DIMS, CUBE)}, {"height": (DIMS, -CUBE)})
    path = write(dataset, {})
    assert_array_equal(load(path), CUBE)
    assert load(path).coords is None
    assert_array_equal(load(path, "height"), -CUBE)


def test_netcdf4_read_as_hdf5(tmp_path):
    coords = {"emission": COORDS["emission"]}
    encoding = {"x": {"dtype": "i2", "_FillValue": -1, "chunksizes": (2, 5, 3)}}
    xr.Dataset({"x": (DIMS, HOLED)}, coords).to_netcdf(
        tmp_path / "x.nc", group="run", engine="netcdf4", encoding=encoding
    )
    shutil.copy(tmp_path / "x.nc", tmp_path / "x.h5")
    for name, file_format in [("x.nc", "netcdf"), ("x.h5", "hdf5")]:
        x = load(tmp_path / name)
        assert (x.format, x.variable, x.dims, x.chunks) == (file_format, "run/x", DIMS, (2, 5, 3))
        assert x.coords[:2] == (None, None)
        assert_array_equal(x.coords[2], COORDS["emission"])
        assert_array_equal(x, HOLED)


@pytest.mark.parametrize(
    ("dtype", "attributes"),
    [
        ("f4", {}),
        ("i2", {"valid_range": np.array([10, 90], "i2"), "scale_factor": np.float32(0.1)}),
        ("i1", {"_Unsigned": "true", "missing_value": np.int8(-125)}),
    ],
)
def test_netcdf_masks_as_its_library_does(tmp_path, dtype, attributes):
    with netCDF4.Dataset(tmp_path / "x.nc", "w", format="NETCDF3_CLASSIC") as file:
        for dim, length in zip(DIMS, CUBE.shape, strict=True):
            file.createDimension(dim, length)
        variable = file.createVariable("x", dtype, DIMS)
        written = np.s_[:3] if dtype == "f4" else np.s_[:]
        variable[written] = CUBE[written].astype(int).astype(dtype)
        variable.setncatts(attributes)
    with netCDF4.Dataset(tmp_path / "x.nc") as file:
        expected = file["x"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).any()
    assert_allclose(load(tmp_path / "x.nc"), expected, rtol=1e-6)


@pytest.mark.parametrize("version", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize(("n_times", "names"), [(4, "x"), (None, "x"), (None, "xy")])
def test_cut_off_classic_netcdf(tmp_path, version, n_times, names):
    path = tmp_path / "x.nc"
    with netCDF4.Dataset(path, "w", format=f"NETCDF3_{version}") as file:
        file.title = "odd"
        for dim, length in zip(DIMS, (n_times, 5, 7), strict=True):
            file.createDimension(dim, length)
        for name in names:
            file.createVariable(name, "i2", DIMS)[:] = CUBE
    assert_array_equal(load(path, "x"), CUBE)
    os.truncate(path, path.stat().st_size - 4)
    with pytest.raises(ValueError, match="cut off"):
        load(path, "x")


@pytest.mark.parametrize(("fill", "blank"), [(None, 0), (-7, np.nan)])
def test_plain_hdf5(tmp_path, fill, blank):
    with h5py.File(tmp_path / "x.dat", "w", userblock_size=512) as file:
        options = {"chunks": (1, 5, 2), "compression": "gzip", "fillvalue": fill}
        file.create_dataset("a/b", CUBE.shape, ">i2", **options)[:3] = CUBE[:3]
        file["note"], file["nothing"] = "text", h5py.Empty("f4")
        file["dangling"], file["a/loop"] = h5py.SoftLink("/absent"), file["a"]
    with load(tmp_path / "x.dat", "/a/b") as x:
        assert (x.chunks, x.dims, x.coords) == ((1, 5, 2), None, None)
        assert_array_equal(x[:3], CUBE[:3])
        assert_array_equal(x[3], np.full((5, 7), blank))
    os.truncate(tmp_path / "x.dat", 3000)
    with pytest.raises(ValueError, match="truncated"):
        load(tmp_path / "x.dat")


def test_hdf5_links(tmp_path):
    with h5py.File(tmp_path / "frames.h5", "w") as file:
        file["frames"] = CUBE
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["detector/data"] = h5py.ExternalLink("frames.h5", "frames")
        file["entry/data"] = h5py.SoftLink("/detector/data")
    for name in (None, "entry/data"):
        assert_array_equal(load(tmp_path / "x.h5", name), CUBE)


def test_hdf5_file_is_released_with_the_tensor(tmp_path):
    for _ in range(2):
        with h5py.File(tmp_path / "x.h5", "w") as file:
            file["x"] = CUBE
        assert_array_equal(np.asarray(load(tmp_path / "x.h5")), CUBE)


@pytest.mark.parametrize("fill", [0, 1])
def test_plain_zarr_in_a_folder_and_a_zip_file(tmp_path, fill):
    zarr.array(CUBE, chunks=(2, 5, 3), fill_value=fill, store=str(tmp_path / "x"))
    for path in (tmp_path / "x", shutil.make_archive(tmp_path / "x", "zip", tmp_path / "x")):
        x = load(path)
        assert (x.format, x.chunks, x.variable) == ("zarr", (2, 5, 3), None)
        assert_array_equal(x, CUBE)


def test_pickled_zarr_chunks_are_refused(tmp_path):
    from numcodecs import Pickle

    version = {"zarr_format": 2} if HAS_ZARR_3 else {}
    zarr.create(CUBE.shape, dtype="f8", filters=[Pickle()], store=str(tmp_path / "x"), **version)
    with pytest.raises(ValueError, match="pickled"):
        load(tmp_path / "x")


def test_zarr_records_are_not_opened(tmp_path):
    (tmp_path / ".zarray").write_text('{"zarr_format": 2, "dtype": [["a", "|O"]]}')
    with pytest.raises(ValueError, match="holds records"):
        load(tmp_path)


def test_zipped_zarr_group(tmp_path):
    xr.Dataset({"x": (DIMS, HOLED)}, COORDS).to_zarr(tmp_path / "x", group="run")
    x = load(shutil.make_archive(tmp_path / "x", "zip", tmp_path / "x"))
    assert (x.variable, x.dims) == ("run/x", DIMS)
    assert_array_equal(x, HOLED)
