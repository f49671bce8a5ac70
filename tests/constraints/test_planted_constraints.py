"""Any mix of constraints, in any units, lets the default fit find a model that meets them."""

import numpy as np
import pytest

import ascpd
from ascpd import constraints as c
from helpers.tensors import dense


def peaks(shape, rng):
    return np.exp(-(((np.linspace(0, 1, shape[0])[:, None] - rng.random(shape[1])) / 0.15) ** 2))


def bounded(shape, rng):
    """A constraint that limits its mode's scale, and a factor that meets it."""
    unit, slack = 10 ** rng.uniform(-3, 3), rng.choice([1, 1.5, 30, 1e4])
    positive, signed = rng.random(shape) ** 2, rng.standard_normal(shape)
    bound = unit * slack
    choices = [
        (c.Box(0, bound), positive),
        (c.Box(0.1 * unit, bound), 0.1 + 0.9 * positive),
        (c.Box(-0.2 * bound, bound), 1.2 * positive - 0.2),
        (c.Box(unit, np.inf), 1 + 9 * positive),
        (c.L1Ball(bound), signed / np.abs(signed).sum(axis=0)),
        (c.L2Ball(bound), signed / np.linalg.norm(signed, axis=0)),
        (c.Simplex("rows", unit), positive / positive.sum(axis=1, keepdims=True)),
    ]
    constraint, factor = choices[rng.integers(len(choices))]
    return constraint, factor * unit


def one_sided(shape, rng):
    """A constraint that a column may meet with one sign only, and a factor that meets it."""
    rising = np.cumsum(rng.random(shape) ** 8, axis=0) - rng.random(shape[1])
    choices = [
        (c.NonNegative(), rng.random(shape) ** 2),
        (c.Box(-np.inf, 0), -(rng.random(shape) ** 2)),
        (c.Monotone(), rising),
        (c.Monotone(decreasing=True), -rising),
        (c.Unimodal(), peaks(shape, rng) - 0.3),
    ]
    return choices[rng.integers(len(choices))]


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("draw", [bounded, one_sided])
@pytest.mark.filterwarnings("ignore::ascpd.diagnostics.DegeneracyWarning")
def test_the_fit_is_as_good_as_the_planted_model(draw, seed):
    rng = np.random.default_rng(seed)
    rank = int(rng.integers(2, 5))
    constraints, factors = zip(*(draw((n, rank), rng) for n in (22, 17, 13)), strict=True)
    clean = dense(np.ones(rank), factors)
    noise = 0.01 * clean.std() * rng.standard_normal(clean.shape)
    tensor = clean + noise
    result = ascpd.decompose(tensor, rank, constraint=constraints, random_state=0, n_threads=1)
    assert result.relative_error <= 1.05 * np.linalg.norm(noise) / np.linalg.norm(tensor)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "constraint",
    [
        c.Box(1e-12, np.inf),
        c.Box(1e-300, np.inf),
        c.Box(-1e-300, np.inf),
        c.Box(0, 1e30),
        c.Box(-1e300, 1e300),
        c.L1Ball(1e300),
        c.L2Ball(1e300),
    ],
    ids=repr,
)
def test_a_bound_that_stands_for_zero_or_infinity_costs_nothing(constraint, dtype):
    rng = np.random.default_rng(0)
    clean = dense(np.ones(3), [rng.random((n, 3)) ** 2 for n in (14, 12, 10)])
    noise = 0.01 * clean.std() * rng.standard_normal(clean.shape)
    tensor = (clean + noise).astype(dtype)
    constraints = [constraint, constraint, c.NonNegative()]
    result = ascpd.decompose(tensor, 3, constraint=constraints, random_state=0, n_threads=1)
    assert result.relative_error <= 1.05 * np.linalg.norm(noise) / np.linalg.norm(tensor)


@pytest.mark.filterwarnings("ignore::ascpd.diagnostics.DegeneracyWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_ball_far_below_the_data_gives_no_numpy_warning():
    tensor = 1e50 * np.random.default_rng(0).random((9, 8, 7))
    result = ascpd.decompose(tensor, 2, constraint=c.L1Ball(1e-300), random_state=0, n_threads=1)
    assert result.relative_error == pytest.approx(1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("shape", "rank"), [((14, 12, 10), 3), ((90, 80, 70), 1)])
@pytest.mark.parametrize("side", [1, -1])
def test_signed_boxes_with_one_bound_are_fitted_on_their_open_side(side, shape, rank, seed):
    rng = np.random.default_rng(seed)
    clean = dense(np.ones(rank), [side * (4 * rng.random((n, rank)) ** 2 - 1) for n in shape])
    noise = 0.01 * clean.std() * rng.standard_normal(shape)
    tensor = clean + noise
    box = c.Box(-1, np.inf) if side > 0 else c.Box(-np.inf, 1)
    result = ascpd.decompose(tensor, rank, constraint=box, random_state=0, n_threads=1)
    assert result.relative_error <= 1.05 * np.linalg.norm(noise) / np.linalg.norm(tensor)
