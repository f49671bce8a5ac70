import gzip
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ascpd._io.readers import load, raw, subset

CUBE = np.arange(4 * 5 * 7, dtype="i2").reshape(4, 5, 7)
WAVELENGTHS = [400.5, 410, 420, 430, 440, 450, 460]
HEADER = """ENVI
description = {Scène, 20 µm;
 bands = 9 before binning}
samples = 5
lines = 4
bands = 7
header offset = 0
data type = 2
interleave = bil
byte order = 0
wavelength = {400.5, 410, 420, 430, 440, 450, 460}
"""
DATA = CUBE.transpose(0, 2, 1).astype("<i2").tobytes()


def written(folder, header=HEADER, data=DATA, names=("x.hdr", "x.img")):
    (folder / names[0]).write_bytes(header if isinstance(header, bytes) else header.encode())
    (folder / names[1]).write_bytes(data)
    return folder / names[0]


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("byteorder", [0, 1])
@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_layouts(tmp_path, interleave, byteorder, dtype):
    envi = pytest.importorskip("spectral.io.envi")
    cube = CUBE.astype(dtype)
    envi.save_image(str(tmp_path / "x.hdr"), cube, interleave=interleave, byteorder=byteorder)
    for name in ("x.hdr", "x.img"):
        x = load(tmp_path / name)
        assert_array_equal(np.asarray(x), cube, strict=True)
    assert (
        "".join("lsb"[mode] for mode in x.storage_order)
        == {"bsq": "bls", "bil": "lbs", "bip": "lsb"}[interleave]
    )


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("piece", [3, 40, 1000])
def test_bad_bands_ignore_value_and_wavelengths(tmp_path, monkeypatch, interleave, piece):
    envi = pytest.importorskip("spectral.io.envi")
    monkeypatch.setattr(subset, "_PIECE_ENTRIES", piece)
    monkeypatch.setattr(raw, "_SCRATCH_BYTES", 512)
    metadata = {"bbl": [0, 1, 1, 0, 0, 1, 1], "data ignore value": -9999, "wavelength": WAVELENGTHS}
    stored = np.where(CUBE % 9 == 2, -9999, CUBE).astype("i2")
    path = str(tmp_path / "x.hdr")
    envi.save_image(path, stored, interleave=interleave, byteorder=1, metadata=metadata)
    expected = np.where(CUBE % 9 == 2, np.nan, CUBE).astype("f4")[:, :, [1, 2, 5, 6]]
    x = load(path)
    assert x.dims == ("line", "sample", "band")
    assert_array_equal(x.coords[2], [410, 420, 450, 460])
    assert_array_equal(np.asarray(x), expected, strict=True)
    box = np.s_[1:3, 2:5, 1:3]
    buffer = np.empty(expected[box].nbytes, np.uint8)
    entries = x.read(box, buffer)
    assert_array_equal(entries, expected[box])
    assert np.shares_memory(entries, buffer)


def test_ignore_value_that_the_type_cannot_hold(tmp_path):
    x = load(written(tmp_path, HEADER + "data ignore value = -1.0e34\n"))
    assert_array_equal(np.asarray(x), CUBE, strict=True)


@pytest.mark.parametrize(
    "header",
    [
        HEADER.upper(),
        HEADER.replace("\n", "\r\n"),
        HEADER.replace("\n", "\r"),
        HEADER.replace("\n", "  \n\n; lines = 99 {\n"),
        HEADER.replace(", 4", ",\n; note\n  4").replace("= {4", "=\n{\n4"),
        HEADER.replace(" = ", "\t=\t"),
        HEADER.replace(" ", "\xa0"),
        HEADER.replace("= bil", '= "bil"').replace("{4", '"{4').replace("0}", '0}"'),
        HEADER.replace("lines = 4", "\x1b[31mlines = 4\x1b[0m"),
        HEADER.replace("lines = 4", "lines = 4 ; rows").replace("460}", "460,}"),
        HEADER.replace("byte order = 0\n", "").replace("header offset = 0\n", ""),
        HEADER + "sensor type =\nbbl = { }\ndata ignore value =\nlines = 4",
        *(HEADER.encode(name) for name in ("utf-8-sig", "latin-1", "utf-16", "utf-16-be")),
    ],
    ids=lambda header: "",
)
def test_header_variations(tmp_path, header):
    x = load(written(tmp_path, header))
    assert_array_equal(x, CUBE)
    assert_array_equal(x.coords[2], WAVELENGTHS)


@pytest.mark.parametrize(
    "names",
    [("x.hdr", "x"), ("x.bil.hdr", "x.bil"), ("X.HDR", "X.IMG"), ("a.1.hdr", "a.1.rfl")],
)
def test_either_file_finds_the_other(tmp_path, names):
    written(tmp_path, names=names).with_suffix(".png").write_bytes(b"preview")
    for name in names:
        assert_array_equal(load(tmp_path / name), CUBE)


def test_offset_and_compression(tmp_path):
    header = HEADER.replace("offset = 0", "offset = 3")
    assert_array_equal(load(written(tmp_path, header, b"abc" + DATA)), CUBE)
    path = written(tmp_path, header + "file compression = 1", gzip.compress(b"abc" + DATA))
    assert_array_equal(load(path), CUBE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lines = 4", "lines = 4000000000000", "cut off"),
        ("lines = 4", "lines = -4", "'lines' should be"),
        ("lines = 4\n", "", "no 'lines'"),
        ("lines = 4", "lines = 4\nlines = 3", "second, other value"),
        ("type = 2", "type = 6", "real type"),
        ("interleave = bil\n", "", "'interleave' should be"),
        ("order = 0", "order = 2", "0 or 1"),
        ("order = 0", "order: 1", "lacks its '='"),
        ("460}", "460", "never closed"),
        ("binning}", "binning", "line 2 of the header is never closed"),
        ("460}", "460}\nbbl = {1, 0}", "2 values for 7 bands"),
        ("460}", "460}\nbbl = {0,0,0,0,0,0,0}", "every band"),
        ("460}", "460}\nmajor frame offsets = {0, 8}", "not supported"),
    ],
)
def test_bad_headers(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(written(tmp_path, HEADER.replace(old, new)))


def test_doubtful_headers_warn(tmp_path):
    with pytest.warns(UserWarning, match="6 labels for 7 bands"):
        assert load(written(tmp_path, HEADER.replace(", 460", ""))).coords is None
    with pytest.warns(UserWarning, match="280 bytes more"):
        load(written(tmp_path, data=2 * DATA))


def test_missing_or_ambiguous_partner(tmp_path):
    header = written(tmp_path)
    (tmp_path / "x.dat").write_bytes(DATA)
    with pytest.raises(ValueError, match="x.dat or x.img"):
        load(header)
    os.rename(header, tmp_path / "y.hdr")
    with pytest.raises(ValueError, match="no data file"):
        load(tmp_path / "y.hdr")
    with pytest.raises(ValueError, match="needs its header"):
        load(tmp_path / "x.img")
