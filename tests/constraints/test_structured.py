"""Constraints and penalties in whole fits."""

from contextlib import suppress

import numpy as np
import pytest

import ascpd
from ascpd import constraints as c
from helpers.checks import METHODS, assert_feasible, assert_valid, match
from helpers.tensors import dense, noisy, planted

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*degenera")
X, TRUTH = planted(signed=True)
GRID = np.linspace(0, 1, 24)[:, None]
UNIFORM = np.random.default_rng(1).random((24, 3)) ** 2
SIGNED = np.random.default_rng(2).standard_normal((24, 3))
SPARSE = SIGNED * (np.abs(SIGNED) >= np.sort(np.abs(SIGNED), axis=0)[-6])
BUMPS = np.exp(-(((GRID - [0.2, 0.5, 0.8]) / 0.15) ** 2))
RAMPS = 1 / (1 + np.exp(-20 * (GRID - [0.2, 0.5, 0.8])))
PLANTED = [
    (c.NonNegative(), UNIFORM),
    (c.Box(0, 1), UNIFORM),
    (c.Box(-2, -0.5), -0.5 - 1.5 * UNIFORM),
    (c.Simplex(), UNIFORM / UNIFORM.sum(axis=0)),
    (c.Simplex("rows"), UNIFORM / UNIFORM.sum(axis=1, keepdims=True)),
    (c.L1(0.05), SPARSE),
    (c.L1(0.05, nonnegative=True), np.abs(SPARSE)),
    (c.Ridge(1e-3), SIGNED),
    (c.GroupLasso(0.05), SIGNED * (GRID < 0.5)),
    (c.Smooth(0.01), BUMPS),
    (c.L1Ball(2), SPARSE),
    (c.L2Ball(2, nonnegative=True), UNIFORM),
    (c.TopK(6), SPARSE),
    (c.Monotone(), RAMPS),
    (c.Monotone(decreasing=True, nonnegative=True), RAMPS[::-1]),
    (c.Unimodal(), BUMPS),
    (c.Unimodal(nonnegative=True), BUMPS),
    (c.Orthogonal(), np.linalg.qr(SIGNED)[0]),
    (c.Custom(lambda matrix, step: np.maximum(matrix, 0)), UNIFORM),
]
ENTRYWISE = c.NonNegative | c.Box | c.L1 | c.Ridge
PENALTIES = {
    c.L1: lambda a: np.abs(a).sum(),
    c.Ridge: lambda a: np.square(a).sum(),
    c.GroupLasso: lambda a: np.linalg.norm(a, axis=1).sum(),
    c.Smooth: lambda a: np.square(np.diff(a, axis=0)).sum(),
}


def fit(tensor, rank=3, **options):
    return ascpd.decompose(tensor, rank, **{"random_state": 0, "n_threads": 1, **options})


def label(value):
    return (
        ""
        if isinstance(value, np.ndarray)
        else "Custom"
        if isinstance(value, c.Custom)
        else str(value)
    )


def objective(tensor, model, penalties):
    residual = float(np.square(tensor - dense(*model)).sum())
    return residual / 2 + sum(
        g.strength * PENALTIES[type(g)](model[1][mode]) for mode, g in penalties.items()
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("constraint", "factor"), PLANTED, ids=label)
def test_planted_structure_is_recovered(method, constraint, factor):
    truth = [factor, *TRUTH[1:]]
    tensor = noisy(truth, 0.02)
    options = {"method": method, "constraint": {0: constraint}}
    if method == "adacpd" and not isinstance(constraint, ENTRYWISE):
        with pytest.raises(ValueError, match="adacpd.*entry to entry"):
            fit(tensor, **options)
        return
    if method != "auto":
        # NALS commits to its start's signs, and under Monotone most of them are a local minimum.
        options.update(n_starts=20 if method == "nals" else 5, max_iter=1000, target_error=0.021)
    result = fit(tensor, **options)
    assert_valid(result, tensor)
    assert_feasible(result.factors[0], constraint)
    assert match(result.factors, truth) > 0.99


