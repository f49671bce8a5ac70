"""`couple` finds planted models, ends at minima, and matches blocks by name and label."""

import numpy as np
import pytest

import ascpd
from ascpd import constraints as c
from helpers import checks
from helpers.terms import dense, planted, polished

xarray = pytest.importorskip("xarray")

LENGTHS = {"s": 14, "a": 7, "b": 6, "c": 8, "d": 5, "e": 4}
LAYOUTS = [
    ["sab", "sc"],
    ["sab", "csd", "es"],
    ["sab", "bcd"],
    ["sab", "sa"],
    ["sab", "sba"],
    ["sabc", "sd", "de"],
]


def blocks_of(terms, tensors):
    return {term: (tuple(term), tensor) for term, tensor in zip(terms, tensors, strict=True)}


def fit(blocks, rank=3, doubts=0, **options):
    result = ascpd.couple(blocks, rank, **{"random_state": 0, **options})
    assert doubts is None or len(result.doubts) == doubts
    for block in result.blocks.values():
        for dim, factor in zip(block.dims, block.factors, strict=True):
            np.testing.assert_array_equal(factor, result.factors[dim])
    return result


def assert_at_a_minimum(result, terms, tensors, slack=1e-6, **options):
    weights = [result.weights[term] for term in terms]
    scales = [result.settings["block_weights"][term] for term in terms]
    ours, lowest = polished(terms, tensors, weights, result.factors, scales=scales, **options)
    assert result.objective == pytest.approx(ours, rel=1e-8)
    assert ours <= lowest * (1 + slack)


@pytest.mark.parametrize("terms", LAYOUTS, ids="+".join)
def test_a_planted_model_is_found(terms):
    tensors, truth = planted(terms, LENGTHS, 3)
    result = fit(blocks_of(terms, tensors))
    assert result.relative_error < 1e-7
    for term, tensor in zip(terms, tensors, strict=True):
        checks.assert_valid(result[term], tensor)
        assert checks.match(result[term].factors, [truth[mode] for mode in term]) > 1 - 1e-8


@pytest.mark.parametrize("terms", LAYOUTS[:4], ids="+".join)
@pytest.mark.parametrize("constraint", [None, "nonnegative"])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_noisy_blocks_end_at_a_minimum(terms, constraint, missing):
    tensors, _ = planted(terms, LENGTHS, 3, 1, 0.1, positive=bool(constraint))
    for tensor in tensors:
        tensor[np.random.default_rng(0).random(tensor.shape) < missing] = np.nan
    result = fit(blocks_of(terms, tensors), constraint=constraint, shrinkage=0)
    assert_at_a_minimum(result, terms, tensors, nonnegative="sabcde" if constraint else "")
    errors = [checks.true_error(t, result[term]) for term, t in zip(terms, tensors, strict=True)]
    assert result.relative_error == pytest.approx(np.sqrt(np.mean(np.square(errors))))


def test_blocks_that_share_all_modes_but_one_are_one_longer_tensor():
    (whole,), _ = planted(["sab"], LENGTHS, 3, noise=0.3)
    blocks = blocks_of(["sab", "sac"], [whole[:, :, :4], whole[:, :, 4:]])
    result, joined = fit(blocks, block_weights=None), ascpd.decompose(whole, 3, random_state=0)
    assert result.relative_error == pytest.approx(joined.relative_error, rel=1e-7)
    weighted = fit(blocks, block_weights={"sac": 9})
    joined = ascpd.decompose(whole * [1, 1, 1, 1, 3, 3], 3, random_state=0)
    assert weighted.relative_error == pytest.approx(joined.relative_error, rel=1e-7)


def test_the_shares_tell_which_components_are_shared():
    terms = ["sab", "scd"]
    tensors, truth = planted(terms, LENGTHS, 3, noise=0.05, weights=[[1, 1, 0], [1, 0, 1]])
    result = fit(blocks_of(terms, tensors), n_starts=3)
    order = np.abs(truth["s"].T @ result.factors["s"]).argmax(axis=1)
    held = np.array(list(result.shares.values()))[:, order] > 1e-3
    np.testing.assert_array_equal(held, [[1, 1, 0], [1, 0, 1]])
    assert min(result.start_agreement) > 0.99


