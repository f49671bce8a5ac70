"""Least squares on a core, as a step for another loss."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ascpd
from ascpd._data.compression.compressor import core_around
from ascpd._data.group import ALONE
from ascpd._data.losses.opening import prepare_for_loss
from ascpd._data.opening import open_data
from ascpd._inputs.given import interpret
from ascpd._solvers.auto import newton, tuning
from ascpd.losses import Huber, Poisson, Squared

SHAPE = (70, 80, 90)
DESCENTS = {
    Squared(): lambda x, m: x - m,
    Huber(0.5): lambda x, m: np.clip(x - m, -0.5, 0.5),
    Poisson(): lambda x, m: x / m - 1,
}


def planted(rng, rank=3):
    factors = [rng.random((length, rank)) + 0.5 for length in SHAPE]
    return factors, np.einsum("ir,jr,kr->ijk", *factors)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("loss", DESCENTS, ids=str)
def test_the_targets_have_the_gradient_of_the_loss(loss, weighted, order):
    rng = np.random.default_rng(0)
    factors, model = planted(rng)
    tensor = np.where(rng.random(SHAPE) < 0.1, np.nan, rng.poisson(model)).copy(order)
    weights = rng.random(SHAPE) + 0.5 if weighted else None
    given = interpret(tensor, None, entry_weights=weights)
    data = prepare_for_loss(given, loss, None, ALONE, None)
    data.clip_at(np.inf)
    copy = data.newton_targets(factors, 1)
    scales = np.einsum("i,j,k->ijk", *copy.scales)
    found = (copy.data.whole() - model * scales) * scales
    expected = np.nan_to_num(DESCENTS[loss](tensor, model)) * (weights if weighted else 1)
    assert_allclose(found / np.linalg.norm(found), expected / np.linalg.norm(expected), atol=1e-7)


def test_a_core_around_a_model_has_its_gradient():
    rng = np.random.default_rng(0)
    factors, model = planted(rng)
    tensor = model + rng.standard_normal(SHAPE)
    core = core_around(open_data(tensor), factors)
    assert core.shape == (8, 8, 8)
    source = core.sweep_source(3, False, may_copy=False)
    for mode, subscripts in enumerate(["ijk,jr,kr->ir", "ijk,ir,kr->jr", "ijk,ir,jr->kr"]):
        expected = np.einsum(subscripts, tensor, *factors[:mode], *factors[mode + 1 :])
        assert_allclose(source.equations(mode, factors)[1], expected, rtol=1e-4)


@pytest.mark.parametrize("loss", [Huber(2.0), Poisson()], ids=str)
@pytest.mark.parametrize("constraint", [None, "nonnegative", {0: "monotone"}], ids=str)
def test_the_steps_lead_to_the_minimum_that_sweeps_find(loss, constraint, monkeypatch):
    rng = np.random.default_rng(0)
    factors, _ = planted(rng)
    tensor = rng.poisson(np.einsum("ir,jr,kr->ijk", np.sort(factors[0], 0), *factors[1:]) * 20)
    steps, step = [], newton._step
    monkeypatch.setattr(newton, "_step", lambda *given: steps.append(1) or step(*given))
    options = {"loss": loss, "constraint": constraint, "random_state": 0, "tol": 1e-7}
    monkeypatch.setattr(tuning, "NEWTON_COST", 0)
    stepped = ascpd.decompose(tensor, 3, **options)
    monkeypatch.setattr(tuning, "NEWTON_COST", np.inf)
    assert steps
    assert stepped.objective == pytest.approx(ascpd.decompose(tensor, 3, **options).objective, 1e-4)
