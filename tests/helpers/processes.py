"""Running code in an interpreter of its own."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import ascpd

TESTS = Path(__file__).parents[1]


def child_environment():
    """For a single-threaded Python that imports the helpers, and the same ascpd as we do."""
    paths = [str(TESTS), str(TESTS / "fit"), str(Path(ascpd.__file__).parents[1])]
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return {**os.environ, **threads, "PYTHONPATH": os.pathsep.join(paths)}


def run_script(source, folder, **environment):
    """Run it in an interpreter of its own, and return what it prints."""
    script = folder / "script.py"
    script.write_text(textwrap.dedent(source))
    done = subprocess.run(
        [sys.executable, script],
        cwd=folder, env={**os.environ, **environment}, capture_output=True, text=True, timeout=120,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
