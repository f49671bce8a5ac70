"""`Smooth` over uneven steps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls
from xarray import DataArray

import ascpd
from ascpd import _native
from ascpd._cli.constraint_flags import parse
from ascpd.constraints import Smooth

DAYS = np.array([0, 1, 2, 3, 100, 101, 102, 103])
RNG = np.random.default_rng(0)
VALUES = np.einsum("i,j,k->ijk", RNG.uniform(1, 2, 8), RNG.uniform(1, 2, 6), 1 + DAYS / 100)
VISITS = DataArray(VALUES, {"day": DAYS}, ["subject", "feature", "day"])
BY_DAY = {"constraint": {"day": Smooth(0.01, spacing="labels")}, "random_state": 0}


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("strength", [0.01, 1, 50])
def test_the_prox_solves_its_least_squares_problem(strength, nonnegative):
    rng = np.random.default_rng(1)
    positions, matrix = rng.random(15) ** 3, rng.standard_normal((15, 4))
    steps = np.diff(np.sort(positions))
    rises = (
        np.diff(np.eye(15)[np.argsort(positions)], axis=0) * np.sqrt(steps.mean() / steps)[:, None]
    )
    design = np.vstack([np.eye(15), np.sqrt(2 * 0.7 * strength) * rises])
    solve = nnls if nonnegative else lambda a, b: np.linalg.lstsq(a, b, rcond=None)
    expected = [solve(design, np.pad(column, (0, 14)))[0] for column in matrix.T]
    spec = Smooth(strength, nonnegative=nonnegative, spacing=positions)._spec()
    assert_allclose(_native.apply_prox(spec, matrix, 0.7).T, expected, atol=1e-8)
    penalty = strength * np.square(rises @ matrix).sum()
    assert _native.prox_penalty(spec, matrix) == pytest.approx(penalty)


def test_even_steps_of_any_size_are_the_default():
    matrix = RNG.standard_normal((6, 2))
    specs = (Smooth(2, spacing=spacing)._spec() for spacing in (None, range(100, 400, 50)))
    assert_array_equal(*(_native.apply_prox(spec, matrix, 1) for spec in specs))


@pytest.mark.parametrize(
    "labels", [DAYS, np.datetime64("2024-01-01") + DAYS.astype("m8[D]"), DAYS.astype("m8[h]")]
)
def test_a_missed_visit_lies_on_the_line_between_its_neighbours(labels):
    order = [5, 3, 0, 7, 2, 4, 1, 6]
    visits = VISITS.where(VISITS.day != 3).assign_coords(day=labels)[..., order]
    with pytest.warns(UserWarning, match="nothing is observed"):
        curve = ascpd.decompose(visits, 1, **BY_DAY).factors[2][np.argsort(order), 0]
    assert (curve[3] - curve[2]) / (curve[4] - curve[2]) == pytest.approx(1 / 98, abs=2e-3)


@pytest.mark.parametrize("spacing", ["labels", DAYS, VISITS.day, pd.Series(DAYS)])
def test_it_survives_saving_scoring_and_splitting(spacing, tmp_path):
    options = {"constraint": {"day": Smooth(0.01, spacing=spacing)}, "random_state": 0}
    ascpd.decompose(VISITS, 1, **options).save(tmp_path / "model.npz")
    model = ascpd.load_result(tmp_path / "model.npz")
    assert_allclose(model.project(VISITS, "day"), model.factors[2], rtol=1e-3)
    for mode in ("subject", "day"):
        assert ascpd.diagnostics.split_half(VISITS, 1, mode=mode, n_starts=1, **options).validated
    listed = VISITS.where(RNG.random(VISITS.shape) < 0.8).to_series().dropna()
    sweep = ascpd.diagnostics.rank_sweep(listed, [1], n_starts=1, **options)
    assert sweep.held_out_error[0] < 0.05


@pytest.mark.parametrize(
    ("tensor", "spacing", "message"),
    [
        (VISITS, "days", "None, 'labels' or the positions"),
        (VISITS, 2, "list of numbers"),
        (VISITS, [0, 1], "each of the 8 indices of mode 2"),
        (VISITS, [0, 1, 1], "all different, unlike 1"),
        (VISITS, [0, np.nan], "finite"),
        (VISITS, pd.Series(DAYS, list("hgfedcba")), "labels of its own, 'h'"),
        (VISITS, DataArray(DAYS, {"visit": DAYS[::-1]}), "labels of its own, 103"),
        (VALUES, "labels", "its mode has none"),
        (VISITS.assign_coords(day=list("abcdefgh")), "labels", "numbers or times, got 'a'"),
    ],
)
def test_bad_spacing_is_named(tensor, spacing, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ascpd.decompose(tensor, 1, constraint={2: Smooth(1, spacing=spacing)})


def test_the_flag_and_earlier_versions():
    assert parse("day=smooth:0.01,spacing=labels").constraint == BY_DAY["constraint"]["day"]
    old = Smooth(1)
    del vars(old)["spacing"]
    settings = ascpd.decompose(VALUES, 1, constraint=pickle.loads(pickle.dumps(old))).settings
    assert settings["constraint"][0] == {"name": "Smooth", "strength": 1, "nonnegative": False}
