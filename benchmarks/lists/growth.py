"""Memory and time on scattered nonzeros, which share no partial products."""

import numpy as np
from peers.process import MemoryWatch, fresh_process

import ascpd

from .cases import RANK

_SWEEPS = 3


def table(entries: int, length: int) -> str:
    rows = ["| nonzeros | memory beyond the input | a sweep |", "| --- | --- | --- |"]
    times = []
    for count in (entries // 10, entries):
        with fresh_process() as process:
            added, seconds = process.submit(_measure, count, length).result()
        rows.append(f"| {count:,} | {(added or np.nan) / 1e9:.2f} GB | {seconds:.3f} s |")
        times.append(seconds)
    growth = f"Ten times the nonzeros take {times[1] / times[0]:.1f} times as long a sweep."
    return "\n".join([f"Three modes of {length:,}, at rank {RANK}.", "", *rows, "", growth, ""])


def _measure(count: int, length: int) -> tuple[int | None, float]:
    rng = np.random.default_rng(0)
    indices = rng.integers(length, size=(count, 3), dtype=np.int32)
    tensor = ascpd.SparseTensor(indices, rng.random(count), (length,) * 3, repeats="sum")
    memory = MemoryWatch()
    result = ascpd.decompose(tensor, RANK, max_iter=_SWEEPS, tol=0, random_state=0, progress=False)
    first, *_, last = result.history  # the first has the set-up in it
    return memory.sample(), (last.time - first.time) / (_SWEEPS - 1)
