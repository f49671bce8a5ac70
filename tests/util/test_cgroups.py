"""Limits as containers and job schedulers set them, in a made-up file system."""

import pytest

from ascpd._util import cgroups, memory, threads

USUAL = "sys/fs/cgroup"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Makes a machine of 64 cores with these groups, files and mounts."""

    def make(groups, files, mounts=()):
        table = "".join(
            f"33 32 0:30 {top} {point} rw,relatime shared:9 - {kind} cgroup rw,{options}\n"
            for top, point, kind, options in mounts
        )
        for name, text in {
            "proc/self/cgroup": groups,
            "proc/self/mountinfo": table,
            **files,
        }.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(threads, "allowed_cores", lambda: frozenset(range(64)))
    for name in ("memory_limits", "cpu_quotas"):
        monkeypatch.setattr(cgroups, name, getattr(cgroups, name).__wrapped__)
    return make


def limits():
    return memory.memory_size(), threads.usable_cores()


@pytest.mark.parametrize("tightest", ["", "job", "job/step", "job/step/task"])
def test_version_2_at_any_level(machine, tightest):
    files = {}
    for level, size, quota in [
        ("job", 9000, 800_000),
        ("job/step/task", "max", "max"),
        ("job/other", 1000, 100_000),
        (tightest, 5000, 250_000),
    ]:
        files[f"{USUAL}/{level}/memory.max"] = size
        files[f"{USUAL}/{level}/cpu.max"] = f"{quota} 100000"
    machine("0::/job/step/task", files)
    assert limits() == (5000, 3)


@pytest.mark.parametrize("tightest", ["", "job", "job/step"])
def test_version_1_at_any_level(machine, tightest):
    files = {}
    for level, size, quota in [
        ("", 2**63 - 4096, -1),
        ("job", 9000, 400_000),
        (tightest, 5000, 100_000),
    ]:
        files[f"{USUAL}/memory/{level}/memory.limit_in_bytes"] = size
        files[f"{USUAL}/cpu,cpuacct/{level}/cpu.cfs_quota_us"] = quota
        files[f"{USUAL}/cpu,cpuacct/{level}/cpu.cfs_period_us"] = 50_000
    groups = "5:cpuset:/elsewhere\n4:memory:/job/step\n1:cpu,cpuacct:/job/step\n0::/"
    machine(groups, files, [("/", f"/{USUAL}/cpu,cpuacct", "cgroup", "cpu,cpuacct")])
    assert limits() == (5000, 2)


def test_a_container_that_sees_only_its_own_groups(machine):
    files = {
        f"{USUAL}/cpu/worker/cpu.cfs_quota_us": 50_000,
        f"{USUAL}/cpu/worker/cpu.cfs_period_us": 100_000,
        f"{USUAL}/memory/memory.limit_in_bytes": 9000,
        f"{USUAL}/memory/memory.stat": "cache 7\nhierarchical_memory_limit 5000\nrss 3",
    }
    mounts = [("/pod/a", f"/{USUAL}/{name}", "cgroup", name) for name in ("cpu", "memory")]
    machine("4:memory:/pod/a\n1:cpu:/pod/a/worker", files, mounts)
    assert limits() == (5000, 1)


def test_both_versions_and_an_unusual_mount_point(machine):
    files = {
        "my groups/job/cpu.max": "400000 100000",
        f"{USUAL}/memory/a/memory.limit_in_bytes": 5000,
    }
    machine("4:memory:/a\n0::/job", files, [("/", r"/my\040groups", "cgroup2", "nsdelegate")])
    assert limits() == (5000, 4)


@pytest.mark.parametrize(("group", "top"), [("/../other", "/"), ("/other", "/job")])
def test_groups_that_the_process_is_outside_of_do_not_bind_it(machine, group, top):
    files = {f"{USUAL}/memory.max": 5000, f"{USUAL}/cpu.max": "100000 100000"}
    machine(f"0::{group}", files, [(top, f"/{USUAL}", "cgroup2", "nsdelegate")])
    assert (cgroups.memory_limits(), threads.usable_cores()) == ([], 64)


@pytest.mark.parametrize("text", ["", "max", "-1 100000", "100000 0", "1 2 3"])
def test_files_that_give_no_limit(machine, text):
    machine(text, {f"{USUAL}/memory.max": text, f"{USUAL}/cpu.max": text})
    assert (cgroups.memory_limits(), threads.usable_cores()) == ([], 64)


@pytest.mark.usefixtures("machine")
def test_a_system_without_control_groups():
    assert (cgroups.memory_limits(), threads.usable_cores()) == ([], 64)
