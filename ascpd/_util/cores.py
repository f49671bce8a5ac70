"""The cores that a process may use, alone or beside others on its machine."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from ascpd import _native
from ascpd._util import cgroups


def allowed_cores() -> frozenset[int]:
    """The numbers of the cores that a fit's threads may run on."""
    if bound := _native.openmp_cores():  # then OpenMP has narrowed this thread's own mask
        return frozenset(bound)
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


@dataclass(frozen=True)
class Allowance:
    """What one process may use, in terms that the others on its machine can compare."""

    cores: frozenset[int]
    quotas: dict[tuple[int, int], float]  # in cores, by the device and inode of the control group

    @classmethod
    def of_this_process(cls) -> "Allowance":
        quotas = {}
        for folder, quota in cgroups.cpu_quotas().items():
            # A path would not do: in each container, another group has the same one.
            with suppress(OSError):
                status = folder.stat()
                quotas[status.st_dev, status.st_ino] = quota
        return cls(allowed_cores(), quotas)

    def share_among(self, everyone: Sequence["Allowance"]) -> int:
        """Its threads, when each core and quota is split evenly among those of `everyone` with it.

        `everyone` includes this process.
        """
        on_core = Counter(core for other in everyone for core in other.cores)
        in_group = Counter(group for other in everyone for group in other.quotas)
        shares = [math.floor(sum(Fraction(1, on_core[core]) for core in self.cores))]
        shares += [math.ceil(quota) // in_group[group] for group, quota in self.quotas.items()]
        return max(1, min(shares))
