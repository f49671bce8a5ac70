"""Split halves, leverage, slice errors, and what the sweep makes of replicability."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ascpd import SparseTensor
from ascpd.diagnostics import leverage, rank_sweep, slice_errors, split_half
from ascpd.diagnostics._holdout import SplitMask, tile_of
from ascpd.diagnostics._suggestion import suggest_rank
from helpers.results import data_array, einsum_tensor, labelled_result

tlviz = pytest.importorskip("tlviz")
xarray = pytest.importorskip("xarray")

SHAPE = (14, 12, 10)


def planted(rank=2, noise=0.05, shape=SHAPE):
    rng = np.random.default_rng(0)
    model = np.ones(rank), [rng.standard_normal((n, rank)) for n in shape]
    return einsum_tensor(*model) + noise * rng.standard_normal(shape), model


@pytest.mark.parametrize("mode", [0, 1, 2])
def test_leverage_and_slice_errors_are_tlvizs(mode):
    tensor, model = planted()
    expected = tlviz.outliers.compute_outlier_info(model, tensor, normalise_sse=False, mode=mode)
    assert_allclose(np.c_[leverage(model, mode), slice_errors(tensor, model, mode)], expected)


def test_leverage_counts_only_independent_living_components():
    factors = [factor[:, [0, 0, 1]] for factor in planted()[1][1]]
    column = factors[0][:, 0]
    assert_allclose(leverage(([1, 1, 0], factors), 0), column**2 / (column @ column))


@pytest.mark.parametrize("unit", [1, 1e-100])
def test_slice_errors_leave_out_holes_and_go_by_name(unit):
    result = labelled_result()
    result.weights *= unit
    mask = np.random.default_rng(0).random(result.shape) < 0.6
    tensor = (data_array(result) + np.where(mask, 2 * unit, np.inf)).T
    errors = slice_errors(tensor, result, "band", mask=mask.T)
    assert_allclose(errors, 4 * unit**2 * mask.sum((0, 1)))


def test_halves_validate_the_planted_rank_and_no_more():
    tensor, _ = planted()
    right, excess = (split_half(tensor, rank, random_state=0) for rank in (2, 3))
    assert (right.validated, excess.validated) == (True, False)
    assert str(excess).startswith("rank 3 is not validated")
    score = tlviz.factor_tools.factor_match_score(*right.results, False, skip_mode=0)
    assert right.congruence.prod(axis=1).mean() == pytest.approx(score)
    assert right.score == right.congruence.min()


@pytest.mark.parametrize("split", ["alternate", "random", np.arange(45) < 9])
def test_each_half_is_the_fit_of_its_own_samples(split):
    values, _ = planted(shape=(6, 45, 5))
    mask = np.random.default_rng(1).random(values.shape) < 0.9
    tensor = xarray.DataArray(values, {"b": np.arange(45) + 100}, ("a", "b", "c"))
    options = {"mask": mask, "constraint": {"a": "nonnegative"}, "n_starts": 1, "max_iter": 20}
    halves = split_half(tensor, 2, mode="b", split=split, random_state=0, **options)
    members = [result.coords[1] - 100 for result in halves.results]
    assert sorted(np.concatenate(members)) == list(range(45))
    for result, own in zip(halves.results, members, strict=True):
        residual, observed = values[:, own] - result.to_tensor(), mask[:, own]
        error = np.linalg.norm(residual[observed]) / np.linalg.norm(values[:, own][observed])
        assert result.relative_error == pytest.approx(error)
        assert result.factors[0].min() >= 0


def test_halves_of_a_list_stay_lists():
    places = np.array(list(np.ndindex(4, 3, 2)))
    tensor = SparseTensor(places, (places + 1).prod(axis=1), (10**4,) * 3)  # 8 TB if dense
    halves = split_half(tensor, 1, n_starts=1, random_state=0)
    assert halves.validated
    assert halves.results[1].predict(1, 2, 1) == pytest.approx(4 * 3 * 2, rel=1e-3)


def test_halves_of_a_file_are_streamed(tmp_path):
    tensor, _ = planted(1, shape=(90, 100, 110))
    np.save(tmp_path / "x.npy", tensor)
    options = {"memory_limit": 2**22, "n_starts": 1, "max_iter": 5, "random_state": 0}
    result = split_half(tmp_path / "x.npy", 1, mode=1, **options).results[1]
    error = np.linalg.norm(tensor[:, 1::2] - result.to_tensor()) / np.linalg.norm(tensor[:, 1::2])
    assert result.relative_error == pytest.approx(error)


@pytest.mark.parametrize(
    "arguments",
    [{"mode": 3}, {"split": "odd"}, {"split": np.ones(14, bool)}, {"checkpoint": "c.npz"}],
)
def test_split_half_names_a_bad_argument(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        split_half(np.ones(SHAPE), 1, **arguments)


@pytest.mark.parametrize(
    ("by", "tile"), [("fibers", (1, 20, 1)), ("blocks", (1, 4, 2)), ([2, 5, 1], (2, 5, 1))]
)
def test_pieces_are_hidden_whole(by, tile):
    shape = (30, 20, 10)
    assert tile_of(by, shape, 0) == tile
    hidden = SplitMask(shape, 0.3, 1, True, None, tile)[(slice(None),) * 3]
    corners = hidden[tuple(slice(None, None, side) for side in tile)]
    assert_array_equal(hidden, np.kron(corners, np.ones(tile, bool)))
    assert 0.2 < hidden.mean() < 0.4


@pytest.mark.parametrize(("by", "shape"), [("rows", SHAPE), ((1, 2), SHAPE), ("fibers", (9, 8))])
def test_pieces_that_cannot_be_predicted_are_refused(by, shape):
    with pytest.raises(ValueError, match="holdout_by"):
        rank_sweep(np.ones(shape), [1], holdout_by=by)


def test_a_sweep_keeps_its_starts_and_halves():
    table = rank_sweep(planted()[0], [1, 2, 3], holdout_by="fibers", random_state=0)
    assert table.suggested_rank == 2
    assert table.split_half[1] > 0.95 > table.split_half[2]
    assert table.start_errors.shape == table.start_agreement.shape == (3, 3)
    assert_allclose(table.start_errors.min(axis=1), table.relative_error)
    assert table.to_dict()["start_agreement"] == table.start_agreement.tolist()


@pytest.mark.parametrize("holdout", [0, 0.2])
def test_noise_has_no_clear_rank(holdout):
    noise = np.random.default_rng(0).standard_normal(SHAPE)
    table = rank_sweep(noise, [1, 2, 3], holdout=holdout, n_starts=1, mode=None, random_state=0)
    assert table.suggested_rank is None
    assert "no clear rank" in str(table)
    with pytest.raises(ValueError, match="no clear rank"):
        table.suggested_result  # noqa: B018


@pytest.mark.parametrize(
    ("halves", "degenerate", "expected"),
    [
        ([1, 1, 0.99, 0.5, 0.2], None, 3),
        ([1, 0.8, 0.99, 0.99, 0.2], None, 4),
        ([1, 1, 0.99, 0.99, 0.2], 4, 3),
        ([1, 0.5, 0.5, 0.5, 0.5], None, None),
        ([1, 1, 1, 1, 1], None, None),
    ],
)
def test_while_the_error_falls_replicability_decides(halves, degenerate, expected):
    ranks = np.arange(1, 6)
    columns = ranks, 0.7**ranks, np.ones(5), np.array([100, 95, 40, 10, -90])
    evidence = {"halves": np.array(halves), "degenerate": ranks == degenerate}
    assert suggest_rank(*columns, 1000, **evidence) == expected


def test_halves_that_agree_outweigh_a_start_in_a_poor_minimum():
    ranks = np.arange(1, 5)
    columns = ranks, 0.7**ranks, np.array([1, 1, 0.8, 0.8]), np.zeros(4)
    assert suggest_rank(*columns, 1000, halves=np.array([1, 1, 0.99, 0.4])) == 3


def test_a_released_sweep_has_the_new_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("cube.npy", np.zeros((2, 3, 4)))  # the file that the pickle's loaded tensor names
    saved = pickle.loads((Path(__file__).parents[1] / "saved" / "pickles_v1.pkl").read_bytes())
    assert saved["sweep"].to_dict()["split_half"] == [None, None]
    assert len(saved["sweep"].start_errors) == 2
