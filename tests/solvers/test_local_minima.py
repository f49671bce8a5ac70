"""The default must find weak components beside strong ones."""

import numpy as np
import pytest

import ascpd
from ascpd import _native, constraints
from ascpd._solvers import starts
from ascpd._solvers.auto import escapes, evidence, tuning, whitening
from helpers.checks import assert_same_bits

NOISE = 1e-3


def planted(shape, weights, seed, draw=lambda rng, size: rng.standard_normal(size)):
    rng = np.random.default_rng(seed)
    factors = [draw(rng, (length, len(weights))) for length in shape]
    clean = np.einsum("r,ir,jr,kr->ijk", weights, *factors, optimize=True)
    noise = rng.standard_normal(shape)
    return clean, noise * NOISE * np.linalg.norm(clean) / np.linalg.norm(noise)


def reaches_the_noise(clean, noise, rank, seed, **options):
    result = ascpd.decompose(clean + noise, rank, random_state=seed, n_threads=1, **options)
    return result.relative_error <= 1.005 * np.linalg.norm(noise) / np.linalg.norm(clean + noise)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("decades", [1, 2])
@pytest.mark.parametrize("shape", [(40, 40, 40), (90, 80, 100)], ids=["whole", "compressed"])
def test_uneven_weights(shape, decades, seed):
    assert reaches_the_noise(*planted(shape, np.logspace(0, -decades, 10), seed), 10, seed)


@pytest.mark.parametrize("seed", range(3))
def test_an_offset_or_a_spike_takes_one_component(seed):
    clean, noise = planted((60, 50, 70), np.ones(10), seed)
    assert reaches_the_noise(clean + 30, noise, 11, seed)
    clean[5, 6, 7] = 1e5
    assert reaches_the_noise(clean, noise, 11, seed)


def test_weak_directions_are_not_lost_to_compression():
    def sparse(rng, size):
        return rng.random(size) ** 6

    cases = [planted((90, 80, 100), np.logspace(0, -1, 30), seed, sparse) for seed in range(3)]
    for seed, case in enumerate(cases):
        assert reaches_the_noise(*case, 30, seed, constraint="nonnegative")


def test_a_start_with_a_doubled_component_is_repaired():
    rng = np.random.default_rng(0)
    truth = [np.kron(np.eye(4), rng.random((6, 1)) + 0.5) for _ in range(3)]
    tensor = np.einsum("ir,jr,kr->ijk", *truth)
    doubled = [factor[:, [0, 1, 2, 2]] for factor in truth]
    result = ascpd.decompose(tensor, 4, init=doubled, constraint="nonnegative", random_state=0)
    assert result.relative_error < 1e-6


def test_giving_up_a_component_costs_what_it_says():
    rng = np.random.default_rng(0)
    factors = [rng.random((length, 4)) for length in (5, 6, 7)]
    weakest = evidence.weakest_of(factors)
    without = weakest.replaced([np.zeros(len(factor)) for factor in factors])
    lost = np.einsum("ir,jr,kr->ijk", *factors) - np.einsum("ir,jr,kr->ijk", *without)
    assert weakest.cost == pytest.approx(np.sum(lost**2), rel=1e-6)


def test_giving_up_components_in_turn_costs_the_sum_of_what_they_say():
    rng = np.random.default_rng(0)
    factors = [rng.random((length, 6)) for length in (5, 6, 7)]
    handover = _native.Handover(factors)
    components, costs = zip(*(handover.next() for _ in range(4)), strict=True)
    lost = np.einsum("ir,jr,kr->ijk", *factors) - np.einsum("ir,jr,kr->ijk", *handover.factors)
    assert sum(costs) == pytest.approx(np.sum(lost**2), rel=1e-6)
    sizes = np.prod([np.linalg.norm(factor, axis=0) for factor in handover.factors], axis=0)
    assert set(np.flatnonzero(sizes < 1e-12)) == set(components)


def test_one_swap_repairs_several_doubled_components(monkeypatch):
    swaps, propose = [], escapes.Swap.propose
    monkeypatch.setattr(escapes.Swap, "propose", lambda *given: swaps.append(1) or propose(*given))
    rng = np.random.default_rng(0)
    truth = [np.kron(np.eye(24), rng.random((3, 1)) + 0.5) for _ in range(3)]
    tensor = np.einsum("ir,jr,kr->ijk", *truth)
    doubled = [factor[:, [*range(20), 0, 1, 2, 3]] for factor in truth]
    result = ascpd.decompose(tensor, 24, init=doubled, constraint="nonnegative", random_state=0)
    assert result.relative_error < 1e-6
    assert len(swaps) <= 2


