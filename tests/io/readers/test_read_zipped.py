"""Zip files as people make them."""

import io
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ascpd._io.readers import load

CUBE = np.arange(1.0, 25).reshape(2, 3, 4)
APPLE_DOUBLE = b"\0\5\26\7"


def zip_of(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.fixture(params=["", "cube/"])
def store(request, tmp_path):
    """The files of a Zarr array, alone or in a group."""
    zarr = pytest.importorskip("zarr")
    folder = tmp_path / "store"
    zarr.array(CUBE, chunks=(1, 3, 2), store=str(folder), path=request.param)
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("separator", ["/", "\\"])
@pytest.mark.parametrize("folder", ["", "scan.zarr/", "my data/scan/"])
def test_zarr_store(tmp_path, store, folder, separator):
    files = {folder + name: content for name, content in store.items()}
    files |= {f"__MACOSX/{folder}._zarr.json": APPLE_DOUBLE, f"{folder}.DS_Store": b"\0"}
    files |= {"README.txt": b"notes", folder or "empty/": b""}
    files = {name.replace("/", separator): content for name, content in files.items()}
    with load(zip_of(tmp_path / "x.zip", files)) as x:
        assert x.variable in (None, "cube")
        assert_array_equal(x, CUBE)


def test_several_zarr_stores(tmp_path, store):
    files = {f"{run}/{name}": content for run in ("a", "a b") for name, content in store.items()}
    path = zip_of(tmp_path / "x.zip", files)
    with pytest.raises(ValueError, match="several tensors"):
        load(path)
    assert_array_equal(load(path, "a b"), CUBE)


def test_npy_files_from_a_mac(tmp_path):
    saved = io.BytesIO()
    np.save(saved, CUBE)
    files = {"run/X.NPY": saved.getvalue(), "__MACOSX/run/._X.npy": APPLE_DOUBLE}
    x = load(zip_of(tmp_path / "x.zip", files))
    assert x.variable == "run/X"
    assert_array_equal(x, CUBE)


def test_other_files_are_named(tmp_path):
    with pytest.raises(ValueError, match="but cube.hdr, cube.img: unzip it"):
        load(zip_of(tmp_path / "x.zip", {"cube.hdr": b"ENVI", "cube.img": b"\0"}))
