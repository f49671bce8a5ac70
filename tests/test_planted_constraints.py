"""Any mix of constraints, in any units, lets the default fit find a model that meets them."""

import numpy as np
import pytest
from fit_checks import dense

import ascpd
from ascpd import constraints as c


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
