"""How often the default reads a stream, and that reading less costs it nothing."""

import numpy as np
import pytest

import ascpd
from ascpd import constraints
from ascpd._data.compression.fibers import FiberSample
from ascpd._data.compression.tangent import read_tangent
from ascpd._data.opening import prepare
from ascpd._inputs.given import Input, interpret
from helpers.checks import assert_same_fit, true_error
from helpers.tensors import low_rank, noisy

LIMIT = 3 * 2**20
TENSOR = low_rank((110, 100, 90), 4)
OPTIONS = {"random_state": 0, "n_threads": 1}


@pytest.fixture
def streamed(monkeypatch, tmp_path):
    """Fits an array from a file, and returns the result and how many times the file was read."""
    entries, read = [], Input.read

    def counted(*arguments):
        block = read(*arguments)
        entries.append(block.values.size)
        return block

    def fit(values, rank, **options):
        np.save(tmp_path / "x.npy", values)
        entries.clear()
        options = {**OPTIONS, "memory_limit": LIMIT, **options}
        return ascpd.decompose(tmp_path / "x.npy", rank, **options), sum(entries) / values.size

    monkeypatch.setattr(Input, "read", counted)
    return fit


def scanned(values, folder):
    np.save(folder / "x.npy", values)
    return prepare(interpret(folder / "x.npy", None), LIMIT, may_list=True)


CASES = {
    "plain": (TENSOR, {}),
    "nonnegative": (TENSOR, {"constraint": "nonnegative"}),
    "a penalty": (TENSOR, {"constraint": {0: constraints.L1(0.01)}}),
    "a target": (TENSOR, {"target_error": 0.0505}),
    "two threads": (TENSOR, {"n_threads": 2}),
    "float32": (TENSOR.astype(np.float32), {}),
    "integers": (np.round(TENSOR * 1000).astype(np.int32), {}),
    "columns first": (np.asfortranarray(TENSOR), {}),
    "small units": (TENSOR * 1e-20, {}),
    "little noise": (low_rank((110, 100, 90), 4, noise=1e-3), {}),
    "a short mode": (low_rank((300, 6, 280), 4), {}),
    "four modes": (low_rank((36, 32, 30, 34), 3), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_compressible_file_is_read_three_times(case, streamed):
    values, options = CASES[case]
    rank = 3 if values.ndim == 4 else 4
    found, reads = streamed(values, rank, **options)
    assert reads == 3
    assert found.converged
    assert not found.history[-1].estimated
    precision = 1e-6 if values.dtype == np.float32 else 1e-12
    assert found.relative_error == pytest.approx(true_error(values, found), rel=precision)
    if "target_error" not in options:
        expected = ascpd.decompose(values, rank, **{**OPTIONS, **options})
        assert found.objective <= expected.objective * (1 + 4 * found.settings["tol"])


def test_each_further_start_takes_one_read(streamed):
    assert streamed(TENSOR, 4, n_starts=3)[1] == 5


def test_units_beyond_float32_cost_reads_but_no_quality(streamed):
    expected = streamed(TENSOR, 4)[0].relative_error
    for unit in (1e-45, 1e45, 1e-100):
        found = streamed(TENSOR * unit, 4)[0]
        assert found.relative_error == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("noise", "rank"), [(0.05, 4), (0.05, 2), (0.05, 6), (1, 4)])
def test_a_full_sweep_gains_less_than_tol_after_convergence(noise, rank, streamed):
    values = low_rank((110, 100, 90), 4, noise)
    found = streamed(values, rank)[0]
    swept = ascpd.decompose(values, rank, init=found, max_iter=1, **OPTIONS)
    assert found.converged
    assert swept.relative_error >= found.relative_error * (1 - found.settings["tol"])


def test_a_fit_without_tol_never_settles(streamed):
    assert streamed(TENSOR, 4, tol=0, max_iter=40)[0].stop_reason == "max_iter"


def test_an_exact_fit_goes_beyond_float32(streamed):
    values = low_rank((110, 100, 90), 2, noise=0)
    assert true_error(values, streamed(values, 2)[0]) < 1e-8


@pytest.mark.parametrize("seed", range(3))
def test_a_component_too_weak_for_the_sample_is_found(seed, streamed):
    rng = np.random.default_rng(seed)
    factors = [rng.standard_normal((length, 4)) for length in (140, 130, 120)]
    factors[0][:, -1] *= 0.02
    values = noisy(factors, 0.2, seed).astype(np.float32)
    best = ascpd.decompose(values, 4, init=(None, factors), **OPTIONS)
    assert streamed(values, 4)[0].relative_error <= best.relative_error * (1 + 1e-4)


def test_the_same_seed_gives_the_same_bits(streamed):
    assert_same_fit(streamed(TENSOR, 4, n_threads=2)[0], streamed(TENSOR, 4, n_threads=2)[0])


def test_the_scan_picks_whole_fibers(tmp_path):
    values = np.arange(TENSOR.size, dtype=np.float64).reshape(TENSOR.shape)
    data = scanned(values, tmp_path)
    sample = FiberSample(data)
    for block in data.blocks():
        sample.pick(block)
    picked, again = sample.take(data), sample.take(data)
    for length, stride, rows, others in zip(
        values.shape, values.strides, picked, again, strict=True
    ):
        assert len(np.unique(rows[:, 0])) == len(rows) > 100
        assert (np.diff(rows[:, :length]) == stride // 8).all()
        np.testing.assert_array_equal(rows, others)


@pytest.mark.parametrize("modes", [(0, 1, 2), (0, 2)])
def test_a_tangent_is_true_while_one_factor_leaves_its_basis(modes, tmp_path):
    data, rng = scanned(TENSOR, tmp_path), np.random.default_rng(0)
    bases = {m: np.linalg.qr(rng.standard_normal((TENSOR.shape[m], 8)))[0] for m in modes}
    factors = [rng.standard_normal((length, 3)) for length in TENSOR.shape]
    for mode, basis in bases.items():
        factors[mode] = basis @ (basis.T @ factors[mode])
    ours, full = (
        read_tangent(data, bases).sweep_source(),
        data.sweep_source(3, False, may_copy=False),
    )
    for mode in range(3):
        expected = full.equations(mode, factors)[1]
        error = ours.equations(mode, factors)[1] - expected
        assert np.linalg.norm(error) < 1e-5 * np.linalg.norm(expected)
