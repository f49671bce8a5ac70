"""The constraint classes, the reading of ``constraint=``, and where a model's scale ends up."""

import dataclasses
import json
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ascpd import _native
from ascpd.constraints import (
    L1,
    Box,
    Constraint,
    Custom,
    GroupLasso,
    L1Ball,
    L2Ball,
    Monotone,
    NonNegative,
    Orthogonal,
    Ridge,
    Simplex,
    Smooth,
    TopK,
    Unimodal,
)
from ascpd.constraints._argument import from_description
from ascpd.constraints._plan import plan_constraints

SHAPE, RANK = (7, 6, 5), 4
EXAMPLES = [
    NonNegative(),
    Box(0.1, 0.3),
    Box(upper=0),
    Simplex(total=3),
    Simplex("rows"),
    L1(np.float32(0.5), nonnegative=np.True_),
    Ridge(2),
    GroupLasso(0.1, axis="columns"),
    Smooth(3),
    L1Ball(0.7),
    L2Ball(0.3, nonnegative=True),
    TopK(np.int64(2)),
    TopK(2, axis="rows"),
    TopK(9, axis="all"),
    Monotone(decreasing=True),
    Unimodal(nonnegative=True),
    Orthogonal(),
]


def keep(matrix, step):
    return matrix


def plan_for(constraint, fixed=(), dims=None):
    return plan_constraints(constraint, SHAPE, RANK, frozenset(fixed), dims)


def solver_factors(plan):
    rng = np.random.default_rng(0)
    starts = [rng.standard_normal((length, RANK)) + 0.3 for length in SHAPE]
    return [
        _native.apply_prox(spec, start, 0) for spec, start in zip(plan.specs, starts, strict=True)
    ]


def tensor_of(weights, factors):
    return np.einsum("r,ir,jr,kr->ijk", weights, *factors, dtype=float)


@pytest.mark.parametrize("constraint", EXAMPLES, ids=repr)
def test_constraints_are_frozen_values_that_pickle_and_describe_themselves(constraint):
    assert {pickle.loads(pickle.dumps(constraint))} == {constraint}
    with pytest.raises(dataclasses.FrozenInstanceError):
        constraint.nonnegative = True
    text = json.dumps(plan_for({1: constraint}).describe(), allow_nan=False)
    assert [from_description(item) for item in json.loads(text)] == [None, constraint, None]


def test_descriptions_that_cannot_be_rebuilt():
    description = json.loads(json.dumps(plan_for(Custom(keep)).describe()[0]))
    with pytest.raises(ValueError, match="'keep' cannot be rebuilt"):
        from_description(description)
    with pytest.raises(ValueError, match="name must be one of"):
        from_description({"name": "Lasso"})


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: L1(-1), ValueError, "L1's strength must be .* got -1"),
        (lambda: Ridge(math.nan), ValueError, "strength"),
        (lambda: Smooth("1"), TypeError, "strength"),
        (lambda: L1(1, nonnegative="yes"), TypeError, "True or False"),
        (lambda: Box(1, 1), ValueError, "upper must be a number above lower=1"),
        (lambda: Box(math.nan, 1), ValueError, "lower"),
        (lambda: Simplex(axis=0), ValueError, "'columns' or 'rows'"),
        (lambda: Simplex(total=0), ValueError, "total"),
        (lambda: GroupLasso(1, axis="row"), ValueError, "axis"),
        (lambda: L2Ball(math.inf), ValueError, "radius"),
        (lambda: TopK(0), ValueError, "at least 1"),
        (lambda: TopK(2.5), TypeError, "integer"),
        (lambda: Monotone("down"), TypeError, "decreasing"),
        (lambda: Custom(3), TypeError, "prox"),
        (lambda: Custom(keep, penalty=1), TypeError, "penalty"),
    ],
)
def test_bad_arguments_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.mark.parametrize(
    "constraint",
    [
        ["nonnegative", "none", Simplex()],
        (NonNegative(), "unconstrained", "simplex"),
        {0: "nonnegative", -1: "simplex"},
        {"sample": "nonnegative", np.int64(1): None, "time": "simplex"},
    ],
)
def test_ways_to_name_modes(constraint):
    plan = plan_for(constraint, dims=("sample", "sensor", "time"))
    assert plan.given == (NonNegative(), None, Simplex())
    assert plan.scale_free == (True, True, False)
    assert plan.nonnegative == (True, False, True)


