import sys
import tracemalloc

import numpy as np
import pytest

from ascpd.datasets import indian_pines, synthetic
from helpers.results import einsum_tensor


@pytest.mark.parametrize("shape", [(7, 9), (5, 6, 7), (3, 1, 4, 2, 5), (90, 80, 100)])
@pytest.mark.parametrize("snr", [-5, 0, 30])
def test_noise_meets_the_snr_exactly(shape, snr):
    tensor, factors = synthetic(shape, 3, snr, seed=0)
    signal = einsum_tensor(np.ones(3), factors)
    measured = 20 * np.log10(np.linalg.norm(signal) / np.linalg.norm(tensor - signal))
    assert measured == pytest.approx(snr, abs=1e-9)


def test_factors_are_uniform_and_noise_is_gaussian():
    from scipy.stats import kstest

    tensor, factors = synthetic((30, 40, 50), 20, 10, seed=1)
    noise = (tensor - einsum_tensor(np.ones(20), factors)).ravel()
    assert kstest(np.concatenate(factors).ravel(), "uniform").pvalue > 0.001
    assert kstest(noise / noise.std(), "norm").pvalue > 0.001


def test_without_snr_there_is_no_noise():
    tensor, factors = synthetic((4, 5, 6), 2, seed=0)
    np.testing.assert_allclose(tensor, einsum_tensor(np.ones(2), factors), rtol=1e-14)


def test_a_seed_fixes_the_problem_across_snr_and_dtype():
    tensor, factors = synthetic((4, 5, 6), 2, 20, seed=3)
    single, single_factors = synthetic((4, 5, 6), 2, 20, seed=3, dtype=np.float32)
    assert single.dtype == single_factors[0].dtype == np.float32
    np.testing.assert_allclose(single, tensor, atol=1e-6)
    np.testing.assert_array_equal(synthetic((4, 5, 6), 2, 20, np.random.default_rng(3))[0], tensor)
    np.testing.assert_array_equal(synthetic((4, 5, 6), 2, seed=3)[1][2], factors[2])
    assert not np.array_equal(synthetic((4, 5, 6), 2, 20, seed=4)[0], tensor)


@pytest.mark.parametrize("congruence", [-0.2, 0, 0.95])
def test_congruence_is_every_pairs_cosine(congruence):
    _, factors = synthetic((4, 9, 12), 4, seed=0, congruence=congruence)
    for factor in factors:
        expected = np.where(np.eye(4), 1, congruence)
        np.testing.assert_allclose(factor.T @ factor, expected, atol=1e-12)
        assert factor.min() < 0


def test_needs_little_memory_beyond_the_tensor():
    tracemalloc.start()
    tensor, _ = synthetic((2, 2500, 2500), 8, 20, seed=0, dtype=np.float32)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * tensor.nbytes


@pytest.mark.parametrize(
    "bad",
    [
        {"shape": (5,)},
        {"shape": 5},
        {"shape": (5, 0)},
        {"shape": (5, 2.5)},
        {"rank": 0},
        {"rank": True},
        {"snr": np.nan},
        {"snr": "high"},
        {"seed": -1},
        {"dtype": int},
        {"congruence": 1},
        {"congruence": -0.5},
        {"congruence": 0.5, "rank": 5},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        synthetic(**{"shape": (4, 5, 6), "rank": 3, **bad})


def test_indian_pines_is_tensorlys_cube():
    from tensorly.datasets import load_indian_pines

    cube = indian_pines()
    assert cube.shape == (145, 145, 200)
    np.testing.assert_array_equal(cube, load_indian_pines().tensor)


def test_indian_pines_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorly.datasets", None)
    with pytest.raises(ImportError, match="'datasets' extra"):
        indian_pines()
