import json
import pickle
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

import ascpd
from ascpd._model import doubts, similarity
from ascpd.diagnostics import (
    DegeneracyWarning,
    core_consistency,
    degenerate_pairs,
    explained_variance,
    factor_match_score,
    rank_sweep,
)
from ascpd.diagnostics._holdout import SplitMask
from ascpd.diagnostics._suggestion import suggest_rank
from helpers.results import make_result

tensorly = pytest.importorskip("tensorly")
tlviz = pytest.importorskip("tlviz")

SHAPE = (14, 12, 10)


def random_model(shape=SHAPE, rank=3, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(1, 2, rank), [rng.standard_normal((n, rank)) for n in shape]


def noisy(model, level=0.1):
    clean = tensorly.cp_to_tensor(model)
    return clean + level * clean.std() * np.random.default_rng(99).standard_normal(clean.shape)


def some_mask(shape=SHAPE):
    return np.random.default_rng(5).random(shape) < 0.7


@pytest.mark.parametrize("consider_weights", [False, True])
@pytest.mark.parametrize("rank_b", [2, 4, 6])
def test_match_score_is_tlvizs(consider_weights, rank_b):
    a, b = random_model(rank=4), random_model(rank=rank_b, seed=1)
    expected = tlviz.factor_tools.factor_match_score(a, b, consider_weights=consider_weights)
    assert factor_match_score(a, b, consider_weights=consider_weights) == pytest.approx(expected)


def test_match_score_sees_through_order_sign_and_scale():
    weights, factors = random_model(rank=4)
    order = [2, 0, 3, 1]
    other = [f[:, order] * scale for f, scale in zip(factors, (-1e200, 1e-200, 3), strict=True)]
    score, permutation = factor_match_score(other, (weights, factors), return_permutation=True)
    assert score == pytest.approx(1)
    assert permutation.tolist() == order
    assert similarity.match_score(other, factors) == pytest.approx(1)


def test_zero_component_matches_only_another():
    _, factors = random_model()
    dead = [factors[0] * [1, 1, 0], *factors[1:]]
    assert factor_match_score(dead, factors) == pytest.approx(2 / 3)
    assert factor_match_score(dead, dead, consider_weights=True) == pytest.approx(1)


def test_skipped_mode_may_differ_in_length():
    _, factors = random_model()
    half = [factors[0][:5], *factors[1:]]
    assert factor_match_score(factors, half, skip_mode=0) == pytest.approx(1)
    with pytest.raises(ValueError, match="skip_mode"):
        factor_match_score(factors, half)


@pytest.mark.parametrize(
    ("shape", "rank"), [(SHAPE, 3), ((3, 9, 8), 5), ((6, 5, 7, 4), 3), ((9, 7), 2)]
)
def test_core_consistency_is_tlvizs(shape, rank):
    model = random_model(shape, rank)
    tensor = noisy(model, 2)
    expected = tlviz.model_evaluation.core_consistency(model, tensor)
    assert core_consistency(tensor, model) == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1, 1e-170, 1e170])
def test_holes_are_imputed_or_left_out_in_any_unit(unit):
    model, mask = random_model(), some_mask()
    tensor, fitted = noisy(model, 2), tensorly.cp_to_tensor(model)
    consistency = tlviz.model_evaluation.core_consistency(model, np.where(mask, tensor, fitted))
    variance = 1 - np.sum((tensor - fitted)[mask] ** 2) / np.sum(tensor[mask] ** 2)
    scaled, tensor = (model[0] * unit, model[1]), tensor * unit
    for given, given_mask in [
        (np.where(mask, tensor, np.inf), mask),
        (np.where(mask, tensor, np.nan), None),
        (np.ma.array(tensor, mask=~mask), None),
    ]:
        assert core_consistency(given, scaled, given_mask) == pytest.approx(consistency)
        assert explained_variance(given, scaled, given_mask) == pytest.approx(variance)


def test_a_file_is_read_in_blocks(tmp_path):
    model = random_model((130, 120, 110))
    tensor = noisy(model, 5)
    np.save(tmp_path / "x.npy", tensor)
    tracemalloc.start()
    consistency = core_consistency(tmp_path / "x.npy", model, memory_limit=2**22)
    variance = explained_variance(tmp_path / "x.npy", model, memory_limit=2**22)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < tensor.nbytes / 2
    assert consistency == pytest.approx(tlviz.model_evaluation.core_consistency(model, tensor))
    assert variance == pytest.approx(tlviz.model_evaluation.fit(model, tensor))