@pytest.mark.parametrize(
    ("constraint", "error", "message"),
    [
        ("positive", ValueError, "'nonnegative'.* got 'positive'"),
        (True, TypeError, "got True"),
        (Constraint(), TypeError, "such as"),
        (NonNegative, TypeError, "call the class"),
        (keep, TypeError, "Custom"),
        ([None, None], ValueError, "each of the 3 modes, got 2"),
        ({0: [L1(1), "nonnegative"]}, TypeError, "a mode takes one constraint"),
        ({3: None}, ValueError, "from -3 to 2"),
        ({"time": None}, ValueError, "no names"),
        ({1.0: None}, TypeError, "keys"),
        ({2: None, -1: None}, ValueError, "mode 2 twice"),
        ([L1(1), Box(lower=1), None], ValueError, "mode 1 cannot stand beside a penalty"),
    ],
)
def test_bad_constraint_arguments(constraint, error, message):
    with pytest.raises(error, match=message):
        plan_for(constraint)


def test_integers_beyond_float64_count_as_infinite():
    assert Box(0, 10**400) == Box(0)
    with pytest.raises(ValueError, match="strength must be a finite number"):
        L1(10**400)


def test_orthogonal_needs_a_long_mode_unless_it_is_fixed():
    with pytest.raises(ValueError, match="mode 1 .* length, 3, got rank=4"):
        plan_constraints("orthogonal", (5, 3), 4)
    assert plan_constraints("orthogonal", (5, 3), 4, frozenset({1})).scale_free == (True, False)


@pytest.mark.parametrize("penalty", [L1(0.1), Smooth(1), Custom(keep, penalty=np.sum)])
def test_a_penalty_bounds_the_modes_that_could_absorb_its_scale(penalty):
    plan = plan_for([penalty, None, Unimodal()])
    assert plan.has_penalty
    assert not any(plan.scale_free)
    for factor in solver_factors(plan)[1:]:
        assert np.linalg.norm(factor, axis=0).max() == pytest.approx(1)


def test_zero_penalties_and_those_on_fixed_modes_do_not_count():
    plan = plan_for([L1(1), Smooth(0, nonnegative=True), Ridge(0)], fixed=[0])
    assert not plan.has_penalty
    assert plan.scale_free == (False, True, True)
    assert plan.specs[1] == NonNegative()._spec()
    plan.check_entrywise()


@pytest.mark.parametrize(
    ("constraint", "fixed", "scale_free"),
    [
        ("simplex", [], (True, False, False)),
        ("simplex", [0], (False, True, False)),
        ("orthogonal", [], (True, False, False)),
        (["orthogonal", "simplex", Box(0, 1)], [], (False, True, False)),
        (["simplex", "simplex", None], [], (False, False, True)),
        ([Simplex("rows"), L2Ball(1), Box(0, 1)], [], (False, False, False)),
    ],
)
def test_which_mode_carries_the_weights(constraint, fixed, scale_free):
    assert plan_for(constraint, fixed).scale_free == scale_free


