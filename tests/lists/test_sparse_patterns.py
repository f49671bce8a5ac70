"""Masks and weights on a list, against the same tensor as an array."""

import numpy as np
import pytest

import ascpd
from ascpd import SparseTensor, diagnostics
from ascpd._data.opening import open_as_given
from ascpd._data.sparse.data import SparseData
from ascpd._inputs.patterns import rows_in
from ascpd.diagnostics._deviance import Deviance
from ascpd.diagnostics._holdout import cyclic_split
from ascpd.diagnostics._means import MeanSample
from helpers.losses import entry_losses
from helpers.results import einsum_tensor

pytestmark = pytest.mark.filterwarnings("ignore:nothing is observed")

SHAPE = (50, 45, 40)
KINDS = ["slices", "slice weights", "holes", "own weights", "held out", "few places", "all"]


def counts(shape=SHAPE, rank=2, seed=0):
    rng = np.random.default_rng(seed)
    factors = [(rng.random((n, rank)) < 0.2) * rng.uniform(1, 2, (n, rank)) for n in shape]
    return rng.poisson(einsum_tensor(np.ones(rank), factors) + 0.003).astype(float), factors


def listed(array, rest=0):
    kept = array != rest
    return SparseTensor(np.argwhere(kept), array[kept], array.shape)


def filled(array, fill):
    return pytest.importorskip("sparse").COO.from_numpy(array, fill_value=fill)


def case(kind):
    """The array, its list, the arguments for that, and the weight of every place."""
    (x, truth), rng, options = counts(), np.random.default_rng(1), {}
    stored = x.copy()
    if kind in ("slices", "all"):
        options["mask"] = (np.arange(45) % 7 > 0)[None, :, None]
    if kind in ("slice weights", "all"):
        options["entry_weights"] = rng.choice([0, 0.5, 1, 3], (50, 1, 1))
    if kind in ("holes", "all"):
        stored[rng.random(SHAPE) < 0.005] = np.nan
    if kind == "own weights":
        own = np.where(rng.random(SHAPE) < 0.01 + (x > 0), rng.choice([0, 0.2, 4], SHAPE), 1.5)
        options["entry_weights"] = filled(own, 1.5)
    if kind == "held out":
        options["mask"] = cyclic_split(SHAPE, 0.3, 0, (1, 1, 1))[0]
    if kind == "few places":
        options["mask"] = listed(1.0 * (rng.random(SHAPE) < 0.1))
    weights = 1.0 * ~np.isnan(stored)
    for given in options.values():
        weights = weights * (given.todense() if hasattr(given, "todense") else np.asarray(given))
    return x, listed(stored), options, weights, [factor + 0.1 for factor in truth]