@pytest.mark.parametrize("method", ["auto", "ascpd", "brascpd", "nals"])
@pytest.mark.parametrize("constraint", [item for item, _ in PLANTED], ids=label)
def test_constraints_on_every_mode_hold_in_float32(method, constraint):
    tensor = planted()[0].astype(np.float32)
    result = fit(tensor, method=method, constraint=constraint, max_iter=10)
    assert_valid(result, tensor)
    for factor in result.factors:
        assert_feasible(factor, constraint)


@pytest.mark.parametrize(
    "method",
    [
        "auto",
        "nals",
        "ascpd",
        "brascpd",
        "adacpd",
        ascpd.ASCPD(60, condition=1),
        ascpd.BrasCPD(40, beta=0.4),
        ascpd.AdaCPD(40),
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", [c.L1, c.Ridge, c.Smooth])
def test_a_strength_means_the_same_for_every_method_and_batch(method, kind):
    """With orthonormal fixed modes, the minimum has a closed form."""
    if kind is c.Smooth and (method == "adacpd" or isinstance(method, ascpd.AdaCPD)):
        pytest.skip("AdaCPD takes only entrywise penalties")
    others = [np.linalg.qr(factor)[0] for factor in TRUTH[1:]]
    tensor = noisy([SIGNED, *others], 0.02)
    plain = np.einsum("ijk,jr,kr->ir", tensor, *others)
    difference = np.diff(np.eye(24), axis=0)
    expected = {
        c.L1: np.sign(plain) * np.maximum(np.abs(plain) - 0.3, 0),
        c.Ridge: plain / 1.6,
        c.Smooth: np.linalg.solve(np.eye(24) + 0.6 * difference.T @ difference, plain),
    }[kind]
    result = fit(
        tensor,
        method=method,
        constraint={0: kind(0.3)},
        init=[UNIFORM, *others],
        fixed_modes=(1, 2),
        max_iter=600,
        tol=0,
    )
    gap = np.linalg.norm(result.factors[0] * result.weights - expected)
    # Small batches leave sampling noise, still well under the penalty's effect.
    assert gap < (1e-4 if isinstance(method, str) else 0.3) * np.linalg.norm(plain - expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", [c.L1, c.Ridge])
def test_a_penalty_cannot_be_dodged(method, kind):
    penalty = {0: kind(0.5 if kind is c.L1 else 0.02)}
    dodging = [TRUTH[0] * 1e-6, TRUTH[1] * 1e6, TRUTH[2]]
    result = fit(X, method=method, constraint=penalty, init=dodging, max_iter=1500)
    np.testing.assert_array_equal(result.weights, 1)
    assert all(np.linalg.norm(f, axis=0).max() <= 1 + 1e-12 for f in result.factors[1:])
    best = objective(X, fit(X, constraint=penalty, init=TRUTH), penalty)
    assert objective(X, result, penalty) == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("kind", PENALTIES)
def test_stronger_penalties_trade_error_for_structure(kind):
    results = [fit(X, constraint={0: kind(strength)}) for strength in (0.01, 0.3, 3)]
    assert (np.diff([result.relative_error for result in results]) > 0).all()
    assert (np.diff([PENALTIES[kind](result.factors[0]) for result in results]) < 0).all()


def tensorly_fits(tensor, **options):
    decomposition = pytest.importorskip("tensorly.decomposition")
    for seed in range(2):
        with suppress(np.linalg.LinAlgError):  # its penalties can wipe out a component
            yield decomposition.constrained_parafac(
                tensor,
                3,
                n_iter_max=40,
                init="svd" if seed else "random",
                random_state=seed,
                **options,
            )


@pytest.mark.parametrize(
    ("constraint", "theirs"),
    [
        (c.NonNegative(), {"non_negative": {0: True}}),
        (c.Simplex(), {"simplex": {0: 1.0}}),
        (c.L1Ball(1), {"soft_sparsity": {0: 1.0}}),
        (c.Monotone(), {"monotonicity": {0: True}}),
    ],
    ids=label,
)
@pytest.mark.parametrize("signed", [False, True])
def test_no_worse_than_tensorly_under_a_constraint(constraint, theirs, signed):
    tensor = planted(signed=signed, noise=0.1)[0]
    best = min(objective(tensor, model, {}) for model in tensorly_fits(tensor, **theirs))
    assert objective(tensor, fit(tensor, constraint={0: constraint}), {}) <= best * (1 + 1e-6)


@pytest.mark.parametrize(
    ("kind", "keyword"),
    [
        (c.L1, "l1_reg"),
        (c.Ridge, "l2_square_reg"),
        (c.GroupLasso, "l2_reg"),
        (c.Smooth, "smoothness"),
    ],
)
def test_no_worse_than_tensorly_under_a_penalty(kind, keyword):
    penalties = dict.fromkeys(range(3), kind(0.1))
    best = min(objective(X, model, penalties) for model in tensorly_fits(X, **{keyword: 0.1}))
    assert objective(X, fit(X, constraint=penalties), penalties) <= best * (1 + 1e-6)


def test_the_starts_after_a_given_one_are_as_good_as_any():
    _, factors = planted((20, 20, 20), 4, signed=True)
    peaks = np.exp(-((np.arange(20)[:, None] - np.array([3, 8, 12, 17])) ** 2) / 8)
    tensor = noisy([peaks, *factors[1:]], 0.01)
    result = fit(tensor, 4, constraint={0: c.Unimodal()}, init=factors, n_starts=4)
    assert max(result.start_errors[1:]) < 0.01


@pytest.mark.parametrize("method", ["auto", "nals", "ascpd"])
@pytest.mark.parametrize("unit", [1e-30, 1e-3])
@pytest.mark.parametrize(
    "constraint",
    [c.L1Ball(30), c.L2Ball(3), [c.L2Ball(1e-3), c.Box(0, 1e4), c.Box(0, 1e4)]],
    ids=["l1", "l2", "mixed"],
)
def test_bounds_far_above_the_data_cost_no_accuracy(method, unit, constraint):
    tensor = (planted((10, 8, 6), 2)[0] * unit).astype(np.float32)
    options = {"method": method, "max_iter": 50}
    free = fit(tensor, 2, **options)
    bounded = fit(tensor, 2, constraint=constraint, **options)
    slack = 1.5 if method == "ascpd" else 1.01  # the last iterate keeps its sampling noise
    assert bounded.relative_error <= slack * free.relative_error


@pytest.mark.parametrize("method", ["auto", "nals"])
@pytest.mark.parametrize("pinned", [c.Simplex("rows", 2), c.Box(0.1, 1)], ids=["simplex", "box"])
def test_a_ball_makes_up_for_a_mode_that_cannot_shrink(method, pinned):
    tensor = planted((10, 8, 6), 2)[0]
    constraint = [pinned, c.L2Ball(3), c.L2Ball(3)]
    small, tiny = (
        fit((tensor * unit).astype(np.float32), 2, constraint=constraint, method=method)
        for unit in (1e-3, 1e-30)
    )
    assert tiny.relative_error == pytest.approx(small.relative_error, rel=0.01)


@pytest.mark.parametrize("method", ["auto", "nals", "ascpd"])
def test_a_negative_objective_converges_to_the_same_model(method):
    tensor = planted()[0]
    above, below = (
        fit(
            tensor,
            method=method,
            max_iter=3000,
            tol=1e-6,
            constraint={
                0: c.Custom(
                    lambda matrix, step: matrix / (1 + 0.02 * step),
                    penalty=lambda matrix, shift=shift: 0.01 * np.sum(matrix**2) + shift,
                )
            },
        )
        for shift in (10, -10)
    )
    assert above.converged
    assert below.converged
    assert below.relative_error == pytest.approx(above.relative_error, rel=0.02)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("constraint", [c.Unimodal(), c.Monotone()], ids=label)
def test_a_column_that_already_meets_its_constraint_keeps_its_sign(constraint, seed):
    rng = np.random.default_rng(seed)
    peaks = np.exp(-(((np.linspace(0, 1, 14)[:, None] - [0.2, 0.5, 0.8]) / 0.3) ** 2))
    first = peaks if isinstance(constraint, c.Unimodal) else np.cumsum(peaks + 0.1, axis=0) - 3
    truth = [first, rng.standard_normal((12, 3)), rng.standard_normal((10, 3))]
    result = fit(noisy(truth, 1e-3, seed), constraint={0: constraint}, max_iter=2)
    assert result.relative_error < 2e-3
