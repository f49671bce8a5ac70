"""A SciPy whose LAPACK takes 64-bit integers is refused, at the build and at import."""

import subprocess
import sys
from pathlib import Path

import pytest
import scipy.linalg

from helpers.processes import TESTS, run_script


def test_at_import(tmp_path):
    script = """
        import ctypes
        from scipy.linalg import cython_lapack

        signature = b"void (char *, int64_t *, double *, int64_t *, int64_t *)"
        prototype = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_char_p)
        rename = prototype(("PyCapsule_SetName", ctypes.pythonapi))
        rename(cython_lapack.__pyx_capi__["dpotrf"], signature)
        try:
            import ascpd
        except ImportError as error:
            print(error)
    """
    message = run_script(script, tmp_path)
    assert "32-bit integers" in message
    assert "int64_t" in message


@pytest.mark.parametrize("integer", ["int", "int64_t"])
def test_at_the_build(integer, tmp_path):
    pytest.importorskip("Cython")
    declarations = Path(scipy.linalg.__file__).with_name("cython_lapack.pxd").read_text()
    folder = tmp_path / "include/scipy/linalg"
    folder.mkdir(parents=True)
    for package in (folder, folder.parent):
        (package / "__init__.pxd").touch()
    (folder / "cython_lapack.pxd").write_text(
        "from libc.stdint cimport int64_t\n" + declarations.replace(" int *", f" {integer} *")
    )
    bridge = TESTS.parent / "src_cpp/bindings/_lapack.pyx"
    command = [sys.executable, "-m", "cython", "-I", "include", "-o", "bridge.c", bridge]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    refused = integer == "int64_t"
    assert (done.returncode != 0) == refused, done.stderr
    assert ("needs_a_scipy_with_32_bit_lapack" in done.stderr) == refused
