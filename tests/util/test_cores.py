"""The cores that a process counts on, under OpenMP's binding and beside other processes."""

import os

import pytest

from ascpd._util.cores import Allowance, allowed_cores
from ascpd._util.threads import thread_count
from helpers.processes import run_script

CORES = sorted(allowed_cores())
BINDING = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs affinity masks")
@pytest.mark.parametrize(
    ("variables", "mask", "expected"),
    [
        ({}, CORES, CORES),
        ({"OMP_PROC_BIND": "true"}, CORES, CORES),
        ({"OMP_PLACES": "threads"}, CORES, CORES),
        ({"OMP_PLACES": "cores", "OMP_PROC_BIND": "spread"}, CORES, CORES),
        ({"OMP_PLACES": f"{{{CORES[-1]}}}"}, CORES, CORES[-1:]),
        ({"OMP_PLACES": f"{{{CORES[-1]}}}", "OMP_PROC_BIND": "false"}, CORES, CORES),
        ({"OMP_PLACES": "threads", "OMP_PROC_BIND": "master"}, CORES, CORES[:1]),
        ({"OMP_PROC_BIND": "true"}, CORES[-1:], CORES[-1:]),
    ],
)
def test_the_cores_are_those_that_openmp_binds_to(variables, mask, expected, monkeypatch, tmp_path):
    for name in BINDING:
        monkeypatch.delenv(name, raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    script = f"""
        import os
        os.sched_setaffinity(0, {mask})
        from ascpd._util.cores import allowed_cores
        print(sorted(allowed_cores()))
    """
    assert run_script(script, tmp_path) == str(expected)


@pytest.mark.parametrize(
    ("masks", "quotas", "expected"),
    [
        ([range(18)] * 3, [{}] * 3, [6, 6, 6]),
        ([range(2)] * 3, [{}] * 3, [1, 1, 1]),
        ([range(8), range(8), range(8, 16)], [{}] * 3, [4, 4, 8]),
        ([range(8), range(4, 8)], [{}] * 2, [6, 2]),
        ([range(64)], [{"job": 2.5}], [3]),
        ([range(64)] * 2, [{"job": 8}] * 2, [4, 4]),
        ([range(64)] * 2, [{"job": 8, "first": 2}, {"job": 8, "second": 6}], [2, 4]),
    ],
)
def test_shares(masks, quotas, expected):
    everyone = [Allowance(frozenset(m), q) for m, q in zip(masks, quotas, strict=True)]
    assert [process.share_among(everyone) for process in everyone] == expected


@pytest.mark.parametrize(
    ("given", "variable", "expected"),
    [(2, "5", 2), (None, "5,2", 5), (None, "", 7), (None, "0", 7)],
)
def test_what_is_asked_for_comes_before_the_share(given, variable, expected, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    assert thread_count(given, 7) == expected
