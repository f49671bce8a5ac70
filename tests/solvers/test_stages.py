"""The default's steps, as a user can see them."""

import weakref

import numpy as np
import pytest

import ascpd
from ascpd import constraints
from ascpd._data.compression.compressor import TuckerCompressor
from ascpd._solvers import starts
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.descent import Descent
from helpers.checks import assert_feasible, assert_same_fit, true_error
from helpers.tensors import low_rank, planted, with_holes

X, TRUTH = planted()
LARGE = low_rank((100, 90, 80), 3)


def fit(tensor=X, rank=3, **options):
    return ascpd.decompose(tensor, rank, **{"random_state": 0, "n_threads": 1, **options})


@pytest.mark.parametrize("options", [{}, {"constraint": "unimodal"}, {"target_error": 0.05}])
@pytest.mark.parametrize("tensor", [X, LARGE], ids=["whole", "compressed"])
def test_iterations_that_run_together_do_the_same_as_one_by_one(tensor, options):
    assert_same_fit(fit(tensor, **options), fit(tensor, callback=lambda state: None, **options))


def test_the_relaxed_stage_shows_feasible_models_and_their_errors(monkeypatch):
    monkeypatch.setattr(tuning, "RELAXED_COST", 1)
    states, simplex = [], constraints.Simplex("rows")
    fit(constraint={0: simplex}, callback=states.append, max_iter=5, tol=0)
    for state in states:
        assert_feasible(state.model()[1][0], simplex)
        assert state.relative_error == pytest.approx(true_error(X, state.model()), rel=1e-3)
    assert states[-1].relative_error < states[0].relative_error


def test_a_relaxed_start_follows_init(monkeypatch):
    def planted_start(problem, rng):
        penalized.append(problem.plan.has_penalty)
        return list(TRUTH)

    penalized = []
    monkeypatch.setattr(starts, "svd_start", planted_start)
    monkeypatch.setattr(tuning, "RELAXED_COST", 1)
    result = fit(constraint={0: constraints.L1(1e-3)}, init="svd", max_iter=1)
    assert False in penalized
    assert result.relative_error < 0.06


@pytest.mark.parametrize("tol", [1e-1, 1e-3, None])
def test_convergence_is_measured_between_full_sweeps(tol, monkeypatch):
    errors, run = [], Descent.run

    def spy(descent, *limits, **named):
        verdict, reports = yield from run(descent, *limits, **named)
        errors.extend(report[0] for report in reports if not descent.level.on_core)
        return verdict, reports

    monkeypatch.setattr(Descent, "run", spy)
    result = fit(LARGE, tol=tol)
    assert result.converged
    assert errors[-2] - errors[-1] <= 4 * result.settings["tol"] * errors[-1]


def test_a_core_is_freed_before_the_next_is_made(monkeypatch):
    cores, compress = [], TuckerCompressor.compress

    def spy(*arguments):
        assert all(core() is None for core in cores)
        tucker = compress(*arguments)
        tucker.dropped = np.inf if len(cores) < 2 else 0  # which calls for another
        cores.append(weakref.ref(next(iter(tucker.core.blocks())).values))
        return tucker

    monkeypatch.setattr(TuckerCompressor, "compress", spy)
    fit(LARGE)
    assert len(cores) > 1


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("method", ["auto", "nals"])
@pytest.mark.parametrize("constraint", [None, {1: constraints.L2Ball()}, {0: constraints.TopK(14)}])
def test_the_same_minimum_has_the_same_signs(signed, method, constraint):
    tensor, truth = planted(signed=signed, noise=0.01)
    results = [
        fit(tensor, method=method, constraint=constraint, init=(None, flipped))
        for flipped in (truth, [-truth[0], -truth[1], truth[2]], [truth[0], -truth[1], -truth[2]])
    ]
    for result in results:
        for factor, first in zip(result.factors, results[0].factors, strict=True):
            np.testing.assert_allclose(factor, first, atol=1e-3)
            assert signed or (factor.sum(axis=0) > 0).all()


@pytest.mark.parametrize("mode", [0, 2])
@pytest.mark.parametrize("holes", [0, 0.2])
def test_a_long_mode_is_started_from_a_sample_of_its_slices(mode, holes):
    tensor = with_holes(np.moveaxis(low_rank((17000, 6, 5), 3), 0, mode), holes)
    result = fit(tensor, constraint="nonnegative")
    assert result.relative_error < 0.05
    assert result.history[0].relative_error < (0.2 if holes else 0.051)