def positive(rng, size):
    return rng.random(size)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("constraint", [None, "nonnegative"])
@pytest.mark.parametrize("shape", [(30, 25, 20), (90, 80, 100)], ids=["whole", "compressed"])
def test_components_that_are_both_alike_and_uneven(shape, constraint, seed):
    case = planted(shape, np.logspace(0, -1.5, 10), seed, positive)
    assert reaches_the_noise(*case, 10, seed, constraint=constraint)


@pytest.mark.parametrize("seed", range(3))
def test_alike_and_uneven_components_with_holes(seed):
    clean, noise = planted((30, 25, 20), np.logspace(0, -1.5, 6), seed, positive)
    mask = np.random.default_rng(seed).random(clean.shape) > 0.2
    mask[3] = False
    with pytest.warns(UserWarning, match="observed"):
        result = ascpd.decompose(clean + noise, 6, mask=mask, random_state=seed, n_threads=1)
    assert result.relative_error <= np.linalg.norm(noise[mask]) / np.linalg.norm(clean[mask])
    assert not result.factors[0][3].any()


def test_a_matrix_with_a_steep_spectrum_reaches_its_svd():
    clean, noise = planted((60, 1, 70), np.logspace(0, -3, 8), 0, positive)
    matrix = (clean + 1e-3 * noise)[:, 0]
    tail = np.linalg.svd(matrix, compute_uv=False)[8:]
    result = ascpd.decompose(matrix, 8, random_state=0, n_threads=1)
    best = np.linalg.norm(tail) / np.linalg.norm(matrix)
    assert result.relative_error == pytest.approx(best, rel=1e-3)


def test_a_poor_rescue_changes_nothing(monkeypatch):
    def poor_start(problem, *_):
        tries.append(1)
        yield from ()
        return [1e3 * factor for factor in starts.random_start(problem, np.random.default_rng(1))]

    def fit(max_iter):
        return ascpd.decompose(tensor, 8, max_iter=max_iter, random_state=0, n_threads=1)

    tensor, tries = sum(planted((30, 25, 20), np.logspace(0, -1.5, 8), 0, positive)), []
    expected = fit(35)
    monkeypatch.setattr(whitening, "start", poor_start)
    monkeypatch.setattr(tuning, "CRAWL_SWEEPS", 30)
    monkeypatch.setattr(tuning, "CRAWL_COST", 1e-9)
    monkeypatch.setattr(tuning, "BUDGET", 0)
    assert_same_bits(fit(36), expected)
    assert tries


def test_a_positive_block_in_negative_data_is_found():
    for seed in range(5):
        tensor = -np.random.default_rng(seed).exponential(size=(18, 24, 21))
        tensor[4:7, 9:13, :4] = 4
        best = np.linalg.norm(tensor.clip(max=0)) / np.linalg.norm(tensor)
        result = ascpd.decompose(tensor, 1, constraint="nonnegative", random_state=seed)
        assert result.relative_error <= best + 1e-6


def test_a_zero_model_gets_a_warning():
    with pytest.warns(UserWarning, match="the model is zero"):
        ascpd.decompose(-np.ones((4, 5, 6)), 2, constraint="nonnegative")


@pytest.mark.parametrize("offset", [-1.0, -1000.0])
def test_a_negative_objective_neither_stops_a_fit_nor_prolongs_its_search(offset, monkeypatch):
    def error(offset):
        ridge = constraints.Custom(
            lambda matrix, step: matrix / (1 + 2e-5 * step),
            penalty=lambda matrix: 1e-5 * np.sum(matrix**2) + offset,
        )
        options = {"constraint": {0: ridge}, "max_iter": 300, "random_state": 0, "n_threads": 1}
        return ascpd.decompose(tensor, 4, **options).relative_error

    tensor = sum(planted((20, 18, 16), np.logspace(0, -1, 4), 0, positive))
    expected, tries, whitened_start = error(0), [], whitening.start
    monkeypatch.setattr(
        whitening, "start", lambda *given: tries.append(1) or whitened_start(*given)
    )
    assert error(offset) <= 1.01 * expected
    assert len(tries) <= 4
