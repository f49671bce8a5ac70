"""The limits that Linux's control groups, version 1 or 2, put on this process.

Docker, Slurm and systemd each set theirs at another level of the hierarchy, and a limit binds every
group below it, so all levels are read. Where there are no such files there are no limits.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
_UNIFIED = ""  # version 2 has one hierarchy, which names no controller


@cache
def memory_limits() -> list[int]:
    """The bytes allowed by each group that limits them."""
    found = []
    for folder in _folders("memory"):
        found += [_read(folder / "memory.max"), _read(folder / "memory.limit_in_bytes")]
        # Version 1 also tells of the groups above those that a container can see.
        found += re.findall(r"hierarchical_memory_limit (\d+)", _read(folder / "memory.stat"))
    return [int(text) for text in found if text.isdecimal()]


@cache
def cpu_quotas() -> dict[Path, float]:
    """The cores' worth of time allowed by each group that limits it, by the group's folder."""
    quotas = {}
    for folder in _folders("cpu"):
        version_1 = (folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        times = _read(folder / "cpu.max").split() or map(_read, version_1)
        with suppress(ValueError):  # no limit is "max" or -1
            quota, period = map(int, times)
            if quota > 0 and period > 0:
                quotas[folder] = quota / period
    return quotas


def _folders(controller: str) -> Iterator[Path]:
    """Those of the process's group and of all above it, as far as they are mounted."""
    for hierarchy in (controller, _UNIFIED):
        group = _own_group(hierarchy)
        for top, mount_point in _mounts(hierarchy):
            # A group outside the mount, or outside our namespace, is not bound by what is in it.
            if group.is_relative_to(top) and ".." not in group.parts:
                below = group.relative_to(top)
                for level in (below, *below.parents):
                    yield _ROOT / mount_point.lstrip("/") / level


def _own_group(hierarchy: str) -> PurePosixPath:
    for controllers, group in re.findall(
        r"(?m)^\d+:(.*?):(.*)$", _read(_ROOT / "proc/self/cgroup")
    ):
        if hierarchy in controllers.split(","):
            return PurePosixPath(group)
    return PurePosixPath("/")


def _mounts(hierarchy: str) -> list[tuple[str, str]]:
    """For each mount of the hierarchy, the group at its top and where it is."""
    tops = {f"/sys/fs/cgroup/{hierarchy}".rstrip("/"): "/"}  # the usual one, should it be unlisted
    pattern = r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for top, point, kind, options in re.findall(pattern, _read(_ROOT / "proc/self/mountinfo")):
        if hierarchy in ([_UNIFIED] if kind == "cgroup2" else options.split(",")):
            tops[_unescaped(point)] = _unescaped(top)
    return [(top, point) for point, top in tops.items()]


def _unescaped(path: str) -> str:
    """The table of mounts writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""
