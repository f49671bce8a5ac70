import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ascpd._io.readers import load, scanimage

tifffile = pytest.importorskip("tifffile")

CUBE = np.arange(37 * 50 * 6, dtype="u2").reshape(37, 50, 6)
BOXES = [np.s_[:, :, :], np.s_[3:20, 15:49, 1:4], np.s_[-1:, -1:, -1:]]
LAYOUTS = [
    {},
    {"byteorder": ">", "bigtiff": True},
    {"compression": "zlib", "rowsperstrip": 5, "predictor": True},
    {"tile": (16, 32)},
]


def assert_reads(x, expected):
    for box in BOXES:
        assert_array_equal(x[box], expected[box], strict=True)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_bands_come_last(tmp_path, layout, planar):
    stored = CUBE if planar == "contig" else CUBE.transpose(2, 0, 1)
    path = tmp_path / "x.TIF"
    tifffile.imwrite(path, stored, photometric="minisblack", planarconfig=planar, **layout)
    x = load(path)
    assert x.dims == ("line", "sample", "band")
    assert x.storage_order == ((0, 1, 2) if planar == "contig" else (2, 0, 1))
    assert_reads(x, CUBE)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("metadata", [{}, None])
def test_pages_come_first(tmp_path, layout, metadata):
    stack, path = CUBE.transpose(2, 0, 1), tmp_path / "x.tif"
    tifffile.imwrite(path, stack, photometric="minisblack", metadata=metadata, **layout)
    assert_reads(load(path), stack)
    os.truncate(path, path.stat().st_size * 2 // 3)
    with pytest.raises(ValueError, match="cut off"):
        load(path)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_imagej_hyperstack(tmp_path, compression):
    stack = CUBE.reshape(3, 2, 37, 50)
    options = {"imagej": True, "metadata": {"axes": "TCYX"}, "compression": compression}
    tifffile.imwrite(tmp_path / "x.tif", stack, **options)
    x = load(tmp_path / "x.tif")
    assert x.dims == ("time", "channel", "line", "sample")
    assert_reads(x, stack)


@pytest.mark.filterwarnings("ignore:Dataset has no geotransform")
@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize(("dtype", "nodata"), [("int16", -9999), ("float32", -3.4028235e38)])
def test_gdal_nodata_sparse_tiles_and_overviews(tmp_path, interleave, dtype, nodata):
    rasterio = pytest.importorskip("rasterio")
    nodata = np.array(nodata, dtype).item()
    missing = CUBE % 13 == 0
    missing[:16, :16] = True
    options = {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}
    options |= {"interleave": interleave, "nodata": nodata, "sparse_ok": True}
    with rasterio.open(tmp_path / "x.tif", "w", "GTiff", 50, 37, 6, dtype=dtype, **options) as file:
        file.write(np.where(missing, nodata, CUBE.astype(dtype)).transpose(2, 0, 1))
        file.build_overviews([2, 5])
    x = load(tmp_path / "x.tif")
    assert x.chunks == (16, 16, 6 if interleave == "pixel" else 1)
    assert_reads(x, np.where(missing, np.nan, CUBE).astype("f4"))


def write_movie(path, frames, **options):
    with tifffile.TiffWriter(path, **options) as file:
        for frame in frames:
            file.write(frame, description="state.acq.frameRate=8", metadata=None, contiguous=False)


@pytest.mark.parametrize("bigtiff", [False, True])
def test_scanimage_movie(tmp_path, bigtiff):
    path, movie = tmp_path / "x.tif", CUBE.reshape(37, 10, 30)
    write_movie(path, movie, bigtiff=bigtiff)
    assert_reads(load(path), movie)
    os.truncate(path, path.stat().st_size - 100)
    with pytest.raises(ValueError, match="cut off"):
        load(path)


def test_scanimage_movie_that_outruns_its_links(tmp_path, monkeypatch):
    monkeypatch.setattr(scanimage, "_LARGEST_OFFSET", 10_000)
    path, movie = tmp_path / "x.tif", CUBE.reshape(37, 10, 30)[:, :8].copy()
    write_movie(path, movie)
    with tifffile.TiffFile(path, is_scanimage=False) as tiff:
        page = tiff.pages[20]
        link = page.offset + 2 + 12 * len(page.tags)
    with path.open("r+b") as file:
        file.seek(link)
        file.write(b"\xff" * 4)
    assert_reads(load(path), movie)
    os.truncate(path, path.stat().st_size - 100)
    with pytest.raises(ValueError, match="cut off"):
        load(path)


def test_scanimage_run_that_was_stopped_early(tmp_path, monkeypatch):
    planned = {"SI.hChannels.channelSave": [1, 2], "SI.hStackManager.framesPerSlice": 100}
    monkeypatch.setattr(tifffile.TiffFile, "scanimage_metadata", {"FrameData": planned})
    movie = CUBE.reshape(37, 10, 30)
    write_movie(tmp_path / "x.tif", movie, bigtiff=True)
    assert_reads(load(tmp_path / "x.tif"), movie)


def test_several_images(tmp_path):
    with tifffile.TiffWriter(tmp_path / "x.tif") as file:
        file.write(CUBE, photometric="minisblack")
        file.write(CUBE[:9], photometric="minisblack")
    with pytest.raises(ValueError, match=r"series1 \(9, 50, 6\)"):
        load(tmp_path / "x.tif")
    assert_array_equal(load(tmp_path / "x.tif", "series1"), CUBE[:9])
