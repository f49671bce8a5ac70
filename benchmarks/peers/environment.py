"""What a measurement was made with."""

import contextlib
import os
import platform
import re
from datetime import date
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

PACKAGES = ("ascpd", "numpy", "scipy", "tensorly", "tensortools", "pyttb", "pygenten")
THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_the_threads() -> None:
    """Let the processes that start from here on use every core, as ascpd does."""
    for name in (*THREAD_SETTINGS, "OMP_WAIT_POLICY"):
        os.environ.pop(name, None)


def describe() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    machine = [processor, f"{cores()} cores", platform.system()]
    machine += [f"{name}={os.environ[name]}" for name in THREAD_SETTINGS if name in os.environ]
    software = [f"Python {platform.python_version()}"]
    for package in PACKAGES:
        try:
            software.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            software.append(f"{package} not installed")
    return f"{date.today()}; {', '.join(machine)}; {', '.join(software)}"