def test_adacpd_takes_only_entrywise_constraints():
    plan_for([L1(1), Box(0, 1), "nonnegative"]).check_entrywise()
    plan_for([Ridge(1), None, "simplex"], fixed=[2]).check_entrywise()
    with pytest.raises(ValueError, match="'adacpd' cannot take .*Monotone.* on mode 1"):
        plan_for({1: "monotone"}).check_entrywise()


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-6), (np.float64, 1e-13)])
@pytest.mark.parametrize("everywhere", [False, True])
@pytest.mark.parametrize("constraint", EXAMPLES, ids=repr)
def test_finish_keeps_the_model_and_the_constraints(constraint, everywhere, dtype, tolerance):
    plan = plan_for(constraint if everywhere else {0: constraint})
    factors = solver_factors(plan)
    weights, finished = plan.finish(factors, dtype)

    expected = tensor_of(np.ones(RANK), solver_factors(plan))
    assert_allclose(tensor_of(weights, finished), expected, atol=tolerance * abs(expected).max())
    assert np.all(np.diff(weights) <= 0)
    assert all(item.dtype == dtype and item.flags.c_contiguous for item in (weights, *finished))
    assert_allclose(
        _native.apply_prox(constraint._spec(), finished[0], 0), finished[0], atol=tolerance
    )
    for mode, factor in enumerate(finished):
        assert_array_equal(factors[mode], solver_factors(plan)[mode])
        assert not np.shares_memory(factor, factors[mode])
        if plan.scale_free[mode] and not isinstance(plan.given[mode], Simplex):
            assert_allclose(np.linalg.norm(factor[:, weights > 0], axis=0), 1, atol=tolerance)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_bounds_hold_exactly_after_the_cast(dtype):
    plan = plan_for([Box(-0.1, 0.3), L1Ball(0.1), L2Ball(0.1)])
    weights, finished = plan.finish(solver_factors(plan), dtype)
    box, l1, l2 = (factor.astype(float) for factor in finished)
    assert_array_equal(weights, 1)
    assert -0.1 <= box.min() < -0.0999
    assert 0.2999 < box.max() <= 0.3
    assert np.abs(l1).sum(axis=0).max() <= 0.1
    assert np.linalg.norm(l2, axis=0).max() <= 0.1


def test_what_float32_cannot_hold_is_refused():
    plan = plan_for(Box(0.1, 0.1 + 1e-12))
    with pytest.raises(ValueError, match="contains no float32"):
        plan.finish(solver_factors(plan), np.float32)
    plan = plan_for(None)
    with pytest.raises(ValueError, match="convert it to float64"):
        plan.finish([factor * 1e20 for factor in solver_factors(plan)], np.float32)


def test_a_penalized_model_keeps_its_scale_and_is_ordered_by_size():
    plan = plan_for(Ridge(1))
    sizes = np.array([2.0, 4, 1, 3])
    weights, finished = plan.finish([np.tile(sizes, (length, 1)) for length in SHAPE], float)
    assert_array_equal(weights, 1)
    assert all(factor[0].tolist() == [4, 3, 2, 1] for factor in finished)


@pytest.mark.parametrize(("constraint", "fixed"), [("nonnegative", [1]), ({1: Custom(keep)}, [])])
def test_fixed_and_custom_modes_come_back_unchanged(constraint, fixed):
    plan = plan_for(constraint, fixed)
    factors = solver_factors(plan)
    factors[0] *= [1, 10, 100, 1000]
    weights, finished = plan.finish(factors, float)
    assert_array_equal(finished[1], factors[1])
    assert_allclose(tensor_of(weights, finished), tensor_of(np.ones(RANK), factors))


@pytest.mark.parametrize(
    "constraint",
    [Box(upper=0), Monotone(), TopK(1), TopK(1, axis="rows"), Orthogonal(), Simplex(total=2)],
    ids=repr,
)
def test_zero_columns_become_feasible_with_weight_zero(constraint):
    plan = plan_for([constraint, Box(1, 2), Box(1, 2)])
    factors = solver_factors(plan)
    factors[0][:, 1:3] = 0
    weights, (factor, *_) = plan.finish(factors, float)
    assert_array_equal(weights[-2:], 0)
    assert_allclose(_native.apply_prox(constraint._spec(), factor, 0), factor, atol=1e-14)
    if not isinstance(constraint, Simplex):
        assert_allclose(np.linalg.norm(factor, axis=0), 1)


def test_a_zero_column_stays_zero_when_no_entry_is_to_spare():
    plan = plan_constraints({0: TopK(2, axis="all")}, (2, 2), 2)
    _, (factor, _) = plan.finish([np.array([[3.0, 0], [4, 0]]), np.ones((2, 2))], float)
    assert_allclose(factor, [[0.6, 0], [0.8, 0]])


@pytest.mark.parametrize("units", [(1e160, 1e160, 1e-170), (1e-170, 1e-170, 1e150)])
def test_finish_survives_extreme_scales(units):
    plan = plan_for(None)
    factors = solver_factors(plan)
    expected_weights, expected = plan.finish(factors, float)
    weights, finished = plan.finish([f * u for f, u in zip(factors, units, strict=True)], float)
    assert_allclose(weights, expected_weights * (units[0] * units[2] * units[1]))
    assert_allclose(np.vstack(finished), np.vstack(expected))
