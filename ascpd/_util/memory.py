"""How much memory there is, and how much a fit may use."""

import math
import os
import re
import sys
from collections.abc import Sequence
from numbers import Real

from ascpd._util import cgroups
from ascpd._util.checks import number

_DEFAULT_LIMIT = 512 * 2**20


class TooLarge(MemoryError, ValueError):
    """A request that is refused because it could not fit."""


def working_limit(given: object, tensor_bytes: int) -> int:
    """Resolve ``memory_limit=``, a number of bytes or a size such as "2 GiB"."""
    if given is None:
        # A file may be far larger than memory, and a tenth of it too.
        available = memory_size()
        return max(min(_DEFAULT_LIMIT, available // 2), min(tensor_bytes // 10, available // 4))
    complaint = f"memory_limit must be a number of bytes or a size such as '2 GiB', got {given!r}"
    if isinstance(given, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(?:([kmgt])(i?))?b?\s*", given.lower())
        if match is None:
            raise ValueError(complaint)
        given = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    if isinstance(given, bool) or not isinstance(given, Real):
        raise TypeError(complaint)
    return int(min(number(given, "memory_limit", finite=False), 2.0**62))


def require_limit(limit: int, needed: int, purpose: str) -> None:
    """Refuse a memory_limit below what `purpose` needs."""
    if limit < needed:
        raise TooLarge(
            f"memory_limit is {in_units(limit)}, but {purpose} needs at least {needed} bytes "
            f"({in_units(needed)})"
        )


def require_fits(shape: Sequence[int], itemsize: int) -> None:
    """Refuse, with its size, an array larger than the memory that the process may use."""
    needed, available = math.prod(shape) * itemsize, memory_size()
    if needed > available:
        raise ValueError(
            f"a dense array of shape {tuple(shape)} needs {in_units(needed)}, "
            f"more than the {in_units(available)} of memory here"
        )


def memory_size() -> int:
    """The bytes that this process could hold at most."""
    limits = [sys.maxsize, *cgroups.memory_limits()]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def in_units(size: float) -> str:
    """A size as people read it."""
    for power, unit in enumerate(("bytes", "kB", "MB", "GB", "TB", "PB", "EB")):
        if size < 1000 ** (power + 1):
            return f"{size / 1000**power:.3g} {unit}"
    return f"about 1e{math.log10(size):.0f} bytes"
