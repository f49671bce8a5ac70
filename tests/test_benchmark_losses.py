"""The benchmark of the losses judges models rightly, and reports bounds and misses as such."""

import numpy as np
import pytest
from likelihoods import cases, deviance, tables
from likelihoods.zero_sample import ZeroSample
from scipy.special import expit, kl_div, xlogy


def planted(shape):
    rng = np.random.default_rng(0)
    model = [rng.gamma(0.3, size=(length, 3)) for length in shape]
    return model, np.einsum("ir,jr,kr->ijk", *model), rng


def test_the_poisson_half_deviance_is_the_divergence():
    model, rates, rng = planted((9, 8, 7))
    counts = rng.poisson(rates)
    judge = deviance.Judge(cases.nonzeros(counts), cases.POISSON)
    assert judge(model) == pytest.approx(kl_div(counts, rates).sum())


@pytest.mark.parametrize("link", [deviance.LOG_ODDS, deviance.ODDS])
@pytest.mark.parametrize("largest_exact", [0, 10**6], ids=["estimated", "exact"])
def test_the_bernoulli_half_deviance_is_the_cross_entropy(link, largest_exact, monkeypatch):
    monkeypatch.setattr(deviance, "LARGEST_EXACT", largest_exact)
    monkeypatch.setattr(deviance, "SAMPLES", 100_000)
    model, values, rng = planted((30, 8, 20))
    chances = expit(values) if link == deviance.LOG_ODDS else values / (1 + values)
    ones = rng.random(values.shape) < values / (1 + values)
    judge = deviance.Judge(cases.nonzeros(ones), cases.BERNOULLI)
    expected = -(xlogy(ones, chances) + xlogy(~ones, 1 - chances)).sum()
    assert judge.estimated == (not largest_exact)
    assert judge(model, link) == pytest.approx(expected, rel=0.01 if judge.estimated else 1e-5)


def test_the_sample_of_zeros_is_within_its_standard_error():
    _, rates, rng = planted((60, 10, 50))
    counts = rng.poisson(rates / 10)
    sample = ZeroSample(cases.nonzeros(counts), 50_000)
    total, error = sample.total(rates[tuple(sample.indices.T)])
    assert abs(total - rates[counts == 0].sum()) < 4 * error < 0.05 * total


def record(peer_error, our_error):
    peers = {
        "pyttb": [{"seconds": [1, 8], "errors": [200, peer_error], "total": 10}],
        "ALTO": [{"seconds": [1, 2], "errors": [200, 100], "total": 3}],
    }
    return {"peers": peers, "ours": {"to_target": [{"total": 0.5, "error": our_error}]}}


def test_a_peers_miss_is_a_bound_and_ours_is_a_loss():
    records = {"a": record(100.1, 100), "b": record(101, 100), "c": record(100, 101)}
    assert tables.times(records).splitlines()[2:] == [
        "| a | 0.500 s | 8.00 s | 2.00 s | 16.0× | 4.0× |",
        "| b | 0.500 s | over 10.00 s | 2.00 s | over 20.0× | 4.0× |",
        "| c | missed | 8.00 s | 2.00 s | lost | lost |",
        "| geometric mean |  |  |  | lost 1 of 3; over 17.9× on the rest "
        "| lost 1 of 3; 4.0× on the rest |",
    ]
