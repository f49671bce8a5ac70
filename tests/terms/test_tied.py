"""`decompose(tied=...)` finds planted models, ends at minima, and keeps a fit's promises."""

import numpy as np
import pytest

import ascpd
from ascpd import constraints as c
from helpers import checks
from helpers.terms import dense, planted, polished

LENGTHS = {"k": 7, "n": 9, "m": 6}
TERMS = ["knn", "nkn", "nnk", "nnn", "nnmm", "nmnm", "nnnn", "knnn"]


def groups(term):
    found = ([at for at, mode in enumerate(term) if mode == name] for name in sorted(set(term)))
    return [group for group in found if len(group) > 1]


def fit(tensor, term, rank=3, doubts=0, **options):
    result = ascpd.decompose(tensor, rank, tied=groups(term), **{"random_state": 0, **options})
    assert doubts is None or len(result.doubts) == doubts
    for group in groups(term):
        for mode in group[1:]:
            np.testing.assert_array_equal(result.factors[mode], result.factors[group[0]])
    return result


def assert_at_a_minimum(result, tensor, term, slack=1e-6, **options):
    factors = dict(zip(term, result.factors, strict=True))
    ours, lowest = polished([term], [tensor], [result.weights], factors, **options)
    assert result.objective == pytest.approx(ours, rel=1e-8)
    assert ours <= lowest * (1 + slack)


@pytest.mark.parametrize("term", TERMS)
def test_a_planted_model_with_a_negative_weight_is_found(term):
    (tensor,), truth = planted([term], LENGTHS, 3, weights=[[2, -1.5, 1]])
    result = fit(tensor, term)
    checks.assert_valid(result, tensor)
    assert result.relative_error < 1e-7
    assert checks.match(result.factors, [truth[mode] for mode in term]) > 1 - 1e-9
    # Only where every mode comes in pairs can no factor take the sign.
    all_even = all(term.count(mode) % 2 == 0 for mode in term)
    assert (result.weights < 0).sum() == all_even
    assert (np.diff(np.abs(result.weights)) <= 0).all()
    assert result.settings["tied"] == sorted(groups(term))


@pytest.mark.parametrize("term", ["knn", "nnn", "nnmm"])
@pytest.mark.parametrize("constraint", [None, "nonnegative"])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_noise_that_is_not_symmetric_ends_at_a_minimum(term, constraint, missing):
    (tensor,), _ = planted([term], LENGTHS, 3, 1, 0.1, positive=bool(constraint))
    tensor[np.random.default_rng(0).random(tensor.shape) < missing] = np.nan
    result = fit(tensor, term, constraint=constraint, shrinkage=0)
    checks.assert_valid(result, tensor)
    assert_at_a_minimum(result, tensor, term, nonnegative=term if constraint else "")


@pytest.mark.parametrize("seed", range(3))
def test_a_matrix_gets_its_largest_eigenvalues_of_either_sign(seed):
    vectors = np.linalg.qr(np.random.default_rng(seed).standard_normal((12, 12)))[0]
    values = np.array([9, -7, -5, 3, *np.linspace(-1, 1, 8)])
    result = fit(vectors * values @ vectors.T, "nn", random_state=seed)
    assert result.relative_error == pytest.approx(
        np.sqrt((values[3:] ** 2).sum() / (values @ values))
    )
    assert (result.weights < 0).sum() == 2


@pytest.mark.parametrize("constraint", [None, "nonnegative"])
@pytest.mark.parametrize("seed", range(3))
def test_every_community_of_a_sparse_graph_is_found(seed, constraint):
    rng, members = np.random.default_rng(seed), np.repeat(np.eye(8), 100, axis=0)
    edges = np.triu(rng.random((800, 800)) < 0.002 + 0.1 * members @ members.T, 1)
    places = np.argwhere(edges | edges.T)
    graph = ascpd.SparseTensor(places, np.ones(len(places)), edges.shape)
    result = fit(graph, "nn", 8, constraint=constraint, random_state=seed)
    assert np.linalg.svd(np.linalg.qr(result.factors[0])[0].T @ members / 10)[1].min() > 0.85


@pytest.mark.parametrize("term", ["nn", "knn"])
@pytest.mark.parametrize("seed", range(2))
def test_bipartite_parts_do_not_cost_a_nonnegative_model_its_components(seed, term):
    """Untied, each takes two components, which become one when they are tied."""
    groups = np.diag([0, 0, 0, 0, 1, 1, 1, 1.0])
    groups[[0, 1, 2, 3], [1, 0, 3, 2]] = 3
    tensor = np.kron(groups, np.ones((6, 6)))
    tensor = tensor if term == "nn" else np.multiply.outer([1, 2], tensor)
    result = fit(tensor, term, 6, doubts=None, constraint="nonnegative", random_state=seed)
    assert result.relative_error == pytest.approx(np.sqrt(18 / 40), rel=1e-4)


