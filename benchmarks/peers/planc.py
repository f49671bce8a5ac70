"""PLANC's `distntf`, as single-threaded MPI processes in the layout that is fastest for it."""

import math
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from . import environment, rules
from .cases import Data
from .recorder import Recorder, StopEarly
from .rules import Limits
from .scoring import as_model

ALGORITHMS = {"block pivoting": 2, "AO-ADMM": 4, "HALS": 1, "ALS": 6}
PROBE_SECONDS = 0.05  # of iterations, by a rough count of their operations
POLL_SECONDS = 0.2
_ITERATION = re.compile(r"Iter::\d+::.*::time::(\S+)::relative_error::(\S+)\n")


@dataclass(frozen=True)
class Layout:
    reverse: bool = True
    """Whether it gets the modes last to first."""
    split: int | None = 0
    """The mode, in its order, that the processes share out. None is a single process."""
    tree: bool = True
    kernels: str | None = None
    """For OPENBLAS_CORETYPE; None leaves the choice to OpenBLAS."""


class Planc:
    """The program, set up for one case."""

    def __init__(self, program: Path, data: Data, scratch: Path) -> None:
        self._program, self._data, self._scratch = program.resolve(), data, scratch
        self._log, self._written = scratch / "log", (False, -1)
        self.gain = 1 / data.rms
        self.layout = self._fastest_layout()

    def solve(self, algorithm: str, seed: int, limits: Limits, recorder: Recorder) -> None:
        """Give the recorder a run's history, checked against its factors unless it is cut short."""
        ending = self._launch(self.layout, algorithm, seed, rules.PEER_ITERATIONS, limits)
        seconds, errors = self._history()
        if ending == rules.CUT_SHORT:
            recorder.seconds, recorder.errors = seconds, list(errors)
            raise StopEarly(ending)
        if ending:  # It writes its factors only if it ends by itself.
            needed = next(n for n, error in enumerate(errors, 1) if error <= limits.error)
            self._launch(self.layout, algorithm, seed, needed, Limits())
            seconds, errors = self._history()
        if not math.isfinite(errors[-1]):
            raise np.linalg.LinAlgError("PLANC's error is not finite")
        count = self._processes(self.layout)
        weights = np.loadtxt(self._scratch / f"fit_lambda_{count}")
        files = sorted(self._scratch.glob(f"fit_mode*_{count}"), reverse=self.layout.reverse)
        factors = [
            np.loadtxt(file, ndmin=2)[np.argsort(order)]
            for file, order in zip(files, self._orders(seed), strict=True)
        ]
        recorder.adopt(seconds, errors, as_model(weights, factors))
        if ending:
            raise StopEarly(ending)

    def _fastest_layout(self) -> Layout:
        case, paces = self._data.case, {}
        work = 4 * math.prod(case.shape) * case.rank
        iterations = int(np.clip(PROBE_SECONDS * 2e10 / work, 3, 30))

        def pace(layout: Layout) -> float:
            if layout not in paces:
                self._launch(layout, "HALS" if case.constraint else "ALS", 0, iterations, Limits())
                paces[layout] = np.diff(self._history()[0]).min()
            return paces[layout]

        splits = range(len(case.shape)) if environment.cores() > 1 else [None]
        best = min((Layout(way, split) for way in (False, True) for split in splits), key=pace)
        best = min(best, replace(best, split=None), key=pace)
        best = min(best, replace(best, tree=False), key=pace)
        # An OpenBLAS that is older than the processor falls back to slow kernels.
        return min([best, *(replace(best, kernels=name) for name in _best_kernels())], key=pace)

    def _orders(self, seed: int) -> list[np.ndarray]:
        """Its start has no seed, so the slices are shuffled, which comes to the same."""
        rng = np.random.default_rng(seed)
        return [rng.permutation(n) if seed else np.arange(n) for n in self._data.case.shape]

    def _write(self, reverse: bool, seed: int) -> None:
        if self._written == (reverse, seed):
            return
        tensor = np.multiply(self._data.load(mapped=True), self.gain, dtype=np.float64)
        for mode, order in enumerate(self._orders(seed) if seed else []):
            tensor = tensor.take(order, mode)
        # It reads in Fortran's order.
        tensor = np.ascontiguousarray(tensor if reverse else tensor.T)
        tensor.tofile(self._scratch / "tensor.bin")
        header = " ".join(map(str, (tensor.ndim, *tensor.shape[::-1])))
        (self._scratch / "tensor.info").write_text(header + "\n")
        self._written = reverse, seed

    @staticmethod
    def _processes(layout: Layout) -> int:
        return 1 if layout.split is None else environment.cores()

    def _launch(
        self, layout: Layout, algorithm: str, seed: int, iterations: int, limits: Limits
    ) -> str:
        """Run it, and return why it was stopped, if it was."""
        self._write(layout.reverse, seed)
        self._log.write_text("")
        case, count = self._data.case, self._processes(layout)
        grid = " ".join(str(count if m == layout.split else 1) for m in range(len(case.shape)))
        flags = f"-i tensor.bin -o fit -e 1 -k {case.rank} -t {iterations} --dimtree {+layout.tree}"
        command = [str(self._program), *flags.split(), "-a", str(ALGORITHMS[algorithm]), "-p", grid]
        # Output that went through mpiexec would wake it, and take a core, at every iteration.
        launcher = [_mpiexec(), "-n", str(count), "sh", "-c", 'exec "$@" >> log 2>&1', "sh"]
        settings = dict.fromkeys(environment.THREAD_SETTINGS, "1")
        if layout.kernels:
            settings["OPENBLAS_CORETYPE"] = layout.kernels
        with subprocess.Popen(
            launcher + command,
            cwd=self._scratch,
            env=os.environ | settings,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
        ) as process:
            try:
                for progress in self._watch(process):
                    if ending := limits.ending(*progress):
                        return ending
            finally:
                process.terminate()
        if process.returncode:
            raise RuntimeError(f"PLANC failed in {layout}:\n{self._log.read_text()[-1000:]}")
        return ""

    def _watch(self, process: subprocess.Popen[bytes]) -> Iterator[tuple[int, float, float]]:
        """The latest iteration, its time and its error, for as long as the process runs."""
        while True:
            with suppress(subprocess.TimeoutExpired):
                process.wait(POLL_SECONDS)
                return
            seconds, errors = self._history()
            if seconds:
                yield len(seconds), seconds[-1], errors[-1]

    def _history(self) -> tuple[list[float], list[float]]:
        text = self._log.read_text()
        rows = np.array(_ITERATION.findall(text), dtype=float).reshape(-1, 2)
        # Its clock is a sum of timers, which must not come to more than the time that passed.
        if total := re.search(r"NTF took (\S+) secs", text):
            rows[:, 0] *= min(1, (float(total[1]) + 5e-4) / rows[-1, 0])
        return rows[:, 0].tolist(), np.where(np.isnan(rows[:, 1]), np.inf, rows[:, 1]).tolist()


def _mpiexec() -> str:
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    if found := shutil.which("mpiexec") or beside_python:
        return found
    raise SystemExit("--planc needs the mpiexec of the MPI that PLANC was built with, on PATH.")


def _best_kernels() -> list[str]:
    """OpenBLAS's name for the widest kernels that this processor runs, if it is an x86."""
    flags = []
    with suppress(OSError):
        flags = Path("/proc/cpuinfo").read_text().split()
    known = {"avx512vl": "SkylakeX", "avx2": "Haswell"}
    return [name for flag, name in known.items() if flag in flags][:1]
