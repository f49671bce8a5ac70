"""Runs a benchmark's own script again, with this build of ascpd or another."""

import os
import subprocess
import sys
from pathlib import Path


def run_with(build: Path | None, *command: str) -> str:
    """What it prints. `build` is the folder that holds the other build's package."""
    environment = {**os.environ, **({"PYTHONPATH": str(build)} if build else {})}
    return subprocess.check_output([sys.executable, *command], env=environment, text=True)