def test_dimensions_are_matched_by_name():
    xarray = pytest.importorskip("xarray")
    tensor, mask = xarray.DataArray(noisy(random_model()), dims=("a", "b", "c")), some_mask()
    result = ascpd.decompose(tensor, 3, mask=mask, random_state=0)
    variance = explained_variance(tensor.T, result, mask.T)
    assert variance == pytest.approx(1 - result.relative_error**2)


@pytest.mark.parametrize("diagnostic", [core_consistency, explained_variance])
def test_a_tensor_of_another_shape_is_refused(diagnostic):
    with pytest.raises(ValueError, match=r"tensor must have shape \(14, 12, 10\)"):
        diagnostic(np.ones((3, 4, 5)), random_model())


def opposed_model(size):
    _, factors = random_model()
    factors = [np.column_stack([f[:, 0], f[:, 1], f[:, 1] + 0.1 * f[:, 2]]) for f in factors]
    return np.array([1, size, -size]), factors


def test_large_opposed_components_are_degenerate():
    weights, factors = opposed_model(10)
    cosine = tlviz.factor_tools.degeneracy_score((None, [factors[0] * weights, *factors[1:]]))
    assert degenerate_pairs((weights, factors)) == [(1, 2, pytest.approx(cosine))]
    with pytest.warns(DegeneracyWarning, match="components 1 and 2") as caught:
        doubts.warn_of(doubts.of_components(make_result(weights=weights, factors=factors)))
    assert caught[0].filename == __file__


def test_small_aligned_or_dead_components_are_not():
    weights, factors = opposed_model(0.01)
    assert len(degenerate_pairs((weights, factors), min_size=0)) == 1
    for harmless in (weights, np.ones(3), np.zeros(3)):
        assert not doubts.of_components(make_result(weights=harmless, factors=factors))


def test_split_is_even_and_the_same_in_any_box():
    shape, whole = (4, 300, 250), (slice(None),) * 3
    observed = some_mask(shape)
    training, testing = (SplitMask(shape, 0.2, 7, side, observed) for side in (False, True))
    np.testing.assert_array_equal(training[whole].astype(int) + testing[whole], observed)
    box = (slice(1, 3), slice(17, 40), slice(200, 250))
    np.testing.assert_array_equal(testing[box], testing[whole][box])
    for axes in [(0, 1), (0, 2), (1, 2)]:
        np.testing.assert_allclose(testing[whole].sum(axes) / observed.sum(axes), 0.2, atol=0.06)


@pytest.mark.parametrize(("rank", "level"), [(1, 0.1), (2, 0), (3, 0.1), (4, 1)])
def test_sweep_finds_a_planted_rank(rank, level):
    tensor = noisy(random_model((20, 18, 16), rank), level)
    assert rank_sweep(tensor, range(1, 6), max_iter=200, random_state=0).suggested_rank == rank


def test_sweep_finds_a_rank_above_a_modes_length():
    tensor = noisy(random_model((3, 25, 20), 4), 0.05)
    assert rank_sweep(tensor, range(2, 7), max_iter=200, random_state=0).suggested_rank == 4


@pytest.mark.parametrize(
    ("errors", "consistency", "expected"),
    [
        ([0.6, 0.3, 0.03, 0.025, 0.02], [100, 100, 99, -5, -90], 3),  # structure beyond CP's
        ([0.6, 0.3, 0.03, 0.025, 0.025], [100, 100, 99, 99, -90], 4),  # a weak component
        ([0.3, 0.28, 0.26, 0.24, 0.25], [100, 95, 40, 10, -90], 4),  # collinear components
    ],
)
def test_suggestion(errors, consistency, expected):
    columns = np.arange(1, 6), np.array(errors), np.full(5, np.nan), np.array(consistency)
    assert suggest_rank(*columns, n_held_out=1000) == expected


