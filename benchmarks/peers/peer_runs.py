"""Run the peers on a case."""

import math
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from . import rules
from .cases import Case, Data
from .planc import ALGORITHMS, Planc
from .process import SETTLING_SECONDS, fresh_process
from .recorder import Job, Recorder, StopEarly
from .rules import Limits, Run, RunsByPeer
from .scoring import factor_match_score, is_feasible, relative_error
from .solvers import PEERS, Peer
from .tensorly_solvers import core_shape

BROKE_DOWN = "broke down"

Runner = Callable[[int, Limits], Run]
"""Runs one seed of one solver, from one kind of start and in one precision."""


class Workers(ExitStack):
    """A process for each library, kept from case to case so that it imports and compiles once."""

    def __init__(self) -> None:
        super().__init__()
        self._processes: dict[str, Executor] = {}

    def run(self, peer: Peer, data: Data, start: str, dtype: str, seed: int, limits: Limits) -> Run:
        if peer.package not in self._processes:
            self._processes[peer.package] = self.enter_context(fresh_process())
        process = self._processes[peer.package]
        return process.submit(_run_peer, peer, data, start, dtype, seed, limits).result()


class Race:
    """The runs so far, by the name of the solver, start and precision."""

    def __init__(self, data: Data, exhaustive: bool) -> None:
        self.runs: RunsByPeer = {}
        self._runners: dict[str, Runner] = {}
        self._data, self._exhaustive = data, exhaustive

    def enter(self, name: str, runner: Runner) -> Run:
        """Run its first seed."""
        self._runners[name] = runner
        return self._run(name, 0, self._limits(name))

    def finish(self) -> RunsByPeer:
        """Run the other seeds that matter."""
        while name := rules.next_to_repeat(self.runs, self._exhaustive):
            runs, limits = self.runs[name], self._limits(name)
            # A run that was cut short under older limits must not count as a contender's miss.
            for index, run in enumerate(runs):
                if run["ending"] == rules.CUT_SHORT and run["seconds"][-1] < limits.seconds:
                    self._run(name, index, limits)
            self._run(name, len(runs), limits)
        return {
            name: [{key: run[key] for key in run if key != "models"} for run in runs]
            for name, runs in self.runs.items()
        }

    def _limits(self, name: str) -> Limits:
        if self._exhaustive:
            return Limits()
        rivals = {other: runs for other, runs in self.runs.items() if other != name}
        return rules.limits_beside(rivals, rules.FLOOR_MARGIN * (self._data.noise_floor or 0))

    def _run(self, name: str, index: int, limits: Limits) -> Run:
        seed = rules.PEER_SEEDS[index]
        run = self._runners[name](seed, limits)
        self.runs.setdefault(name, [])[index : index + 1] = [run]
        print(
            f"  {name}, seed {seed}: {rules.lowest_error(run):.6f} after {len(run['seconds'])} "
            f"iterations, {run['seconds'][-1]:.3g} s {run['ending']}",
            file=sys.stderr,
        )
        target = rules.target_error(self.runs)
        for each in (each for runs in self.runs.values() for each in runs):
            find_crossing(each, self._data, target)
        return run


def find_crossing(run: Run, data: Data, target: float) -> None:
    """Bisect the unchecked iterations for the first that meets the target."""
    below = rules.first_index_at(run, target)
    if below is None:
        return
    above = rules.last_index_known_above(run, below)
    while below - above > 1:
        middle = (above + below) // 2
        error = relative_error(data.load(mapped=True), run["models"][middle])
        run["errors"][middle] = error
        above, below = (above, middle) if error <= target else (middle, below)


def measure_peers(
    data: Data, workers: Workers, program: Path | None, exhaustive: bool
) -> dict[str, Any]:
    """Every suitable peer's runs, and the layout that PLANC's `program` ran in."""
    race, layout = Race(data, exhaustive), None
    with tempfile.TemporaryDirectory(prefix="ascpd-benchmark-") as scratch:
        if program:
            planc = Planc(program, data, Path(scratch))
            layout = str(planc.layout)
            for name in ALGORITHMS:
                if (name != "ALS") == bool(data.case.constraint):
                    race.enter(f"PLANC {name}", partial(_run_planc, planc, data, name))
        _enter_python_peers(race, data, workers, exhaustive)
        return {"peers": race.finish(), "planc": layout}