@pytest.mark.parametrize("hidden", ["diagonal", "triangle"])
@pytest.mark.parametrize("term", ["knn", "nn"])
def test_a_missing_diagonal_or_triangle_is_filled_in(term, hidden):
    (tensor,), _ = planted([term], {"k": 5, "n": 14}, 2)
    mask = ~np.eye(14, dtype=bool) if hidden == "diagonal" else np.tri(14, k=-1, dtype=bool)
    result = fit(tensor, term, 2, mask=mask.reshape((1,) * (len(term) - 2) + mask.shape))
    np.testing.assert_allclose(result.to_tensor(), tensor, atol=1e-5)


@pytest.mark.parametrize("unlisted", ["zero", "missing"])
@pytest.mark.parametrize("term", ["knn", "nnn"])
def test_a_list_of_entries_ends_at_a_minimum_of_its_dense_form(term, unlisted):
    rng = np.random.default_rng(0)
    factors = {"k": rng.random((20, 2)), "n": rng.random((60, 2)) + 0.5}
    if unlisted == "zero":
        factors["n"] *= rng.random((60, 2)) < 0.12
    tensor = dense(np.ones(2), [factors[mode] for mode in term])
    tensor *= 1 + 0.05 * rng.standard_normal(tensor.shape)
    listed = tensor != 0 if unlisted == "zero" else rng.random(tensor.shape) < 0.02
    sparse = ascpd.SparseTensor(
        np.argwhere(listed), tensor[listed], tensor.shape, unlisted=unlisted
    )
    result = fit(sparse, term, 2, shrinkage=0, constraint="nonnegative", tol=1e-9)
    assert checks.match(result.factors, [factors[mode] for mode in term]) > 0.98
    tensor[~listed] = 0 if unlisted == "zero" else np.nan
    assert_at_a_minimum(result, tensor, term, nonnegative=term)


@pytest.mark.parametrize(("term", "length", "rank"), [("knn", 6, 9), ("nnn", 7, 9), ("nnnn", 5, 8)])
def test_the_rank_may_exceed_the_lengths(term, length, rank):
    (tensor,), truth = planted([term], {"k": 12, "n": length}, rank)
    result = fit(tensor, term, rank, n_starts=3)
    assert result.relative_error < 1e-6
    assert checks.match(result.factors, [truth[mode] for mode in term]) > 0.999


@pytest.mark.filterwarnings("ignore:components")
@pytest.mark.parametrize(("term", "rank"), [("knn", 12), ("nnn", 9), ("nn", 6)])
def test_a_rank_far_beyond_them_fits_any_symmetric_tensor(term, rank):
    (tensor,), _ = planted([term], {"k": 12, "n": 4}, 40)
    assert fit(tensor, term, rank, doubts=None).relative_error < 1e-6


@pytest.mark.filterwarnings("ignore:the tensor is far from symmetric")
@pytest.mark.parametrize("term", ["knn", "nnn"])
@pytest.mark.parametrize("loss", ["poisson", "bernoulli", "huber"])
def test_other_losses_end_at_their_minima(loss, term):
    rng = np.random.default_rng(0)
    (model,), _ = planted([term], {"k": 10, "n": 14}, 2, 2, positive=loss == "poisson")
    tensor = {
        "poisson": lambda: rng.poisson(30 * model),
        "bernoulli": lambda: rng.random(model.shape) < 1 / (1 + np.exp(-model / 2)),
        "huber": lambda: model + 0.1 * rng.standard_t(3, model.shape),
    }[loss]().astype(float)
    chosen = ascpd.losses.Huber(0.1) if loss == "huber" else loss
    result = fit(tensor, term, 2, doubts=None, loss=chosen)
    signs = term if loss == "poisson" else ""
    assert_at_a_minimum(result, tensor, term, 1e-5, losses=[loss], nonnegative=signs)


def test_a_list_too_large_to_be_dense_may_have_weights():
    rng, members = np.random.default_rng(0), np.repeat(np.eye(2), 30, axis=0)
    edges = np.triu(rng.random((60, 60)) < 0.9 * members @ members.T, 1)
    places = np.argwhere(edges | edges.T)
    options = {"tied": [(0, 1)], "constraint": "nonnegative", "random_state": 0, "tol": 1e-8}
    huge = ascpd.SparseTensor(places, np.ones(len(places)), (60_000, 60_000))
    weights = np.r_[1 + rng.random(60), np.ones(59_940)][:, None]
    found = ascpd.decompose(huge, 2, entry_weights=weights, max_iter=12, **options)
    small = ascpd.decompose(edges | edges.T, 2, entry_weights=weights[:60], **options)
    assert found.objective == pytest.approx(small.objective, rel=1e-3)


