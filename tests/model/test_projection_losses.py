"""Scores of new samples under weights and other losses."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from ascpd import constraints
from helpers.losses import as_list, drawn, entry_losses
from helpers.results import einsum_tensor, make_result

THRESHOLD = 0.3


def model_of(name, factors, unit=1.0):
    loss = {"name": name, **({"threshold": THRESHOLD * unit} if name == "huber" else {})}
    return make_result(weights=np.full(3, unit), factors=factors, settings={"loss": loss})


def best_scores(name, sample, factors, weights=1):
    def total(scores):
        model = einsum_tensor(scores, factors[1:])
        return np.sum(weights * entry_losses(name, sample, model, THRESHOLD))

    bounds = [(1e-12 if name == "poisson" else None, None)] * 3
    options = {"ftol": 1e-15, "gtol": 1e-9}
    return minimize(total, np.full(3, 0.5), jac="3-point", bounds=bounds, options=options).x


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", ["squared", "poisson", "bernoulli", "huber"])
def test_scores_minimize_the_models_loss(name, weighted):
    tensor, factors = drawn(name, (4, 20, 16))
    weights = np.random.default_rng(0).integers(0, 5, tensor.shape) if weighted else None
    result = model_of(name, factors)
    own = weights if weighted else np.ones(4)
    wanted = [best_scores(name, x, factors, w) for x, w in zip(tensor, own, strict=True)]
    assert_allclose(result.project(tensor, entry_weights=weights), wanted, atol=2e-4)
    one = result.project(tensor[2], entry_weights=weights[2] if weighted else None)
    assert_allclose(one, wanted[2], atol=2e-4)


def test_another_loss_can_be_asked_for():
    tensor, factors = drawn("huber", (1, 20, 16))
    scores = model_of("huber", factors).project(tensor[0], loss="squared")
    assert_allclose(scores, best_scores("squared", tensor[0], factors), atol=1e-4)


@pytest.mark.parametrize("unit", [1e-120, 1e120])
@pytest.mark.parametrize("name", ["poisson", "huber"])
def test_units_do_not_matter(name, unit):
    tensor, factors = drawn(name, (1, 20, 16))
    scores = model_of(name, factors, unit).project(tensor[0] * unit)
    assert_allclose(scores, best_scores(name, tensor[0], factors), atol=2e-4)


def test_weights_follow_the_samples_modes():
    xarray = pytest.importorskip("xarray")
    tensor, factors = drawn("squared", (5, 5, 5))
    result, weights = model_of("squared", factors), np.random.default_rng(0).random((1, 5, 5))
    result.dims = ("a", "b", "c")
    wanted = [best_scores("squared", sample, factors, weights[0]) for sample in tensor]
    samples = xarray.DataArray(tensor, dims=result.dims).transpose("c", "a", "b")
    for given in (weights.transpose(2, 0, 1), xarray.DataArray(weights[0], dims=("b", "c"))):
        assert_allclose(result.project(samples, entry_weights=given), wanted, atol=1e-4)


@pytest.mark.parametrize(
    ("weights", "message"),
    [(np.ones((2, 20)), "must have shape"), (-np.ones((1, 1, 1)), "least 0")],
)
def test_bad_weights_are_explained(weights, message):
    tensor, factors = drawn("squared", (2, 20, 16))
    with pytest.raises(ValueError, match=f"entry_weights.*{message}"):
        model_of("squared", factors).project(tensor, entry_weights=weights)


@pytest.fixture
def hidden():
    """Samples, their model, and a mask that hides nearly all of the first component."""
    _, factors = drawn("squared", (3, 20, 16))
    factors[1][5:, 0] *= 1e-3
    noise = np.random.default_rng(0).normal(0, 0.2, (3, 20, 16))
    mask = np.broadcast_to(np.arange(20)[:, None] >= 5, (3, 20, 16))
    return einsum_tensor(np.ones(3), factors) + noise, model_of("squared", factors), mask


def test_a_default_call_is_not_advised_to_use_the_default(hidden):
    tensor, result, mask = hidden
    with pytest.warns(UserWarning, match="default shrinkage"):
        plain = result.project(tensor, mask=mask, shrinkage=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        shrunk = result.project(tensor, mask=mask)
    assert not [warning for warning in caught if "default" in str(warning.message)]
    true = result.factors[0][:, 0]
    assert np.abs(shrunk[:, 0] - true).max() < 0.1 * np.abs(plain[:, 0] - true).max()
    with pytest.warns(UserWarning, match="samples 0, 1, 2,.*shrinkage='auto'"):
        result.project(tensor, mask=mask, constraint=constraints.L2Ball(1e3))


@pytest.mark.filterwarnings("ignore:nothing is observed")
@pytest.mark.parametrize("listed", [False, True])
def test_weights_of_zero_hide_a_component_as_a_mask_does(hidden, listed):
    tensor, result, mask = hidden
    samples = as_list(tensor, "missing") if listed else tensor
    weighted = result.project(samples, entry_weights=2.0 * mask)
    assert_allclose(weighted, result.project(tensor, mask=mask), atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*almost wholly")
@pytest.mark.parametrize("in_holes", ["listed", np.inf, np.nan, 1e9])
def test_the_prior_takes_no_notice_of_the_weights_of_holes(hidden, in_holes):
    tensor, result, mask = hidden
    samples = np.where(mask, tensor, np.nan)
    if in_holes == "listed":
        given, weights = (as_list(each, "missing") for each in (samples, samples * 0 + 2))
    else:
        given, weights = samples, np.where(mask, 2.0, in_holes)
    assert_allclose(
        result.project(given, entry_weights=weights), result.project(samples), atol=1e-3
    )
