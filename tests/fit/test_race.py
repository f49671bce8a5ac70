"""Starts that race, and fits that run side by side."""

import warnings

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ascpd
from ascpd import _native, diagnostics
from ascpd._data.compression.compressor import TuckerCompressor
from ascpd._data.dense.data import DenseData
from ascpd._fit import driver
from helpers.checks import assert_same_fit, assert_valid, true_error
from helpers.processes import run_script
from helpers.tensors import low_rank

TENSOR = np.abs(low_rank((25, 22, 20), 6))
OPTIONS = {"n_starts": 7, "random_state": 0, "n_threads": 3}
KINDS = [{}, {"loss": "poisson"}, {"mask": np.median(TENSOR) * 3 > TENSOR}]


@pytest.fixture
def queued(monkeypatch):
    """How many jobs were collected from the crew, one entry each."""
    jobs, collect = [], _native.collect_job
    monkeypatch.setattr(_native, "collect_job", lambda wanted: jobs.append(1) or collect(wanted))
    return jobs


@pytest.mark.parametrize("options", KINDS)
@pytest.mark.parametrize("watcher", ["callback", "max_time", "checkpoint"])
def test_watched_starts_still_run_at_once_and_give_the_same(options, watcher, queued, tmp_path):
    expected = ascpd.decompose(TENSOR, 4, **OPTIONS, **options)
    queued.clear()
    value = {"callback": lambda state: None, "max_time": 1e6, "checkpoint": tmp_path / "fit.npz"}
    found = ascpd.decompose(TENSOR, 4, **{watcher: value[watcher]}, **OPTIONS, **options)
    assert len(queued) >= 7
    assert_same_fit(found, expected)
    assert found.start_errors == expected.start_errors


@pytest.mark.parametrize("options", KINDS)
def test_only_the_best_start_is_finished(options):
    states = []
    result = ascpd.decompose(TENSOR, 4, callback=states.append, **OPTIONS, **options)
    assert result.converged
    assert len(result.start_errors) == len(result.start_agreement) == 7
    for number in range(7):
        own = [state for state in states if state.start == number]
        assert [state.iteration for state in own] == list(range(1, len(own) + 1))
        error = true_error(np.where(options.get("mask", True), TENSOR, np.nan), own[-1].model())
        assert result.start_errors[number] == pytest.approx(error, rel=1e-6)
    assert states[-1].iteration == result.n_iter
    assert result.start_agreement[states[-1].start] == 1


def test_a_callback_ends_all_starts_at_the_same_place_every_time():
    def stopped():
        states = []
        result = ascpd.decompose(
            TENSOR, 4, callback=lambda state: states.append(state) or len(states) == 40, **OPTIONS
        )
        assert (result.stop_reason, len(states)) == ("callback", 40)
        assert result.relative_error <= min(state.relative_error for state in states) * 1.0001
        return result

    first = stopped()
    for _ in range(5):
        assert_same_fit(stopped(), first)


def test_a_prox_of_the_users_is_called_on_the_users_thread(queued):
    custom = ascpd.constraints.Custom(lambda factor, step: factor.clip(0))
    ascpd.decompose(TENSOR, 2, constraint={0: custom}, max_iter=5, **OPTIONS)
    assert not queued


@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError])
def test_a_failure_in_one_start_ends_all(failure, monkeypatch):
    look = driver.Fit.look

    def failing(self, start, *reports):
        if start.number == 2 and start.history:
            raise failure
        look(self, start, *reports)

    monkeypatch.setattr(driver.Fit, "look", failing)
    monkeypatch.setattr(driver.Fit, "room", lambda *_: 2)
    with pytest.raises(failure) as caught:
        ascpd.decompose(TENSOR, 4, tol=0, max_iter=10**9, **OPTIONS)
    if failure is KeyboardInterrupt:
        assert caught.value.result.stop_reason == "interrupted"
        assert_valid(caught.value.result, TENSOR)