def test_a_nonnegative_bernoulli_model_finds_its_base_rate():
    rng, members = np.random.default_rng(0), np.repeat(np.eye(2), 60, axis=0)
    edges = np.triu(rng.random((120, 120)) < 0.05 + 0.55 * members @ members.T, 1)
    edges, mask = edges | edges.T, ~np.eye(120, dtype=bool)
    result = fit(edges, "nn", 2, loss="bernoulli", constraint="nonnegative", mask=mask)
    # Without one, no probability could be below a half.
    assert result.to_tensor()[:60, 60:].mean() == pytest.approx(edges[:60, 60:].mean(), abs=0.005)
    assert result.relative_error == pytest.approx(
        checks.true_error(1.0 * edges, (np.ones(120), [result.to_tensor(), np.eye(120)]), mask)
    )


def test_hubers_threshold_is_found():
    (tensor,), truth = planted(["knn"], LENGTHS, 2, noise=0.01)
    spread = 0.01 * tensor.std()
    tensor[2, 1, 3] = tensor[2, 3, 1] = 100
    result = fit(tensor, "knn", 2, loss="huber")
    assert result.loss.threshold == pytest.approx(1.345 * spread, rel=0.25)
    assert checks.match(result.factors, [truth[mode] for mode in "knn"]) > 0.999


@pytest.mark.parametrize("term", ["knn", "nnn", "nn"])
@pytest.mark.parametrize(
    "constraint",
    [c.Simplex(), c.Box(0, 1), c.Orthogonal(), c.Unimodal(), c.TopK(4), c.L2Ball(2), c.L1Ball(1)],
    ids=repr,
)
def test_constraints_hold_and_the_truth_that_meets_them_is_reached(constraint, term):
    bumps = np.kron(np.eye(3), [[1], [3], [2], [0.5]]) / 6.5
    factors = {"k": np.random.default_rng(0).standard_normal((5, 3)), "n": bumps}
    tensor = dense(np.array([30.0, 20, 10]), [factors[mode] for mode in term])
    result = fit(tensor, term, constraint={len(term) - 1: constraint})
    checks.assert_valid(result, tensor)
    checks.assert_feasible(result.factors[-1], constraint)
    assert result.relative_error < 1e-3


def test_a_ridge_counts_once_for_the_tied_factor():
    vector = np.arange(1.0, 6) / np.linalg.norm(np.arange(1.0, 6))
    result = fit(-4 * np.outer(vector, vector), "nn", 1, constraint=c.Ridge(0.5))
    # With s for the factor's squared norm, (4 − s)² / 2 + s / 2 is least at 3.5.
    assert result.weights == pytest.approx([-1])
    assert (result.factors[0] ** 2).sum() == pytest.approx(3.5, rel=1e-4)
    assert result.objective == pytest.approx(1.875)


@pytest.mark.parametrize("scale", [1e-150, 1e150, np.float32(1e-20)])
def test_units_make_no_difference(scale):
    (tensor,), _ = planted(["nnnn"], LENGTHS, 2, noise=0.05, weights=[[1, -1]])
    scaled = (tensor * scale).astype(np.result_type(scale))
    result, plain = fit(scaled, "nnnn", 2), fit(tensor, "nnnn", 2)
    checks.assert_valid(result, scaled)
    np.testing.assert_allclose(result.weights / scale, plain.weights, rtol=1e-4)


def test_a_large_tensor_is_fitted_on_a_core_or_from_a_file_alike(tmp_path):
    (tensor,), truth = planted(["knn"], {"k": 60, "n": 110}, 4, noise=0.2)
    np.save(tmp_path / "x.npy", tensor)
    held, streamed = fit(tensor, "knn", 4), fit(tmp_path / "x.npy", "knn", 4, memory_limit="3 MiB")
    assert any(row.estimated for row in held.history)
    checks.assert_valid(streamed, tensor)
    assert streamed.relative_error == pytest.approx(held.relative_error, rel=1e-5)
    assert checks.match(held.factors, [truth[mode] for mode in "knn"]) > 0.999


def test_starts_callbacks_and_checkpoints(tmp_path):
    (tensor,), _ = planted(["nnmm"], LENGTHS, 3, noise=0.1, weights=[[2, -1, 1]])
    before, seen = tensor.copy(), []
    whole = fit(tensor, "nnmm", n_starts=3, callback=lambda s: seen.append((s, s.model())))
    checks.assert_same_fit(whole, fit(tensor, "nnmm", n_starts=3))
    assert min(whole.start_agreement) > 0.999
    for state, model in seen:
        assert checks.true_error(tensor, model) == pytest.approx(state.relative_error, rel=1e-4)
    path = tmp_path / "state.npz"
    assert fit(tensor, "nnmm", max_iter=2, checkpoint=path).stop_reason == "max_iter"
    checks.assert_same_model(fit(tensor, "nnmm", checkpoint=path), whole, 1e-4)
    with pytest.raises(ValueError, match="checkpoint"):
        ascpd.decompose(tensor, 3, tied=[(0, 1)], checkpoint=path)
    np.testing.assert_array_equal(tensor, before)


