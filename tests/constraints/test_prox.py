"""Each prox against an independent solver, and the properties that any prox has."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import polar
from scipy.optimize import brentq, lsq_linear, minimize, nnls

from ascpd import _native
from ascpd.constraints import (
    L1,
    Box,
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
from ascpd.constraints._prox_spec import ProxSpec

SIGNS = (False, True)
AXES = {"columns": 0, "rows": 1, "all": None}
CONES = [
    NonNegative(),
    *(TopK(2, axis=axis, nonnegative=sign) for axis in AXES for sign in SIGNS),
    *(Monotone(decreasing, nonnegative=sign) for decreasing in SIGNS for sign in SIGNS),
    *(Unimodal(nonnegative=sign) for sign in SIGNS),
]
PROJECTIONS = [
    *CONES,
    Box(-0.3, 0.7),
    Simplex(),
    Simplex("rows", total=2.5),
    *(ball(1.5, nonnegative=sign) for ball in (L1Ball, L2Ball) for sign in SIGNS),
    Orthogonal(),
]
CONVEX_PROJECTIONS = [c for c in PROJECTIONS if not isinstance(c, TopK | Unimodal | Orthogonal)]
PENALTIES = [
    *(kind(0.7, nonnegative=sign) for kind in (L1, Ridge, Smooth) for sign in SIGNS),
    *(GroupLasso(0.7, axis=axis, nonnegative=sign) for axis in AXES for sign in SIGNS),
]
both_signs = pytest.mark.parametrize("nonnegative", SIGNS)
few_examples = settings(max_examples=25, derandomize=True, deadline=None, database=None)


def prox(constraint, matrix, step=1.0):
    return _native.apply_prox(constraint._spec(), matrix, step)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def penalty(constraint, a):
    match constraint:
        case L1():
            return constraint.strength * np.abs(a).sum()
        case Ridge():
            return constraint.strength * (a**2).sum()
        case Smooth():
            return constraint.strength * (np.diff(a, axis=0) ** 2).sum()
    return constraint.strength * np.linalg.norm(a, axis=AXES[constraint.axis]).sum()


def is_feasible(constraint, a):
    slack = 1e-13
    if getattr(constraint, "nonnegative", False) and a.min() < 0:
        return False
    rises = np.diff(a, axis=0)
    match constraint:
        case NonNegative():
            return a.min() >= 0
        case Box(lower, upper):
            return lower <= a.min() and a.max() <= upper
        case Simplex(axis, total):
            return a.min() >= 0 and np.allclose(a.sum(axis=AXES[axis]), total, slack, 0)
        case L1Ball(radius):
            return np.abs(a).sum(axis=0).max() <= radius * (1 + slack)
        case L2Ball(radius):
            return np.linalg.norm(a, axis=0).max() <= radius * (1 + slack)
        case TopK(k):
            return np.max(np.count_nonzero(a, axis=AXES[constraint.axis])) <= k
        case Monotone(decreasing):
            return np.all(rises <= 0 if decreasing else rises >= 0)
        case Unimodal():
            return not np.any(np.logical_or.accumulate(rises < 0) & (rises > 0))
        case Orthogonal():
            return np.allclose(a.T @ a, np.eye(a.shape[1]), 0, slack)
    raise AssertionError(constraint)


def project_with_slsqp(vector, inequalities):
    """The nearest point at which `inequalities` is at least 0."""
    return minimize(
        lambda x: ((x - vector) ** 2).sum() / 2,
        np.zeros_like(vector),
        jac=lambda x: x - vector,
        constraints={"type": "ineq", "fun": inequalities},
        method="SLSQP",
        options={"ftol": 1e-12},
    ).x


def rising_fit(vector, nonnegative):
    """Bounded least squares in the first value and the increments."""
    if len(vector) == 0:
        return vector
    lower = np.zeros(len(vector))
    lower[0] = 0 if nonnegative else -np.inf
    return lsq_linear(np.tri(len(vector)), vector, (lower, np.inf), "bvls").x.cumsum()


def test_intervals_clip():
    matrix = normal(6, 5)
    assert_array_equal(prox(NonNegative(), matrix), matrix.clip(0))
    assert_array_equal(prox(Box(-0.2, 0.4), matrix), matrix.clip(-0.2, 0.4))
    assert_array_equal(prox(Box(), matrix), matrix)


@pytest.mark.parametrize("total", [1e-3, 1, 10, 300, 1000])
def test_simplex_matches_a_root_search(total):
    matrix = normal(200, 5)
    levels = [
        brentq(lambda level, v: (v - level).clip(0).sum() - total, -9, 9, (column,), xtol=1e-15)
        for column in matrix.T
    ]
    expected = (matrix - levels).clip(0)
    assert_allclose(prox(Simplex(total=total), matrix), expected, atol=1e-13)
    assert_allclose(prox(Simplex("rows", total), matrix.T), expected.T, atol=1e-13)


@both_signs
@pytest.mark.parametrize("radius", [0.5, 2, 50])
def test_balls_match_slsqp(radius, nonnegative):
    matrix = normal(5, 3)
    faces = np.array(list(itertools.product([-1, 1], repeat=5)))
    rooms = {L1Ball: lambda x: radius - faces @ x, L2Ball: lambda x: radius**2 - x @ x}
    for ball, room in rooms.items():
        inequalities = (lambda x, room=room: np.append(room(x), x)) if nonnegative else room
        expected = [project_with_slsqp(column, inequalities) for column in matrix.T]
        assert_allclose(prox(ball(radius, nonnegative=nonnegative), matrix).T, expected, atol=1e-5)


@pytest.mark.parametrize("constraint", PENALTIES, ids=repr)
def test_penalties_match_a_general_minimizer(constraint):
    matrix, step = normal(4, 3, seed=1), 0.6

    def objective(a):
        a = a.reshape(matrix.shape)
        return penalty(constraint, a) + ((a - matrix) ** 2).sum() / (2 * step)

    # Strictly inside the orthant that holds the answer, the norms have no kink to stall on.
    if constraint.nonnegative:
        bounds = [(1e-6, None)] * matrix.size
    elif isinstance(constraint, Smooth):
        bounds = None
    else:
        bounds = [(1e-6, None) if value > 0 else (None, -1e-6) for value in matrix.flat]
    reference = minimize(
        objective, matrix.ravel(), method="SLSQP", bounds=bounds, options={"ftol": 1e-13}
    )
    result = prox(constraint, matrix, step)
    assert objective(result) <= reference.fun + 1e-12
    assert_allclose(result.ravel(), reference.x, atol=1e-4)
    assert _native.prox_penalty(constraint._spec(), result) == pytest.approx(
        penalty(constraint, result)
    )


@pytest.mark.parametrize("constraint", PENALTIES, ids=repr)
def test_step_zero_only_projects(constraint):
    matrix = normal(6, 3)
    expected = matrix.clip(0) if constraint.nonnegative else matrix
    assert_array_equal(prox(constraint, matrix, 0), expected)


@pytest.mark.parametrize("length", [1, 2, 60])
@pytest.mark.parametrize("strength", [0.05, 3, 1e4])
def test_nonnegative_smooth_matches_nnls(strength, length):
    matrix = normal(length, 12) + 2 * np.sin(np.arange(length) / 5)[:, None] - 0.3
    identity = np.eye(length)
    design = np.vstack([identity, math.sqrt(2 * strength) * np.diff(identity, axis=0)])
    expected = [nnls(design, np.pad(v, (0, length - 1)), maxiter=5000)[0] for v in matrix.T]
    assert_allclose(prox(Smooth(strength, nonnegative=True), matrix).T, expected, atol=1e-9)


@both_signs
def test_overwhelming_smoothness_gives_the_mean(nonnegative):
    matrix = normal(30, 8)
    means = matrix.mean(axis=0).clip(0 if nonnegative else -np.inf)
    result = prox(Smooth(1e100, nonnegative=nonnegative), matrix, 1e100)
    assert_allclose(result, np.tile(means, (30, 1)), atol=1e-14)


@both_signs
@pytest.mark.parametrize("axis", AXES)
def test_top_k_matches_trying_every_support(axis, nonnegative):
    def best(vector):
        kept = vector.clip(0) if nonnegative else vector
        indices = range(len(vector))
        tries = [kept * np.isin(indices, pair) for pair in itertools.combinations(indices, 2)]
        return min(tries, key=lambda x: np.linalg.norm(x - vector))

    matrix = normal(5, 4)
    if axis == "all":
        expected = best(matrix.ravel()).reshape(matrix.shape)
    else:
        expected = np.apply_along_axis(best, AXES[axis], matrix)
    assert_array_equal(prox(TopK(2, axis=axis, nonnegative=nonnegative), matrix), expected)


def test_top_k_keeps_the_first_of_equals_and_allows_any_k():
    column = np.array([[1.0, -1, 1, 2, 1]]).T
    assert prox(TopK(3), column).ravel().tolist() == [1, -1, 0, 2, 0]
    assert_array_equal(prox(TopK(10**30), column), column)


@both_signs
def test_monotone_matches_bounded_least_squares(nonnegative):
    matrix = normal(25, 6) + np.linspace(-1, 1, 25)[:, None]
    expected = np.apply_along_axis(rising_fit, 0, matrix, nonnegative)
    assert_allclose(prox(Monotone(nonnegative=nonnegative), matrix), expected, atol=1e-12)
    falling = prox(Monotone(decreasing=True, nonnegative=nonnegative), matrix[::-1])
    assert_allclose(falling[::-1], expected, atol=1e-12)


@both_signs
def test_unimodal_matches_trying_every_peak(nonnegative):
    def best(v):
        tries = [
            np.append(rising_fit(v[:i], nonnegative), rising_fit(v[i:][::-1], nonnegative)[::-1])
            for i in range(len(v) + 1)
        ]
        return min(tries, key=lambda x: np.linalg.norm(x - v))

    matrix = normal(9, 25)
    expected = np.apply_along_axis(best, 0, matrix)
    assert_allclose(prox(Unimodal(nonnegative=nonnegative), matrix), expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 1), (6, 6), (40, 9)])
@pytest.mark.parametrize("condition", [1, 1e3, 1e10])
def test_orthogonal_matches_the_polar_factor(shape, condition):
    left, _, right = np.linalg.svd(normal(*shape), full_matrices=False)
    matrix = left * np.geomspace(1, 1 / condition, shape[1]) @ right
    assert_allclose(prox(Orthogonal(), matrix), polar(matrix)[0], atol=1e-14 * condition)


@pytest.mark.parametrize("rank", [0, 1, 3])
def test_orthogonal_completes_a_deficient_matrix_optimally(rank):
    matrix = normal(7, rank) @ normal(rank, 5, seed=1)
    result = prox(Orthogonal(), matrix)
    assert is_feasible(Orthogonal(), result)
    assert np.vdot(result, matrix) == pytest.approx(np.linalg.norm(matrix, "nuc"), rel=1e-13)


def test_orthogonal_columns_of_any_length():
    spec = Orthogonal()._spec().with_flag("any_length")
    basis = np.linalg.qr(normal(12, 4))[0]
    graded = basis * [1e-9, 5, 0, 1e-3]
    assert_allclose(_native.apply_prox(spec, graded, 1), graded, rtol=1e-10, atol=1e-30)

    matrix = basis * [1, 5, 2, 3] + 0.1 * normal(12, 4, seed=1)
    result = _native.apply_prox(spec, matrix, 1)
    assert is_feasible(Orthogonal(), result / np.linalg.norm(result, axis=0))
    best = minimize(lambda d: np.linalg.norm(polar(matrix * d)[0] * d - matrix), np.ones(4))
    assert np.linalg.norm(result - matrix) == pytest.approx(best.fun, rel=1e-6)


def test_a_cone_in_the_unit_ball_matches_slsqp():
    matrix = normal(6, 4) * [0.1, 1, 2, 3] + np.linspace(-0.2, 0.9, 6)[:, None]
    spec = Monotone(nonnegative=True)._spec().with_flag("unit_ball")
    expected = [
        project_with_slsqp(v, lambda x: np.append(np.diff(x, prepend=0), 1 - x @ x))
        for v in matrix.T
    ]
    assert_allclose(_native.apply_prox(spec, matrix, 1).T, expected, atol=1e-5)


@st.composite
def tall_matrices(draw):
    rank = draw(st.integers(1, 5))
    shape = (draw(st.integers(rank, 9)), rank)
    entries = st.integers(-2, 2).map(float) | st.floats(-10, 10)
    return draw(arrays(float, shape, elements=entries)) * draw(st.sampled_from([1, 1e-100, 1e100]))


@pytest.mark.parametrize("constraint", PROJECTIONS, ids=repr)
@few_examples
@given(matrix=tall_matrices())
def test_projections_are_feasible_and_idempotent(constraint, matrix):
    result = prox(constraint, matrix)
    assert is_feasible(constraint, result)
    assert_allclose(prox(constraint, result), result, rtol=0, atol=1e-13 * np.abs(result).max())
    assert _native.prox_penalty(constraint._spec(), result) == 0


@pytest.mark.parametrize("constraint", CONVEX_PROJECTIONS, ids=repr)
@pytest.mark.parametrize("spread", [0.1, 0.3, 1, 10])
def test_no_feasible_point_lies_beyond_a_convex_projection(constraint, spread):
    matrices = spread * normal(60, 8, 3)
    results = np.array([prox(constraint, matrix) for matrix in matrices])
    # <v - P(v), y - P(v)> <= 0 for every feasible y.
    overlaps = np.einsum("vir,vyir->vy", matrices - results, results - results[:, None])
    assert overlaps.max() <= 1e-12


@pytest.mark.parametrize("constraint", PENALTIES, ids=repr)
@few_examples
@given(matrix=tall_matrices(), step=st.sampled_from([1e-100, 0.01, 1, 1e100]))
def test_penalties_are_feasible_and_never_lengthen(constraint, matrix, step):
    result = prox(constraint, matrix, step)
    assert not constraint.nonnegative or result.min() >= 0
    assert math.hypot(*result.flat) <= math.hypot(*matrix.flat) * (1 + 1e-13) + 1e-300


@pytest.mark.parametrize("unit", [1e-100, 1e100])
@pytest.mark.parametrize("constraint", PROJECTIONS + PENALTIES, ids=repr)
def test_units_do_not_matter(constraint, unit):
    matrix, spec = normal(11, 3), constraint._spec()
    lengths = {"lower", "upper", "total", "radius"}
    if isinstance(constraint, L1 | GroupLasso):
        lengths.add("strength")
    scaled = {
        key: value * (unit if key in lengths else 1) for key, value in spec.parameters.items()
    }
    result = _native.apply_prox(ProxSpec(spec.name, scaled), matrix * unit, 0.5)
    result /= 1 if constraint == Orthogonal() else unit
    assert_allclose(result, prox(constraint, matrix, 0.5), atol=1e-13)


@pytest.mark.parametrize("constraint", PROJECTIONS + PENALTIES, ids=repr)
def test_nan_is_not_hidden_from_the_divergence_check(constraint):
    matrix = normal(7, 3)
    matrix[2, 1] = np.nan
    assert np.isnan(prox(constraint, matrix)).any()


def test_custom_gets_a_copy_and_the_step():
    def shift_in_place(matrix, step):
        matrix -= step
        return matrix

    matrix = normal(4, 3)
    assert_array_equal(prox(Custom(shift_in_place), matrix, 0.25), normal(4, 3) - 0.25)
    assert_array_equal(matrix, normal(4, 3))


@pytest.mark.parametrize("convert", [np.ndarray.tolist, np.asfortranarray, np.int8, np.float32])
def test_custom_may_return_any_real_matrix(convert):
    matrix = np.arange(12.0).reshape(4, 3)
    assert_array_equal(prox(Custom(lambda a, step: convert(a)), matrix), matrix)


def test_custom_exceptions_arrive_intact():
    error = KeyError("mine")

    def fail(matrix, step):
        raise error

    with pytest.raises(KeyError) as caught:
        prox(Custom(fail), normal(2, 2))
    assert caught.value is error


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda a, step: None, TypeError, "real numbers, got NoneType"),
        (lambda a, step: a * 1j, TypeError, "got complex128"),
        (lambda a, step: [[1], [1, 2]], TypeError, "got list"),
        (lambda a, step: a.T, ValueError, r"\(4, 3\), got \(3, 4\)"),
        (lambda a, step: 1.0, ValueError, r"got \(\)"),
        (lambda a, step: a * np.inf, ValueError, "finite"),
    ],
)
def test_custom_results_are_checked(function, error, message):
    with pytest.raises(error, match=message):
        prox(Custom(function), normal(4, 3))


def test_custom_penalty():
    def value(function):
        return _native.prox_penalty(
            Custom(lambda a, step: a, penalty=function)._spec(), np.ones((2, 3))
        )

    assert value(None) == 0
    assert value(np.sum) == 6
    for bad in (np.abs, lambda a: math.nan):
        with pytest.raises(ValueError, match="one finite number"):
            value(bad)


def test_bad_calls_are_refused():
    with pytest.raises(ValueError, match="unknown prox 'lasso'"):
        _native.apply_prox(ProxSpec("lasso", {}), normal(2, 2), 1)
    with pytest.raises(ValueError, match="needs a finite strength"):
        _native.apply_prox(ProxSpec("l1", {}), normal(2, 2), 1)
    with pytest.raises(ValueError, match="2 dimensions"):
        prox(NonNegative(), normal(3))
    with pytest.raises(ValueError, match="step"):
        prox(L1(1), normal(2, 2), -1)
    with pytest.raises(ValueError, match="rank <= rows"):
        prox(Orthogonal(), normal(2, 3))