def test_a_race_resumes_from_wherever_it_was_stopped(tmp_path):
    states = []
    expected = ascpd.decompose(TENSOR, 4, callback=states.append, **OPTIONS)
    for stop in [1, 30, len(states) // 2, len(states) - 2]:
        path, seen = tmp_path / f"{stop}.npz", []

        def stopping(state, seen=seen, stop=stop):
            return seen.append(state) or len(seen) == stop

        ascpd.decompose(TENSOR, 4, checkpoint=path, callback=stopping, **OPTIONS)
        found = ascpd.decompose(TENSOR, 4, checkpoint=path, callback=seen.append, **OPTIONS)
        assert len({(state.start, state.iteration) for state in seen}) == len(seen)
        assert found.converged
        assert len(found.start_errors) == 7
        assert found.relative_error <= expected.relative_error * 1.001
        again = ascpd.decompose(TENSOR, 4, checkpoint=path, callback=pytest.fail, **OPTIONS)
        assert_same_fit(again, found)


def test_a_sweep_does_not_depend_on_how_its_jobs_take_turns():
    def swept():
        sweep = diagnostics.rank_sweep(TENSOR, range(1, 6), random_state=0, n_threads=3)
        return [sweep.relative_error, sweep.held_out_error, sweep.split_half, sweep.stability]

    np.testing.assert_array_equal(swept(), swept())


def test_a_sweep_scans_and_compresses_each_tensor_once(monkeypatch):
    calls = []
    for kind, name in [(DenseData, "compressor"), (TuckerCompressor, "compress")]:
        original = getattr(kind, name)

        def noted(self, *arguments, original=original, name=name):
            calls.append((name, self, arguments))
            return original(self, *arguments)

        monkeypatch.setattr(kind, name, noted)
    tensor = low_rank((100, 90, 80), 3)
    diagnostics.rank_sweep(tensor, [1, 2, 3, 4], holdout=0, mode=None, random_state=0)
    whole = {data for name, data, _ in calls if name == "compressor" and data.shape == tensor.shape}
    assert len(whole) == 1
    assert sum(name == "compress" for name, _, _ in calls) == 1


def test_a_sweep_has_one_bar_and_leaves_the_warning_filters_alone(capsys, monkeypatch):
    monkeypatch.setattr(warnings, "catch_warnings", pytest.fail)
    diagnostics.rank_sweep(TENSOR, [1, 2], progress=True, random_state=0)
    monkeypatch.undo()
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1
    assert all(words in shown for words in ["rank 2", "left", "100%"])


def test_threadpoolctl_limits_the_threads():
    assert any(pool["user_api"] == "openmp" for pool in threadpool_info())
    with threadpool_limits(5, "openmp"):
        assert ascpd.decompose(TENSOR, 2, max_iter=1).settings["n_threads"] == 5


def test_a_fit_on_a_worker_thread_holds_blas_to_one(tmp_path):
    source = """
        from concurrent.futures import ThreadPoolExecutor
        import numpy as np, threadpoolctl, ascpd
        def blas():
            return {p["num_threads"] for p in threadpoolctl.threadpool_info()
                    if p["user_api"] == "blas"}
        def fit():
            seen = set()
            ascpd.decompose(np.ones((4, 5, 6)), 1, callback=lambda state: seen.update(blas()))
            return seen
        with threadpoolctl.threadpool_limits(2, "blas"):
            assert fit() == {1} and blas() == {2}
        before = blas()
        assert ThreadPoolExecutor(1).submit(fit).result() == {1} and blas() == before
        """
    run_script(source, tmp_path, OPENBLAS_NUM_THREADS="2")


def test_bound_threads_do_not_lower_the_default(tmp_path):
    source = """
        import os
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
        import numpy as np, ascpd
        from ascpd._util import cgroups
        threads = ascpd.decompose(np.ones((4, 5, 6)), 1).settings["n_threads"]
        assert cores is None or cgroups.cpu_quotas() or threads == cores, (threads, cores)
        """
    run_script(source, tmp_path, OMP_PROC_BIND="true", OMP_NUM_THREADS="")