@pytest.mark.parametrize("scale", [1e-3, 1e100, 1e-200])
@pytest.mark.parametrize("constraint", [None, {"s": c.L1(1e-3)}])
def test_equal_blocks_have_no_units(scale, constraint):
    terms = LAYOUTS[0]
    tensors, _ = planted(terms, LENGTHS, 2, noise=0.2)
    options = {"constraint": constraint, "tol": 1e-10}
    plain = fit(blocks_of(terms, tensors), 2, **options)
    scaled = fit(blocks_of(terms, [tensors[0], tensors[1] * scale]), 2, **options)
    assert scaled.objective == pytest.approx(plain.objective, rel=1e-5)
    np.testing.assert_allclose(scaled["sc"].to_tensor() / scale, plain["sc"].to_tensor(), atol=1e-2)


def labelled(terms, tensors, names):
    return {
        term: xarray.DataArray(tensor, {"s": names}, tuple(term))
        for term, tensor in zip(terms, tensors, strict=True)
    }


@pytest.mark.parametrize("form", ["dict", "dataset", "sparse", "frame"])
@pytest.mark.parametrize("kind", ["text", "numbers", "dates"])
def test_samples_are_matched_by_label_and_absent_ones_are_missing(kind, form):
    terms = LAYOUTS[0]
    tensors, _ = planted(terms, LENGTHS, 2)
    names = {
        "text": np.array([f"p{number:02}" for number in range(14)]),
        "numbers": np.arange(14) * 0.1,
        "dates": np.datetime64("2020-01-01", "ns") + np.arange(14).astype("m8[D]"),
    }[kind]
    whole = labelled(terms, tensors, names)
    blocks = {"sab": whole["sab"][:11], "sc": whole["sc"][[13, 2, 5, 12, 3, 11, 7, 8]]}
    if form == "dataset":
        blocks = xarray.Dataset(
            dict(zip(blocks, xarray.align(*blocks.values(), join="outer"), strict=True))
        )
    elif form == "sparse":
        own = blocks["sc"]
        places, coords = np.argwhere(own.values), [own["s"].values, None]
        blocks["sc"] = ascpd.SparseTensor(places, own.values.ravel(), dims=own.dims, coords=coords)
    elif form == "frame":
        blocks["sc"] = blocks["sc"].assign_coords(c=list("ABCDEFGH")).to_pandas()
    result = fit(blocks, 2)
    assert sorted(result.coords["s"]) == list(names)
    for term in terms:
        found = result[term].to_tensor(labelled=True).sel(s=names)
        np.testing.assert_allclose(found, whole[term], atol=1e-5)


def test_ascending_labels_stay_in_order():
    terms = LAYOUTS[0]
    whole = labelled(terms, planted(terms, LENGTHS, 2)[0], np.arange(14))
    result = fit({"sab": whole["sab"][::2], "sc": whole["sc"][3:]}, 2)
    np.testing.assert_array_equal(result.coords["s"], [0, *range(2, 14)])


def test_a_large_list_and_a_compressed_block_end_at_a_minimum():
    rng, terms = np.random.default_rng(0), ["sab", "scd"]
    factors = {
        mode: rng.random((length, 2))
        for mode, length in zip("sabcd", (60, 60, 50, 40, 40), strict=True)
    }
    for mode in "cd":
        factors[mode] *= rng.random((40, 2)) < 0.15
    tensors = [dense(np.ones(2), [factors[mode] for mode in term]) for term in terms]
    tensors = [tensor * (1 + 0.1 * rng.standard_normal(tensor.shape)) for tensor in tensors]
    flags = tensors[1] != 0
    listed = ascpd.SparseTensor(np.argwhere(flags), tensors[1][flags], flags.shape)
    result = fit(blocks_of(terms, [tensors[0], listed]), 2, tol=1e-8)
    assert_at_a_minimum(result, terms, tensors)