@pytest.mark.parametrize("loss", ["squared", "poisson"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_fit_is_a_minimum_over_every_place(kind, loss):
    x, tensor, options, weights, start = case(kind)
    assert isinstance(open_as_given(tensor, **options), SparseData)
    settings = {"loss": loss, "shrinkage": 0, "tol": 1e-10, "random_state": 0}
    result = ascpd.decompose(tensor, 2, init=start, **options, **settings)
    model, seen = result.to_tensor(), weights > 0
    objective = (weights[seen] * entry_losses(loss, x[seen], model[seen])).sum()
    assert result.objective == pytest.approx(objective, rel=1e-9)
    error = np.linalg.norm((x - model)[seen]) / np.linalg.norm(x[seen])
    assert result.relative_error == pytest.approx(error, rel=1e-9)
    dense = ascpd.decompose(x, 2, init=result, entry_weights=weights, **settings)
    assert dense.objective == pytest.approx(objective, rel=1e-6)


@pytest.mark.parametrize("loss", ["squared", "poisson"])
@pytest.mark.parametrize("kind", KINDS[:5] + KINDS[6:])
def test_held_out_sums_are_those_of_the_array(kind, loss):
    x, tensor, options, weights, model = case(kind)
    loss, own = ascpd.losses._resolve(loss), (options.get("mask"), options.get("entry_weights"))
    ours, theirs = Deviance(tensor, *own, loss, None), Deviance(x, None, weights, loss, None)
    assert ours.baseline == pytest.approx(theirs.baseline)
    assert ours.of(model) == pytest.approx(theirs.of(model))
    means = MeanSample(open_as_given(tensor, **options), 0)
    reference = MeanSample(open_as_given(x, entry_weights=weights), 0)
    assert ours.of_means(means) == pytest.approx(theirs.of_means(reference))


@pytest.mark.parametrize("kind", ["slices", "holes"])
def test_diagnostics_are_those_of_the_array(kind):
    x, tensor, options, weights, model = case(kind)
    mask, seen = options.get("mask"), weights > 0
    for measure in (diagnostics.explained_variance, diagnostics.core_consistency):
        assert measure(tensor, model, mask) == pytest.approx(measure(x, model, seen))
    ours, theirs = (
        diagnostics._fit.by_mode(open_as_given(*p), model) for p in [(tensor, mask), (x, seen)]
    )
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one[:2], other[:2], atol=1e-9)
    ours, theirs = (
        diagnostics.contributions(t, model, mask=m) for t, m in [(tensor, mask), (x, seen)]
    )
    assert repr(ours) == repr(theirs)


@pytest.mark.parametrize("fraction", [0.1, 0.25, 0.03, 0.9])
@pytest.mark.parametrize("tile", [(1, 1, 1), (1, 45, 1), (1, 9, 8)])
def test_a_cyclic_split_hides_its_share_in_whole_tiles(fraction, tile):
    kept, hidden = map(np.asarray, cyclic_split(SHAPE, fraction, 3, tile))
    assert (kept + hidden == 1).all()
    assert hidden.mean() == pytest.approx(fraction, rel=0.2)
    corners = np.ix_(*(np.arange(n) // side * side for n, side in zip(SHAPE, tile, strict=True)))
    assert (hidden == hidden[corners]).all()


def spread(tensor, step):
    """The same entries among `step` times as many indices."""
    shape = tuple(step * length for length in tensor.shape)
    return SparseTensor(tensor.indices * step, tensor.values, shape, unlisted=tensor.unlisted)


@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_a_sweep_of_a_huge_list_holds_entries_out_and_finds_the_rank(loss):
    tensor = spread(listed(counts(rank=3)[0]), 60)
    mask = (np.arange(tensor.shape[2]) != 60)[None, None]
    weights = np.linspace(1, 2, tensor.shape[0])[:, None, None] if loss == "poisson" else None
    sweep = diagnostics.rank_sweep(
        tensor, [1, 3], loss=loss, mask=mask, entry_weights=weights, n_starts=1, random_state=0
    )
    assert sweep.held_out_error[1] < 0.85 * sweep.held_out_error[0]
    assert sweep.held_out_error[1] < sweep.baseline_error
    assert np.isfinite(sweep.split_half).all()


@pytest.mark.parametrize("loss", ["squared", "poisson", "huber", "bernoulli"])
def test_listed_weights_are_found_by_their_indices(loss):
    rng = np.random.default_rng(0)
    x, seen = rng.random((6, 5, 4)), rng.random((6, 5, 4)) < 0.8
    weights, at = rng.choice([0, 0.5, 2], x.shape), np.argwhere(seen)
    tensor = spread(SparseTensor(at, x[seen], x.shape, unlisted="missing"), 1000)
    order = rng.permutation(len(at))
    own = spread(SparseTensor(at[order], weights[seen][order], x.shape, unlisted="missing"), 1000)
    result = ascpd.decompose(tensor, 1, loss=loss, entry_weights=own, max_iter=5, random_state=0)
    model = einsum_tensor(result.weights, [factor[::1000] for factor in result.factors])
    losses = entry_losses(loss, x, model, getattr(result.loss, "threshold", None))
    assert result.objective == pytest.approx((weights * losses)[seen & (weights > 0)].sum())


def test_new_samples_may_have_listed_weights_too():
    rng = np.random.default_rng(0)
    x, seen = rng.random((6, 5, 4)), rng.random((6, 5, 4)) < 0.9
    weights, at = rng.choice([0, 0.5, 2], x.shape, p=[0.1, 0.4, 0.5]), np.argwhere(seen)
    tensor, own = (
        spread(SparseTensor(at, each[seen], x.shape, unlisted="missing"), 2000)
        for each in (x, weights)
    )
    result = ascpd.decompose(tensor, 1, entry_weights=own, random_state=0)
    scores = result.project(tensor, entry_weights=own, shrinkage=0)[::2000, 0]
    shape = result.weights[0] * np.outer(*(factor[::2000, 0] for factor in result.factors[1:]))
    sums = ((seen * weights * shape * each).sum(axis=(1, 2)) for each in (x, shape))
    np.testing.assert_allclose(scores, np.divide(*sums), rtol=1e-4)


def test_weights_that_are_broadcast_to_a_huge_shape_are_not_visited():
    tensor = spread(listed(counts()[0]), 200)
    options = {"loss": "poisson", "tol": 1e-7, "random_state": 0}
    plain, weights = ascpd.decompose(tensor, 2, **options), np.broadcast_to(2.0, tensor.shape)
    doubled = ascpd.decompose(tensor, 2, init=plain, entry_weights=weights, **options)
    assert doubled.objective == pytest.approx(2 * plain.objective, rel=1e-3)


def test_an_observed_entry_needs_a_weight():
    at, shape = np.array([[0, 0, 0], [1, 2, 3]]), (4000,) * 3
    one, both = (SparseTensor(at[:n], [2, 3][:n], shape, unlisted="missing") for n in (1, 2))
    with pytest.raises(ValueError, match=r"got nan at \(1, 2, 3\), which is observed"):
        ascpd.decompose(both, 1, entry_weights=one)
    with pytest.raises(ValueError, match="got nan at an unlisted zero"):
        ascpd.decompose(SparseTensor(at, [1, 1], shape), 1, entry_weights=both)


@pytest.mark.parametrize("kind", ["slices", "own weights", "all"])
def test_sampled_zeros_have_their_weights(kind, monkeypatch):
    monkeypatch.setattr("ascpd._data.losses.opening._LARGEST_DENSE", 0)
    x, tensor, options, weights, _ = case(kind)
    loss = ascpd.losses.Huber(0.5)
    result = ascpd.decompose(tensor, 2, loss=loss, max_iter=5, random_state=0, **options)
    assert result.estimated
    objective = (weights * entry_losses("huber", x, result.to_tensor(), 0.5)).sum()
    assert result.objective == pytest.approx(objective, rel=0.02)


def test_compat_takes_a_mask_that_lists_its_holes():
    rng = np.random.default_rng(0)
    x = einsum_tensor(np.ones(2), [rng.random((n, 2)) for n in (9, 8, 7)])
    seen = rng.random(x.shape) > 0.1
    from ascpd.compat import parafac

    model = parafac(filled(x * seen, 0), 2, mask=filled(seen, True), random_state=0)
    np.testing.assert_allclose(einsum_tensor(*model), x, atol=1e-2)


@pytest.mark.parametrize("length", [4, 2**40])
def test_rows_are_found_in_any_shape(length):
    rng = np.random.default_rng(0)
    rows = np.unique(rng.integers(4, size=(30, 3)), axis=0)
    rows, wanted = rng.permutation(rows), rng.integers(4, size=(50, 3))
    numbers = {tuple(row): number for number, row in enumerate(rows)}
    found = rows_in(rows, wanted, (length,) * 3)
    assert found.tolist() == [numbers.get(tuple(row), -1) for row in wanted]
