"""Builds the compiled modules by running CMake, where sources and flags are listed."""

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class CMakeBuild(build_ext):
    def build_extensions(self) -> None:
        source = Path(__file__).resolve().parent
        package = Path(self.get_ext_fullpath("ascpd._native")).resolve().parent
        # A kept folder would remember the paths of pip's throwaway build environment.
        with tempfile.TemporaryDirectory() as scratch:
            build = os.environ.get("ASCPD_BUILD_DIR", scratch)
            options = [f"-DPython_EXECUTABLE={sys.executable}"]
            options += shlex.split(os.environ.get("CMAKE_ARGS", ""))
            subprocess.run(
                ["cmake", "-S", source, "-B", build, "-G", "Ninja", *options], check=True
            )
            subprocess.run(["cmake", "--build", build], check=True)
            subprocess.run(["cmake", "--install", build, "--prefix", package], check=True)


setup(
    ext_modules=[Extension("ascpd._native", []), Extension("ascpd._lapack", [])],
    cmdclass={"build_ext": CMakeBuild},
)