@pytest.mark.parametrize(
    "losses",
    [("squared", "poisson"), ("poisson", "squared"), ("poisson",) * 2, ("bernoulli", "huber")],
    ids="+".join,
)
@pytest.mark.parametrize("absent", [0, 3])
def test_each_block_has_its_own_loss(losses, absent):
    rng, terms = np.random.default_rng(0), ["sab", "scd"]
    models, _ = planted(terms, LENGTHS, 2, 3, positive="poisson" in losses)
    noisy = {
        "squared": lambda m: m - 0.5 * m[:, :1] + 0.02 * rng.standard_normal(m.shape),
        "poisson": lambda m: rng.poisson(50 * m),
        "bernoulli": lambda m: rng.binomial(10, 1 / (1 + np.exp(-m / 2))) / 10,
        "huber": lambda m: m + 0.1 * rng.standard_t(3, m.shape),
    }
    tensors = [noisy[loss](m).astype(float) for loss, m in zip(losses, models, strict=True)]
    tensors[1][:absent] = np.nan
    chosen = [ascpd.losses.Huber(0.1) if loss == "huber" else loss for loss in losses]
    result = fit(
        blocks_of(terms, tensors), 2, loss=dict(zip(terms, chosen, strict=True)), shrinkage=0
    )
    signs = "".join(term for term, loss in zip(terms, losses, strict=True) if loss == "poisson")
    assert_at_a_minimum(result, terms, tensors, 1e-5, losses=losses, nonnegative=signs)
    assert [block.loss._name for block in result.blocks.values()] == list(losses)


def test_a_nonnegative_bernoulli_block_keeps_its_base_rate():
    terms, rng = ["sab", "scd"], np.random.default_rng(0)
    (measured, odds), _ = planted(terms, dict.fromkeys("sabcd", 20), 2, positive=True)
    flags = rng.random(odds.shape) < 1 / (1 + np.exp(2.5 - 8 * odds))
    blocks = blocks_of(terms, [measured, flags])
    result = fit(blocks, 2, loss={"scd": "bernoulli"}, constraint="nonnegative")
    assert result["scd"].loss.base_rate == pytest.approx(1 / (1 + np.exp(2.5)), rel=0.3)
    np.testing.assert_allclose(result.project(blocks), result.factors["s"], atol=1e-3)


def test_masks_and_entry_weights_go_by_block():
    terms = LAYOUTS[0]
    tensors, _ = planted(terms, LENGTHS, 2, noise=0.2)
    hidden = np.random.default_rng(0).random(tensors[0].shape) < 0.2
    masked = fit(
        blocks_of(terms, [np.where(hidden, 99, tensors[0]), tensors[1]]),
        2,
        block_weights=None,
        shrinkage=0,
        mask={"sab": ~hidden},
        entry_weights={"sc": np.full((1, 1), 5.0)},
    )
    holed = blocks_of(terms, [np.where(hidden, np.nan, tensors[0]), tensors[1]])
    weighted = fit(holed, 2, block_weights={"sc": 5}, shrinkage=0)
    assert masked.objective == pytest.approx(weighted.objective, rel=1e-7)


@pytest.mark.parametrize("modes", ["s", "c", "sc", "sabc"])
@pytest.mark.parametrize(
    "constraint",
    [c.Simplex(), c.Box(0, 1), c.Orthogonal(), c.Unimodal(), c.TopK(4), c.L1(1e-7), c.Smooth(1e-7)],
    ids=repr,
)
def test_constraints_go_by_name(constraint, modes):
    terms, bumps = LAYOUTS[0], np.kron(np.eye(3), [[1], [3], [2], [0.5]]) / 6.5
    rng = np.random.default_rng(0)
    factors = {mode: bumps if mode in modes else rng.random((9, 3)) for mode in "sabc"}
    tensors = [dense(rng.uniform(20, 40, 3), [factors[mode] for mode in term]) for term in terms]
    result = fit(blocks_of(terms, tensors), constraint=dict.fromkeys(modes, constraint), tol=1e-4)
    assert result.relative_error < 1e-3
    for mode in modes:
        checks.assert_feasible(result.factors[mode], constraint)
    for term, tensor in zip(terms, tensors, strict=True):
        checks.assert_valid(result[term], tensor)