def _enter_python_peers(race: Race, data: Data, workers: Workers, exhaustive: bool) -> None:
    def enter(peer: Peer, start: str, dtype: str) -> Run:
        name = f"{peer.name} ({start}, {dtype})"
        return race.enter(name, partial(workers.run, peer, data, start, dtype))

    singles = {}
    for peer in (peer for peer in PEERS if _suits(peer, data.case, exhaustive)):
        for start in peer.starts:
            run = enter(peer, start, "float32") if peer.float32 else None
            if run is None or run["ending"] == BROKE_DOWN or exhaustive:
                enter(peer, start, "float64")
            else:
                singles[peer, start] = rules.lowest_error(run)
    if singles:
        enter(*min(singles, key=singles.__getitem__), "float64")


def _suits(peer: Peer, case: Case, exhaustive: bool) -> bool:
    entries = math.prod(case.shape)
    if peer.compresses and 2 * math.prod(core_shape(case.shape, case.rank)) > entries:
        return False
    if peer.minor and entries >= rules.MINOR_ENTRIES and not exhaustive:
        return False
    return peer.nonnegative == bool(case.constraint) and peer.installed


def _run_planc(planc: Planc, data: Data, algorithm: str, seed: int, limits: Limits) -> Run:
    recorder = Recorder(data.load(mapped=True), planc.gain, limits, check_all=False)
    solve = partial(planc.solve, algorithm, seed, limits)
    return {"seed": seed, "start": "random", **_recorded(solve, recorder, data)}


@lru_cache(1)
def _laid_out(path: Path, gain: float, dtype: str, order: Any) -> np.ndarray:
    return np.multiply(np.load(path, mmap_mode="r"), gain, dtype=dtype, order=order).view(
        np.ndarray
    )


def _run_peer(peer: Peer, data: Data, start: str, dtype: str, seed: int, limits: Limits) -> Run:
    """In the library's own process."""
    case = data.case
    # The size of a model whose factors are uniform on [0, 1], as their random starts are.
    gain = case.rank * 0.5 ** len(case.shape) / data.rms
    tensor = _laid_out(data.path, gain, dtype, peer.order)
    # A small fit gets the imports and compilation done.
    corner = tensor[tuple(slice(None, None, max(1, n // 10)) for n in case.shape)].copy(peer.order)
    warm_up = Job(corner, 2, peer.nonnegative, start, 0, 4)
    with suppress(np.linalg.LinAlgError):
        peer.solve(warm_up, Recorder(corner, 1, Limits(), check_all=False))
    job = Job(tensor, case.rank, peer.nonnegative, start, seed, rules.PEER_ITERATIONS)
    recorder = Recorder(data.load(mapped=True), gain, limits, check_all=peer.noisy)
    return {"seed": seed, "start": start, **_recorded(partial(peer.solve, job), recorder, data)}


def _recorded(solve: Callable[[Recorder], None], recorder: Recorder, data: Data) -> Run:
    ending, match = "", None
    # The threads of whatever ran last spin for a while, and would take a core.
    time.sleep(SETTLING_SECONDS)
    recorder.start()
    try:
        solve(recorder)
    except StopEarly as stop:
        ending = str(stop)
    except np.linalg.LinAlgError:
        ending = BROKE_DOWN
    if recorder.models:
        last_error = recorder.errors[-1] = recorder.errors[-1] or recorder.exact_error()
        if not math.isfinite(last_error):
            ending = BROKE_DOWN
        elif not is_feasible(recorder.models[-1], data.case.constraint):
            raise RuntimeError(f"a peer broke the constraint of the case {data.case.name}")
        elif data.truth:
            match = factor_match_score(recorder.models[-1], data.truth)
    return {
        "seconds": recorder.seconds or [recorder.elapsed()],
        "errors": recorder.errors or [math.inf],
        "ending": ending,
        "match": match,
        "models": recorder.models,
    }
