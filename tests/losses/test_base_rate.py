"""The base rate of a nonnegative Bernoulli model."""

import pickle

import numpy as np
import pytest
from scipy.special import expit, logit

import ascpd
from ascpd._cli.loss_flags import parse
from ascpd._model import summary
from ascpd.losses import Bernoulli
from helpers.losses import as_list, entry_losses
from helpers.results import einsum_tensor


def planted(level=-3.0, shape=(30, 25, 20)):
    rng = np.random.default_rng(0)
    factors = [(rng.random((n, 2)) < 0.5) * rng.uniform(1, 1.5, (n, 2)) for n in shape]
    chances = expit(einsum_tensor(np.ones(2), factors) + level)
    return 1.0 * (rng.random(shape) < chances), chances


def fit(x, **options):
    options = {"loss": "bernoulli", "constraint": "nonnegative", "random_state": 0, **options}
    return ascpd.decompose(x, 2, **options)


@pytest.mark.parametrize("level", [-3.0, -1.0])
@pytest.mark.parametrize("kind", ["whole", "holes", "weights", "starts"])
def test_the_rate_and_the_factors_are_a_joint_minimum(level, kind):
    (x, chances), rng = planted(level), np.random.default_rng(1)
    weights = {"holes": 1.0 * (rng.random(x.shape) < 0.7), "weights": rng.uniform(1, 3, x.shape)}
    weights = weights.get(kind, np.ones(x.shape))
    result = fit(x, entry_weights=weights, n_starts=1 + (kind == "starts"), tol=1e-12, shrinkage=0)
    assert result.converged
    assert not result.doubts
    offset = logit(result.loss.base_rate)
    assert offset == pytest.approx(level, abs=0.5)
    odds = einsum_tensor(*result) + offset
    np.testing.assert_allclose(result.to_tensor(), expit(odds))
    assert np.abs(expit(odds) - chances).mean() < 0.04
    assert result.objective == pytest.approx((weights * entry_losses("bernoulli", x, odds)).sum())
    slopes = weights * (expit(odds) - x)
    assert abs(slopes.sum()) < 1e-3
    gradient = np.einsum("ijk,jr,kr->ir", slopes, *result.factors[1:])
    assert np.abs(np.minimum(gradient, result.factors[0])).max() < 1e-3


def test_a_list_with_sampled_zeros_finds_it(monkeypatch):
    x, _ = planted(-5.0, (50, 45, 40))
    best = logit(fit(x, tol=1e-10).loss.base_rate)  # which the draw has moved from the planted one
    monkeypatch.setattr("ascpd._data.losses.opening._LARGEST_DENSE", 0)
    result = fit(as_list(x, "zero"))
    assert result.estimated
    assert logit(result.loss.base_rate) == pytest.approx(best, abs=0.3)


def test_only_a_nonnegative_model_gets_one_and_a_given_one_stays():
    x, _ = planted()
    assert fit(x, constraint={0: "nonnegative"}, max_iter=3).loss == Bernoulli()
    for constraint in (None, "nonnegative"):
        result = fit(x, loss=Bernoulli(0.05), constraint=constraint, max_iter=20)
        assert result.loss == Bernoulli(0.05) == parse("bernoulli:0.05")
        odds = einsum_tensor(*result) + logit(0.05)
        assert result.objective == pytest.approx(entry_losses("bernoulli", x, odds).sum())


def test_it_goes_wherever_the_model_goes(tmp_path):
    x, _ = planted()
    result = fit(x, tol=1e-10)
    result.save(tmp_path / "model.npz")
    for copy in (ascpd.load_result(tmp_path / "model.npz"), pickle.loads(pickle.dumps(result))):
        np.testing.assert_array_equal(copy.to_tensor(), result.to_tensor())
    assert result.predict(1, 2, 3) == pytest.approx(result.to_tensor()[1, 2, 3])
    np.testing.assert_allclose(result.project(x[:4]), result.factors[0][:4], atol=1e-3)
    assert "base rate" in dict(summary.rows(result))["loss"]


def test_a_sweep_judges_each_model_with_its_own():
    sweep = ascpd.diagnostics.rank_sweep(
        planted()[0], [1, 2], loss="bernoulli", constraint="nonnegative", n_starts=1, mode=None,
        random_state=0,
    )  # fmt: skip
    assert sweep.held_out_error[1] < sweep.held_out_error[0] < 1


@pytest.mark.parametrize("rate", [0, 1, -0.1, np.nan])
def test_it_must_be_a_probability(rate):
    with pytest.raises(ValueError, match="base_rate"):
        Bernoulli(rate)
