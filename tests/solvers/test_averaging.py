"""ASCPD(average=True)."""

import pickle

import numpy as np
import pytest
from internals import open_solver

import ascpd
from ascpd import constraints
from ascpd._cli import main
from ascpd._data.dense.batches import larger_batches
from ascpd._data.opening import open_data
from helpers.checks import assert_feasible, assert_same_fit

SHAPE = (30, 26, 22)
METHOD = ascpd.ASCPD(batch_size=12, average=True)


def noisy():
    tensor, factors = ascpd.datasets.synthetic(SHAPE, 3, snr=10, seed=0)
    return np.asarray(tensor), factors


def fit(tensor, method=METHOD, **options):
    usual = {"constraint": "nonnegative", "random_state": 0, "n_threads": 1, "tol": 0}
    return ascpd.decompose(tensor, 3, method=method, **{**usual, "max_iter": 25, **options})


def error_of(tensor, weights, factors):
    residual = tensor - np.einsum("r,ir,jr,kr->ijk", weights, *factors)
    return np.sqrt(np.nansum(residual**2) / np.nansum(tensor**2))


def test_it_reaches_a_target_that_the_plain_method_stalls_above():
    tensor, _ = noisy()
    target = 1.002 * fit(tensor, "auto", max_iter=200).relative_error
    averaged = fit(tensor, target_error=target, max_iter=200)
    assert averaged.stop_reason == "target_error"
    assert error_of(tensor, *averaged) <= target
    assert fit(tensor, ascpd.ASCPD(batch_size=12), max_iter=200).relative_error > 1.01 * target


def test_noise_grows_the_batch():
    tensor, truth = noisy()
    solver = open_solver(tensor, truth, METHOD)
    for iteration in range(1, 31):
        solver.iterate(iteration)
    assert min(solver.state()["batch_sizes"]) > 12


def test_a_batch_does_not_outgrow_the_memory_limit():
    data = open_data(np.ones((300, 300, 4)))
    data.memory = 4 * 2**20
    batches = data.batches(10, 5, [0, 1, 2])
    assert larger_batches(batches, [40] * 3, data.group).sizes == [40] * 3
    assert larger_batches(batches, [90000] * 3, data.group) is None


@pytest.mark.parametrize(
    "constraint",
    [
        constraints.NonNegative(),
        constraints.Box(0.1, 0.6),
        constraints.Simplex(),
        constraints.Orthogonal(),
        constraints.TopK(20),
        constraints.Unimodal(),
        constraints.Monotone(),
        constraints.L1(0.1),
    ],
    ids=repr,
)
def test_every_model_shown_is_feasible_and_has_the_error_shown(constraint):
    tensor, states = noisy()[0], []
    result = fit(tensor, constraint=[constraint, None, None], callback=states.append)
    for state, row in zip(states, result.history, strict=True):
        weights, factors = state.model()
        assert_feasible(factors[0], constraint)
        assert row.relative_error == pytest.approx(error_of(tensor, weights, factors), rel=1e-7)
    assert result.relative_error == pytest.approx(error_of(tensor, *result), rel=1e-9)


@pytest.mark.parametrize("kind", ["dense", "holes", "sparse", "leverage", "streamed"])
def test_resuming_after_every_iteration_changes_nothing(kind, tmp_path):
    tensor, options = noisy()[0], {}
    if kind == "holes":
        tensor[np.random.default_rng(0).random(SHAPE) < 0.2] = np.nan
    elif kind == "sparse":
        tensor = ascpd.SparseTensor(np.argwhere(tensor > 0.3), tensor[tensor > 0.3], SHAPE)
    elif kind == "leverage":
        options["method"] = ascpd.ASCPD(12, average=True, sampling="leverage")
    elif kind == "streamed":
        np.save(tmp_path / "x.npy", tensor)
        tensor, options["memory_limit"] = tmp_path / "x.npy", tensor.nbytes
    expected = fit(tensor, **options)
    for last in range(1, len(expected.history) + 1):
        found = fit(tensor, checkpoint=tmp_path / "fit.npz", max_iter=last, **options)
    assert_same_fit(found, expected)


def test_the_setting_is_checked_recorded_and_optional_in_pickles():
    with pytest.raises(TypeError, match="average"):
        ascpd.ASCPD(average="no")
    assert fit(noisy()[0], max_iter=1).settings["method_settings"]["average"] is True
    old = ascpd.ASCPD()
    del old.__dict__["average"]
    assert pickle.loads(pickle.dumps(old)) == ascpd.ASCPD(average=False)


def test_the_command_takes_it(tmp_path):
    np.save(tmp_path / "x.npy", noisy()[0])
    flags = ["-r", "3", "--method", "ascpd", "--average", "--max-iter", "2"]
    main(["fit", str(tmp_path / "x.npy"), *flags, "-o", str(tmp_path / "m.npz")])
    assert ascpd.load_result(tmp_path / "m.npz").settings["method_settings"]["average"] is True