def test_given_starts_and_fixed_modes():
    (tensor,), truth = planted(["knn"], LENGTHS, 3)
    untied = ascpd.decompose(tensor, 3, random_state=0)
    assert fit(tensor, "knn", init=untied, max_iter=0).relative_error < 1e-6
    assert len(fit(tensor, "knn", init=untied, n_starts=2).start_errors) == 2
    assert fit(tensor, "knn", init="svd").relative_error < 1e-6
    init = [np.ones((7, 3)), truth["n"], truth["n"]]
    result = fit(tensor, "knn", init=init, fixed_modes=(1, 2))
    np.testing.assert_array_equal(result.factors[1], truth["n"])
    assert result.relative_error < 1e-7
    assert result.settings["fixed_modes"] == [1, 2]
    np.testing.assert_allclose(result.project(tensor), result.factors[0], atol=1e-6)


@pytest.mark.parametrize("form", ["array", "list", "large"])
@pytest.mark.parametrize("kind", ["triangle", "directed", "one of three"])
def test_data_that_is_far_from_symmetric_is_doubted(kind, form):
    term = {"triangle": "knn", "directed": "knm", "one of three": "nnm"}[kind]
    length = 130 if form == "large" else 8
    (tensor,), _ = planted([term], {"k": 70, "n": length, "m": length}, 2, positive=True)
    tensor = np.triu(tensor) if kind == "triangle" else tensor
    given = tensor
    if form == "list":
        given = ascpd.SparseTensor(np.argwhere(tensor), tensor[tensor != 0], tensor.shape)
    with pytest.warns(UserWarning, match="far from symmetric in the tied modes"):
        result = fit(given, "nnn" if term == "nnm" else "knn", 1, doubts=1, max_iter=5)
    share = np.linalg.norm(tensor - tensor.swapaxes(1, 2)) / 2 / np.linalg.norm(tensor)
    assert float(result.doubts[0].split("about ")[1].split("%")[0]) == pytest.approx(
        100 * share, abs=5
    )


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"tied": [(0, 1)]}, ValueError, "modes 0 and 1 must have the same length, got 7 and 9"),
        ({"tied": [(1,)]}, ValueError, "two or more modes"),
        ({"tied": [(1, 2), (2, 1)]}, ValueError, "names mode 1 twice"),
        ({"tied": [(1, -2)]}, ValueError, "names mode 1 twice"),
        ({"tied": [(1, 3)]}, ValueError, "each mode in tied"),
        ({"tied": True}, TypeError, "list of groups"),
        ({"tied": [(1, 2), 0]}, TypeError, "list of groups"),
        ({"constraint": [None, "nonnegative", None]}, ValueError, "same constraint"),
        ({"constraint": {1: c.L1(1), 2: c.L1(2)}}, ValueError, "same constraint"),
        ({"method": "nals"}, ValueError, "need method='auto'"),
        ({"fixed_modes": [1], "init": [np.ones((n, 2)) for n in (7, 9, 9)]}, ValueError, "or none"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        ascpd.decompose(np.ones((7, 9, 9)), 2, **{"tied": [(1, 2)], **options})


def test_no_groups_tie_nothing():
    (tensor,), _ = planted(["knm"], LENGTHS, 2, noise=0.1)
    fits = (
        ascpd.decompose(tensor, 2, tied=tied, method="nals", random_state=0) for tied in (None, [])
    )
    checks.assert_same_fit(*fits)


def test_labels_must_agree():
    xarray = pytest.importorskip("xarray")
    (tensor,), _ = planted(["knn"], {"k": 4, "n": 3}, 1)

    def labelled(second):
        coords = {"from": list("abc"), "to": list(second)}
        return xarray.DataArray(tensor, coords, ("day", "from", "to"))

    result = ascpd.decompose(labelled("abc"), 1, tied=[("from", "to")], random_state=0)
    assert result.dims == ("day", "from", "to")
    assert list(result.coords[2]) == list("abc")
    with pytest.raises(ValueError, match="'from' and 'to' must have the same labels.*'x'"):
        ascpd.decompose(labelled("abx"), 1, tied=[("from", "to")])
    with pytest.raises(ValueError, match="same order, but at index 1"):
        ascpd.decompose(labelled("acb"), 1, tied=[("from", "to")])
