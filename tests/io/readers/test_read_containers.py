"""HDF5, NetCDF and Zarr."""

import os
import shutil
import sys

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
        ("i4", {}),
        ("i2", {"add_offset": 3.0}),
        ("i2", {"valid_range": np.array([10, 90], "i2"), "scale_factor": np.float32(0.1)}),
        ("i1", {"_Unsigned": "true", "missing_value": np.int8(-125)}),
    ],
)
def test_netcdf_masks_as_its_library_does(tmp_path, dtype, attributes):
    with netCDF4.Dataset(tmp_path / "x.nc", "w", format="NETCDF3_CLASSIC") as file:
        for dim, length in zip(DIMS, CUBE.shape, strict=True):
            file.createDimension(dim, length)
        variable = file.createVariable("x", dtype, DIMS)
        written = np.s_[:] if dtype == "i1" else np.s_[:3]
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


def test_hdf5_groups_nested_too_deep(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["g/" * 101 + "x"] = CUBE
    with pytest.raises(ValueError, match="more than 100 levels"):
        load(tmp_path / "x.h5")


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


def zarr_2(path, data, **attributes):
    version = {"zarr_format": 2} if HAS_ZARR_3 else {}
    array = zarr.create(data.shape, dtype=data.dtype, fill_value=0, store=str(path), **version)
    array[...] = data
    array.attrs.update(attributes)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("level", ["", "0"])
def test_zeros_of_a_zarr_image_are_data(tmp_path, level):
    counts = (CUBE % 3).astype("u2")
    zarr_2(tmp_path / level, counts, _ARRAY_DIMENSIONS=DIMS)
    if level:
        (tmp_path / ".zgroup").write_text('{"zarr_format": 2}')
    assert_array_equal(np.asarray(load(tmp_path)), counts, strict=True)


def test_zero_fill_that_xarray_could_have_meant(tmp_path):
    (tmp_path / ".zgroup").write_text('{"zarr_format": 2}')
    zarr_2(tmp_path / "rain", CUBE, _ARRAY_DIMENSIONS=DIMS)
    zarr_2(tmp_path / "site", np.arange(5), _ARRAY_DIMENSIONS=["site"])
    with pytest.warns(UserWarning, match="rain has the fill value 0"):
        x = load(tmp_path)
    assert_array_equal(x, CUBE)
    assert_array_equal(x.coords[1], np.arange(5))


def test_netcdf_bytes_and_whole_labels_have_no_default_fill(tmp_path):
    image = np.full(CUBE.shape, 255, "u1")
    xr.Dataset({"x": (DIMS, image)}, {"site": np.arange(5)}).to_netcdf(tmp_path / "x.nc")
    x = load(tmp_path / "x.nc")
    assert_array_equal(np.asarray(x), image, strict=True)
    assert x.coords[1].dtype.kind == "i"


def time_labels(path, time, **attributes):
    dataset = xr.Dataset({"x": (DIMS, CUBE[:1])}, {"time": ("time", [time], attributes)})
    dataset.to_netcdf(path / "x.nc")
    return load(path / "x.nc").coords[0]


@pytest.mark.parametrize(
    ("time", "units", "expected"),
    [
        (1.5, "d since 2020-2-28", "2020-02-29T12"),
        (2, "Hours  Since 2020-01-01T06Z", "2020-01-01T08"),
        (1, "seconds since 1992-10-8 15:15:42.5 -6:00", "1992-10-08T21:15:43.5"),
        (60, "seconds since 2021-05-04 00:00:00 0:00", "2021-05-04T00:01"),
        (0, "min after 2020-01-01 00:00 +0530", "2019-12-31T18:30"),
        (17549208, "hours since 1-1-1 00:00:0.0", "2003-01-01"),
        (2, "weeks since 2020-01-01 00:00:00 UTC", "2020-01-15"),
        (5000, "nanoseconds since 2020-01-01", "2020-01-01T00:00:00.000005"),
    ],
)
def test_time_units(tmp_path, time, units, expected):
    labels = time_labels(tmp_path, time, units=units)
    assert_array_equal(labels, np.array([expected], "datetime64[us]"), strict=True)


@pytest.mark.parametrize(
    "attributes",
    [
        {"units": "days since 2020-01-01", "calendar": "360_day"},
        {"units": "days since 1500-01-01"},
        {"units": "months since 2020-01-01"},
        {"units": "days since 01-02-2020"},
        {"units": "days since 2020-01-01 00:00 EST"},
    ],
)
def test_times_that_stay_numbers(tmp_path, attributes):
    assert time_labels(tmp_path, 3, **attributes).tolist() == [3]


def test_times_without_cftime(tmp_path, monkeypatch):
    time_labels(tmp_path, 3, units="days since 2020-01-01")
    monkeypatch.setitem(sys.modules, "cftime", None)
    with pytest.warns(UserWarning, match="needs cftime"):
        assert load(tmp_path / "x.nc").coords[0].tolist() == [3]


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
