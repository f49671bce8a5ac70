"""Each loss's value and gradient, from every kind of source, against NumPy."""

import numpy as np
import pytest

from ascpd._data.group import ALONE
from ascpd._data.losses.opening import prepare_for_loss
from ascpd._data.sparse.data import SparseData
from ascpd._inputs.given import interpret
from helpers.deviances import LOSSES, gradient, listed, model_of, planted, total

SHAPES = [(37, 29), (13, 11, 17), (5, 7, 3, 9)]


def opened(tensor, name, weights=None):
    given = interpret(tensor, None, entry_weights=weights)
    return prepare_for_loss(given, LOSSES[name], None, ALONE, None)


def somewhere(name, shape, rank, seed=1):
    rng = np.random.default_rng(seed)
    low = 0.1 if name == "poisson" else -1
    return [rng.uniform(low, 1, (length, rank)) for length in shape]


def gradient_of(source, mode, factors):
    gram, mttkrp, row_grams, counts = source.equations(mode, factors)
    factor = factors[mode]
    if counts.size:
        return -mttkrp - counts / factor
    if not row_grams.size:
        return factor @ gram - mttkrp
    rank = len(gram)
    grams = np.zeros((len(factor), rank, rank))
    rows, columns = np.tril_indices(rank)
    grams[:, rows, columns] = grams[:, columns, rows] = row_grams
    return np.einsum("irs,is->ir", grams, factor) - mttkrp


def check(data, name, x, rank, weights=1.0):
    factors = somewhere(name, x.shape, rank)
    model = model_of(factors)
    misfit = data.measure(factors, 0)
    loss = misfit.loss + data.clipped_loss
    assert loss == pytest.approx(total(name, x, model, weights), rel=1e-11)
    data.clip_at(2 * np.abs(model).max() + data.threshold if name == "huber" else np.inf)
    mean = 1 / (1 + np.exp(-model)) if name == "bernoulli" else model
    assert misfit.squared_error == pytest.approx(np.nansum((x - mean) ** 2), rel=1e-11)
    for single, tolerance in ((True, 1e-4), (False, 1e-10)):
        source = data.sweep_source(rank, single, may_copy=True)
        for mode in data.data.sweep_order:
            wanted = gradient(name, x, factors, mode, weights)
            found = gradient_of(source, mode, factors)
            np.testing.assert_allclose(found, wanted, atol=tolerance * np.abs(wanted).max())


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("kind", ["whole", "holes", "weights", "both", "turned"])
def test_tiles(name, shape, kind):
    x, _ = planted(name, shape)
    rng = np.random.default_rng(2)
    if kind in ("holes", "both"):
        x[rng.random(shape) < 0.3] = np.nan
    weights = rng.gamma(1, 1, shape) if kind in ("weights", "both") else None
    if kind == "turned":
        x, weights = np.asfortranarray(x), rng.gamma(1, 1, (shape[0], *[1] * (len(shape) - 1)))
    check(opened(x, name, weights), name, x, 3, 1.0 if weights is None else weights)


@pytest.mark.parametrize("name", ["squared", "huber"])
def test_rows_share_a_gram_matrix_where_their_own_would_cost_much(name):
    x, _ = planted(name, (60, 50, 40), size=0.01)
    x[0, 0, :5] = np.nan
    data = opened(x, name)
    factors = [0.05 * factor for factor in somewhere(name, x.shape, 20)]
    source = data.sweep_source(20, False, may_copy=True)
    assert source.equations(0, factors)[2].size == 0
    for mode in (1, 2, 0):
        wanted = gradient(name, x, factors, mode)
        np.testing.assert_allclose(gradient_of(source, mode, factors), wanted, atol=1e-10)


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize(("shape", "rank"), [((90, 40, 30), 3), ((30, 9, 20, 25), 37)])
@pytest.mark.parametrize("weighted", [False, True])
def test_listed_entries(name, shape, rank, weighted):
    x, _ = planted(name, shape)
    rng = np.random.default_rng(3)
    x[rng.random(shape) > 0.05] = np.nan
    weights = rng.gamma(1, 1, shape) if weighted else None
    data = opened(listed(x, "missing"), name, weights)
    assert isinstance(data.data, SparseData)
    check(data, name, x, rank, 1.0 if weights is None else weights)


@pytest.mark.parametrize("shape", [(90, 40, 30), (30, 9, 20, 25), (5, 400, 300)])
def test_counts_need_no_visit_to_their_zeros(shape):
    x, _ = planted("poisson", shape, size=0.02)
    data = opened(listed(x, "zero"), "poisson")
    assert isinstance(data.data, SparseData)
    check(data, "poisson", x, 5)


def test_shares_between_0_and_1_and_extreme_log_odds():
    x = np.random.default_rng(0).random((9, 8, 7))
    x[0], x[1] = 0, 1
    data = opened(x, "bernoulli")
    for size in (1e-3, 3, 40):
        factors = [size * factor for factor in somewhere("bernoulli", x.shape, 2)]
        wanted = total("bernoulli", x, model_of(factors))
        assert data.measure(factors, 0).loss == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("bernoulli", "list"), ("huber", "list"), ("huber", "weights"), ("poisson", "holes")],
)
def test_batches_of_fibers_are_right_on_average(name, kind):
    shape, weights = (60, 50, 40), None
    x, _ = planted(name, shape)
    rng = np.random.default_rng(4)
    if kind == "list":
        x[rng.random(shape) > 0.03] = 0
    elif kind == "holes":
        x[rng.random(shape) < 0.2] = np.nan
    else:
        weights = rng.gamma(1, 1, shape)
    data = opened(listed(x, "zero") if kind == "list" else x, name, weights)
    weights = 1.0 if weights is None else weights
    factors = somewhere(name, shape, 3)
    source = data.batched(1000).sweep_source(3, True, may_copy=True)
    wanted = total(name, x, model_of(factors), weights)
    assert source.measure(factors).loss == pytest.approx(wanted, rel=0.02)
    for mode in range(3):
        wanted = gradient(name, x, factors, mode, weights)
        error = gradient_of(source, mode, factors) - wanted
        assert np.linalg.norm(error) < 0.3 * np.linalg.norm(wanted)