def test_shrinkage_keeps_scores_that_nothing_determines_small_and_a_doubt_names_them():
    terms = ["sab", "scd"]
    tensors, _ = planted(terms, {**LENGTHS, "s": 30}, 3, noise=0.1, weights=[[1, 1, 0], [1, 0, 1]])
    tensors[1][:10] = np.nan
    with pytest.warns(UserWarning, match=r"belongs almost wholly to 'scd'.*'s' for 0, 1, 2"):
        result = fit(blocks_of(terms, tensors), doubts=1)
    assert (result.factors["s"][:10] ** 2).sum(axis=0).max() < 0.7
    assert result["sab"].doubts == result.doubts


def test_a_component_that_only_a_matrix_holds_is_doubted_unless_it_is_constrained():
    terms = LAYOUTS[0]
    tensors, _ = planted(terms, LENGTHS, 3, 0, 0.01, True, [[1, 1, 0], [1, 1, 3]])
    with pytest.warns(UserWarning, match="belongs almost wholly to matrices"):
        fit(blocks_of(terms, tensors), doubts=None)
    fit(blocks_of(terms, tensors), constraint="nonnegative")


def test_only_slices_that_no_block_observes_are_doubted():
    terms = LAYOUTS[0]
    tensors, _ = planted(terms, LENGTHS, 2)
    tensors[0][[1, 4]] = tensors[1][[4, 6]] = np.nan
    with pytest.warns(UserWarning, match=r"nothing is observed in mode 0 \('s'\) at index 4:"):
        fit(blocks_of(terms, tensors), 2, doubts=1)


def test_starts_callbacks_and_checkpoints(tmp_path):
    terms = LAYOUTS[3]
    tensors, _ = planted(terms, LENGTHS, 3, noise=0.1)
    tensors = [tensor.astype(np.float32) for tensor in tensors]
    blocks, before, seen = blocks_of(terms, tensors), tensors[1].copy(), []
    whole = fit(blocks, n_starts=3, n_threads=2, callback=lambda s: seen.append((s, s.model())))
    again = fit(blocks, n_starts=3, n_threads=2)
    for term, tensor in zip(terms, tensors, strict=True):
        checks.assert_same_bits(whole[term], again[term])
        checks.assert_valid(whole[term], tensor)
    for state, models in seen:
        errors = [checks.true_error(t, models[n]) for n, t in zip(terms, tensors, strict=True)]
        assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(state.relative_error, rel=1e-3)
    path = tmp_path / "state.npz"
    assert fit(blocks, max_iter=2, checkpoint=path, doubts=None).stop_reason == "max_iter"
    assert fit(blocks, checkpoint=path).objective == pytest.approx(whole.objective, rel=1e-5)
    with pytest.raises(ValueError, match="checkpoint"):
        fit(blocks, checkpoint=path, block_weights=None)
    assert fit(blocks, target_error=0.2).stop_reason == "target_error"
    np.testing.assert_array_equal(tensors[1], before)


def test_an_interrupted_fit_leaves_its_model():
    def interrupt(state):
        if state.iteration == 3:
            raise KeyboardInterrupt

    terms = LAYOUTS[0]
    tensors, _ = planted(terms, LENGTHS, 3, noise=0.1)
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(blocks_of(terms, tensors), callback=interrupt)
    result = caught.value.result
    assert "interrupted" in result.doubts[0]
    checks.assert_valid(result["sc"], tensors[1])


