"""Fit a file far larger than the address space that the process is allowed. Linux only.

Exits with status 1 if a fit ends more than 1% above the noise level.
"""

import argparse
import math
import os
import resource
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from planted import planted_slices, proc_number


def write_tensor(path: Path, side: int, rank: int) -> float:
    """Return the noise level: the planted model's relative error."""
    shape, energy, noise_energy = (side,) * 3, 0.0, 0.0
    with path.open("wb") as file:
        header = {"descr": np.dtype(np.float32).str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for entries, noise in planted_slices(shape, rank, range(side)):
            file.write(entries.data)
            energy += np.square(entries).sum(dtype=np.float64)
            noise_energy += np.square(noise).sum(dtype=np.float64)
        file.flush()
        os.fsync(file.fileno())  # only clean pages can be evicted
    return math.sqrt(noise_energy / energy)


def plain_read(path: Path) -> float:
    buffer, started = bytearray(16 * 2**20), time.perf_counter()
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
    return time.perf_counter() - started


def prepare_cache(path: Path, cache: str) -> None:
    if cache == "warm":
        plain_read(path)
        return
    with path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def limited_fit(path: Path, rank: int, limit: int, target: float | None) -> dict[str, float]:
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    import ascpd

    asked, fetched = proc_number("io", "rchar"), proc_number("io", "read_bytes")
    started = time.perf_counter()
    result = ascpd.decompose(
        path, rank, constraint="nonnegative", target_error=target, random_state=0, progress=False
    )
    return {
        "seconds": time.perf_counter() - started,
        "error": result.relative_error,
        "read": proc_number("io", "rchar") - asked,
        "from_disk": proc_number("io", "read_bytes") - fetched,
        "peak": proc_number("status", "VmHWM") * 1024,
    }


def report(path: Path, rank: int, limit: int, noise: float) -> bool:
    print(
        "| page cache | stop | seconds | plain read, s | multiple | reads | from disk, GB "
        "| peak RSS, MB | error / noise |\n|" + " --- |" * 9
    )
    errors = []
    for cache in ("cold", "warm"):
        for stop, target in (("1.01 × noise", 1.01 * noise), ("default", None)):
            prepare_cache(path, cache)
            reading = plain_read(path)
            prepare_cache(path, cache)
            with ProcessPoolExecutor(1, get_context("spawn")) as child:
                fit = child.submit(limited_fit, path, rank, limit, target).result()
            errors.append(fit["error"])
            print(
                f"| {cache} | {stop} | {fit['seconds']:.1f} | {reading:.2f} "
                f"| {fit['seconds'] / reading:.1f} | {fit['read'] / path.stat().st_size:.2f} "
                f"| {fit['from_disk'] / 1e9:.2f} | {fit['peak'] / 1e6:.0f} "
                f"| {fit['error'] / noise:.4f} |",
                flush=True,
            )
    print("\nCold means evicted before the fit; its later passes may find the file cached.")
    return max(errors) <= 1.01 * noise


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=8, help="the file's least size")
    parser.add_argument("--limit", type=float, default=1, help="the address space, in GB")
    parser.add_argument("--rank", type=int, default=20)
    parser.add_argument("--scratch", help="a folder on the disk to test; not a tmpfs")
    arguments = parser.parse_args()
    side = math.ceil((arguments.gigabytes * 1e9 / 4) ** (1 / 3))
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as folder:
        if shutil.disk_usage(folder).free < 4.2 * side**3:
            parser.error(f"{folder} has no room for the file; give another --scratch")
        path = Path(folder, "tensor.npy")
        noise = write_tensor(path, side, arguments.rank)
        print(
            f"{side}³ float32, {path.stat().st_size / 1e9:.2f} GB, rank {arguments.rank}, "
            f"nonnegative, noise level {noise:.5f}, address space {arguments.limit:g} GB\n"
        )
        return 0 if report(path, arguments.rank, int(arguments.limit * 1e9), noise) else 1


if __name__ == "__main__":
    sys.exit(main())
