"""`project` doubts the new samples, and not the model."""

import numpy as np
import pytest

import ascpd
from helpers.losses import as_list
from helpers.results import einsum_tensor, make_result

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
AXIS = np.linspace(0, 1, 30)[:, None]
PEAKS = [np.exp(-(((AXIS - centres) / 0.2) ** 2)) for centres in ([0.45, 0.55], [0.4, 0.5])]
NOISE = 0.003 * RNG.standard_normal((20, 30, 30))
SAMPLES = einsum_tensor(np.ones(2), [RNG.random((20, 2)), *PEAKS]) + NOISE
FORMS = [np.asarray, lambda x: as_list(x, "missing"), lambda x: as_list(x, "zero")]


@pytest.fixture(scope="module")
def model():
    return ascpd.decompose(SAMPLES, 2, constraint="nonnegative", random_state=0)


@pytest.mark.parametrize("form", FORMS)
def test_blanks_and_strong_samples_raise_no_doubt(model, form):
    scores = model.project(form(np.array([NOISE[0] - 0.001, 0 * NOISE[0], 100 * SAMPLES[0]])))
    assert not scores[:2].any()
    np.testing.assert_allclose(scores[2], 100 * model.factors[0][0], rtol=1e-2)
    assert not model.project(NOISE[0] - 0.001).any()


def test_scores_may_cancel(model):
    difference = einsum_tensor(np.array([1, -1]), model.factors[1:])
    scores = model.project(difference, constraint=None)
    np.testing.assert_allclose(scores * model.weights, [1, -1], atol=1e-4)


def test_ratings_are_not_taken_for_counts():
    ratings = np.where(RNG.random((5, 6)) < 0.5, np.nan, RNG.choice([1.0, 2], (5, 6)))
    assert make_result(rank=1, relative_error=0.5).project(ratings)[0] > 0


@pytest.mark.parametrize("form", FORMS)
def test_a_sample_with_something_new_is_named(model, form):
    samples = SAMPLES[:3].copy()
    samples[1, :6, -6:] += 1
    scores = model.project(samples[[0, 2]])
    with pytest.warns(UserWarning, match="does not describe sample 1:") as caught:
        found = model.project(form(samples))
    np.testing.assert_allclose(found[[0, 2]], scores, atol=1e-4)
    residual = samples[1] - einsum_tensor(model.weights * found[1], model.factors[1:])
    assert f"{np.linalg.norm(residual) / np.linalg.norm(samples[1]):.2g}," in str(caught[0].message)
    hidden = np.ones(samples.shape)
    hidden[1, :6, -6:] = 0
    model.project(form(samples), mask=hidden)
    model.project(form(samples), entry_weights=2 * hidden)


def test_an_empty_sample_is_named_by_its_label(model):
    xarray = pytest.importorskip("xarray")
    samples = xarray.DataArray(SAMPLES[:2] * [[[1]], [[np.nan]]], {"s": ["x", "y"]}, list("sab"))
    with pytest.warns(UserWarning, match="nothing is observed in sample 'y'"):
        model.project(samples)


@pytest.mark.parametrize("options", [{}, {"shrinkage": 0}])
def test_samples_that_hide_a_component_are_named_in_one_warning(options):
    bumps = np.exp(-(((AXIS - [0.2, 0.8]) / 0.1) ** 2))
    model = make_result((3, 30, 30), 2, weights=np.ones(2), factors=[np.ones((3, 2)), bumps, bumps])
    samples = model.to_tensor() * [[[1]], [[1e-3]], [[1]]]
    samples[[0, 2], 15:] = np.nan
    with pytest.warns(UserWarning, match="entries are missing in samples 0, 2,") as caught:
        model.project(samples, **options)
    assert len(caught) == 1


def test_the_weights_of_new_samples_are_doubted(model):
    weights = np.where(np.arange(30) % 10, 1, 1e12)[None, :, None]
    with pytest.warns(UserWarning, match="the others hardly count"):
        model.project(SAMPLES[:2], entry_weights=weights)


def test_a_sample_of_only_ones_has_no_finite_scores():
    model = make_result(rank=1, settings={"loss": {"name": "bernoulli"}})
    samples = np.array([RNG.random((5, 6)) < 0.6, np.ones((5, 6))])
    with pytest.warns(UserWarning, match="sample 1 tell the ones from the zeros"):
        model.project(samples)