def test_held_out_entries_are_not_fitted():
    noise = np.random.default_rng(0).standard_normal((8, 8, 8))
    options = {"holdout": 0.3, "n_starts": 1, "max_iter": 50, "random_state": 0}
    table = rank_sweep(noise, [6], shrinkage=0, **options)
    assert table.relative_error[0] < 0.9 < 1.1 < table.held_out_error[0]
    # The prior draws predictions of noise towards zero, whose error is 1.
    assert 1 < rank_sweep(noise, [6], **options).held_out_error[0] < table.held_out_error[0]


@pytest.mark.parametrize("memory_limit", [None, 2**24])
def test_sweep_keeps_to_the_mask_and_the_options(memory_limit):
    weights, factors = random_model(rank=2)
    mask = some_mask()
    tensor = np.where(mask, noisy((weights, [abs(f) for f in factors]), 0.01), 1e30)
    options = {"mask": mask, "constraint": "nonnegative", "memory_limit": memory_limit}
    table = rank_sweep(tensor, [2, 1], random_state=0, **options)
    result = table.suggested_result
    assert table.ranks.tolist() == [1, 2]
    assert min(factor.min() for factor in result.factors) >= 0
    assert table.relative_error[1] == result.relative_error < 0.01
    assert table.held_out_error[1] < 0.02
    assert table.stability[1] > 0.99
    assert table.core_consistency[1] == pytest.approx(core_consistency(tensor, result, mask))
    assert rank_sweep(tensor, [1, 2], random_state=0, **options).to_dict() == table.to_dict()


def test_table_without_holdout_or_restarts():
    table = rank_sweep(noisy(random_model()), range(1, 6), holdout=0, n_starts=1, random_state=0)
    columns = json.loads(json.dumps(table.to_dict(), allow_nan=False))
    assert columns["held_out_error"] == columns["stability"] == [None] * 5
    assert columns["suggested_rank"] == 3
    assert table.to_pandas().loc[2, "relative_error"] == table.relative_error[1]
    assert str(table).splitlines()[-1] == "suggested rank: 3"
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


@pytest.mark.parametrize(
    "arguments",
    [
        {"ranks": 3},
        {"ranks": []},
        {"ranks": [0, 1]},
        {"ranks": [1.5]},
        {"holdout": 1},
        {"holdout": 1e-12},
        {"random_state": "seed"},
        {"n_starts": 0},
        {"init": random_model()},
        {"checkpoint": "sweep.npz"},
    ],
)
def test_sweep_names_a_bad_argument(arguments):
    with pytest.raises((ValueError, TypeError), match=next(iter(arguments))):
        rank_sweep(np.ones(SHAPE), **{"ranks": [1, 2], **arguments})


def test_a_file_with_its_modes_in_another_order_is_turned(tmp_path):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("netCDF4")
    tensor = xarray.DataArray(noisy(random_model((6, 6, 6))), dims=("a", "b", "c"), name="v")
    result = ascpd.decompose(tensor, 3, max_iter=5, random_state=0)
    tensor.to_netcdf(tmp_path / "same.nc")
    tensor.T.to_netcdf(tmp_path / "turned.nc")
    variance = explained_variance(tmp_path / "same.nc", result)
    assert variance == pytest.approx(1 - result.relative_error**2)
    for measure in (explained_variance, core_consistency):
        assert measure(tmp_path / "turned.nc", result) == pytest.approx(measure(tensor, result))


def test_the_match_score_goes_by_names_and_labels():
    weights, (x, y, z) = random_model((6, 6, 6))
    labels, rows = np.array([5, 1, 9, 3, 7, 2]), [3, 0, 5, 1, 2, 4]

    def named(factors, dims, coords):
        return SimpleNamespace(weights=weights, factors=factors, dims=dims, coords=coords)

    first = named([x, y, z], ("x", "y", "z"), (None, labels, None))
    turned = named([z, x, y[rows]], ("z", "x", "y"), (None, None, labels[rows]))
    relabelled = named([x, y, z], ("x", "y", "z"), (None, np.array(list("abcdef")), None))
    assert factor_match_score(first, turned) == pytest.approx(1)
    with pytest.warns(UserWarning, match="along 'y'.*matched by position"):
        assert factor_match_score(first, relabelled) == pytest.approx(1)
    turned.factors[1] = x[:4]
    assert factor_match_score(first, turned, skip_mode="x") == pytest.approx(1)