def test_given_starts_are_matched_by_label_and_may_be_fixed():
    terms = LAYOUTS[0]
    blocks = labelled(terms, planted(terms, LENGTHS, 3, noise=0.1)[0], list("ABCDEFGHIJKLMN"))
    first = fit(blocks)
    turned = {"sc": blocks["sc"].T[:, ::-1], "sab": blocks["sab"]}
    assert fit(turned, init=first, max_iter=0).objective == pytest.approx(first.objective)
    assert fit(blocks, init="svd").objective == pytest.approx(first.objective)
    fixed = fit({"sc": 2 * blocks["sc"]}, init=first, fixed_modes="s")
    np.testing.assert_array_equal(fixed.factors["s"], first.factors["s"])
    loadings = np.linalg.lstsq(first.factors["s"], 2 * blocks["sc"].values, rcond=None)[0]
    np.testing.assert_allclose(fixed.factors["c"] * fixed.weights["sc"], loadings.T, atol=1e-6)


def named(dims, labels=None, shape=(3, 2)):
    return xarray.DataArray(
        np.ones(shape), {} if labels is None else {dims[0]: labels}, tuple(dims)
    )


GOOD = {"x": named("sa"), "y": named("sb")}


@pytest.mark.parametrize(
    ("blocks", "options", "error", "message"),
    [
        ([named("sa")], {}, TypeError, "Dataset or a dict"),
        ({}, {}, ValueError, "at least one"),
        ({0: named("sa")}, {}, TypeError, "name must be some text"),
        ({"x": np.ones((3, 2))}, {}, ValueError, "block 'x': its modes have no names"),
        (
            {"x": (("s", "s"), np.ones((3, 3)))},
            {},
            ValueError,
            "block 'x': dims must be 2 different",
        ),
        ({**GOOD, "z": named("s", shape=3)}, {}, ValueError, "block 'z': it must have two or more"),
        ({**GOOD, "z": named("tc")}, {}, ValueError, "block 'z'.*shares no mode"),
        ({**GOOD, "z": named("tc"), "w": named("td")}, {}, ValueError, "not even through another"),
        ({**GOOD, "z": named("sc", shape=(4, 2))}, {}, ValueError, "3 in 'y', 4 in 'z'"),
        ({**GOOD, "z": named("sc") * np.inf}, {}, ValueError, "block 'z': tensor must be finite"),
        ({**GOOD, "z": named("sc") * np.nan}, {}, ValueError, "block 'z': tensor has no observed"),
        (
            {"x": named("sa", [1, 2, 3]), "y": named("sb", ["p1", "p2", "p3"])},
            {},
            ValueError,
            "no label along 's'",
        ),
        (
            {"x": named("sa", [1, 2, 3]), "y": named("sb", [1, 2, 2])},
            {},
            ValueError,
            "'y' has 2 more than once",
        ),
        (
            {**GOOD, "z": named("sc", [1, 2, 3]), "w": named("sd", [3, 2, 1])},
            {},
            ValueError,
            "'x' has no labels",
        ),
        (GOOD, {"block_weights": "same"}, ValueError, "must be 'equal', None or"),
        (GOOD, {"block_weights": {"x": 0}}, ValueError, r"block_weights\['x'\]"),
        (GOOD, {"block_weights": {"q": 1}}, ValueError, "names 'q', but the blocks are"),
        (GOOD, {"mask": np.ones((3, 2))}, TypeError, "mask must be a dict"),
        (GOOD, {"constraint": {0: "nonnegative"}}, ValueError, "dict by the names"),
        (GOOD, {"constraint": {"q": "nonnegative"}}, ValueError, "dict by the names"),
        (
            GOOD,
            {"loss": {"x": "poisson"}, "constraint": {"s": c.Box(-2, -1)}},
            ValueError,
            "nonnegative factors.*on mode 's'",
        ),
        ({**GOOD, "z": -named("sc")}, {"loss": "poisson"}, ValueError, "block 'z': loss='poisson'"),
        (GOOD, {"fixed_modes": 0}, ValueError, "among the names"),
        (GOOD, {"fixed_modes": ["s"]}, ValueError, "needs init"),
        (GOOD, {"init": {"x": None}}, ValueError, "a model for each of the blocks"),
    ],
)
def test_bad_input(blocks, options, error, message):
    with pytest.raises(error, match=message):
        ascpd.couple(blocks, 1, **options)
