"""Each pattern of holes gets its own arithmetic, and all agree with plain NumPy."""

import numpy as np
import pytest

import ascpd
from ascpd._data import open_data
from ascpd._data.compression import cores
from helpers.checks import true_error
from helpers.tensors import dense, low_rank

SHAPE, RANK = (70, 90, 80), 4
X = low_rank(SHAPE, RANK)
DRAWS = np.random.default_rng(5).random(SHAPE)
FACTORS = [np.random.default_rng(mode).random((n, RANK)) for mode, n in enumerate(SHAPE)]
# What is observed, whether rows get exact Gram matrices, and the kind of core.
PATTERNS = {
    "one": (DRAWS.min() < DRAWS, False, cores.FilledTucker),
    "few": (DRAWS > 0.005, False, cores.FilledTucker),
    "some fibers": (np.broadcast_to(DRAWS[:, :, :1] > 0.01, SHAPE), False, cores.FilledTucker),
    "many": (DRAWS > 0.3, False, cores.FilledTucker),
    "cut": (np.broadcast_to(np.tri(90, 80, 20, bool), SHAPE), True, cores.FiberTucker),
    "corner": (np.indices(SHAPE).sum(axis=0) > 90, True, cores.FilledTucker),
}
every_pattern = pytest.mark.parametrize("pattern", PATTERNS)
every_storage = pytest.mark.parametrize("storage", ["C", "F", "file"])


def stored(pattern, storage, folder):
    tensor = np.where(PATTERNS[pattern][0], X, np.nan)
    if storage != "file":
        return np.asarray(tensor, order=storage), None
    np.save(folder / "x.npy", tensor)
    return folder / "x.npy", 4 * 2**20


def mttkrp(values, mode, factors):
    others = [item for m in range(3) if m != mode for item in (factors[m], [m, 3])]
    return np.einsum(values, [0, 1, 2], *others, [mode, 3], optimize=True)


@every_pattern
@every_storage
def test_gradients_residuals_and_shares(pattern, storage, tmp_path):
    tensor, limit = stored(pattern, storage, tmp_path)
    seen, exact, _ = PATTERNS[pattern]
    data = open_data(tensor, None, limit)
    source = data.sweep_source(RANK, False, may_copy=True)
    assert source.is_exact == exact
    left = np.where(seen, X - dense(np.ones(RANK), FACTORS, np.float64), 0)
    residual, trials = data.residual(FACTORS, source), [f[::-1] - 0.3 for f in FACTORS]
    for mode, factor in enumerate(FACTORS):
        gram, product, rows, _ = source.equations(mode, FACTORS)
        grams = np.broadcast_to(gram, (len(factor), RANK, RANK)).copy()
        if rows.size:
            lower = np.tril_indices(RANK)
            grams[:, lower[0], lower[1]] = grams[:, lower[1], lower[0]] = rows
        pull = product - np.einsum("irs,is->ir", grams, factor)
        np.testing.assert_allclose(pull, mttkrp(left, mode, FACTORS), 1e-9, 1e-9)
        expected = mttkrp(left, mode, trials)
        np.testing.assert_allclose(
            residual(mode, trials), expected, atol=1e-4 * abs(expected).max()
        )
    units = [factor**8 / np.linalg.norm(factor**8, axis=0) for factor in FACTORS]
    shares = np.einsum("ir,ir->r", mttkrp(seen * 1.0, 0, [u * u for u in units]), units[0] ** 2)
    found = data.observed_shares(units)
    assert (found <= shares + 1e-5).all()
    assert (found >= np.minimum(shares - 1e-5, 0.9)).all()


@every_pattern
@every_storage
def test_a_core_filled_by_the_best_model_holds_it_in_place(pattern, storage, tmp_path):
    tensor, limit = stored(pattern, storage, tmp_path)
    options = {"constraint": "nonnegative", "random_state": 0, "memory_limit": limit}
    result = ascpd.decompose(tensor, RANK, **options)
    assert true_error(X, result) < 0.0502
    best = [result.factors[0] * result.weights, *result.factors[1:]]
    data = open_data(tensor, None, limit)
    core = data.compressor(RANK).compress(0, best, np.random.default_rng(0))
    assert type(core) is PATTERNS[pattern][2]
    assert abs(core.staleness(best)) < 1e-9 * data.energy
    source = core.sweep_source(RANK, False, may_copy=False)
    pull = core.residual(best, source)(1, best)
    assert np.linalg.norm(pull) < 2e-3 * np.linalg.norm(source.equations(1, best)[1])


def test_a_doubled_component_is_swapped_out_despite_holes():
    rng = np.random.default_rng(0)
    truth = [np.kron(np.eye(4), rng.random((6, 1)) + 0.5) for _ in range(3)]
    tensor = dense(np.ones(4), truth, np.float64)
    options = {"init": [factor[:, [0, 1, 2, 2]] for factor in truth], "random_state": 0}
    mask = rng.random(tensor.shape) > 0.3
    result = ascpd.decompose(tensor, 4, mask=mask, constraint="nonnegative", **options)
    assert true_error(tensor, result) < 1e-6
