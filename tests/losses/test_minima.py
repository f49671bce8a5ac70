"""A fit under each loss ends at a minimum of that loss, and finds what was planted."""

import numpy as np
import pytest
from scipy import optimize

import ascpd
from ascpd.constraints import L1, Box, L2Ball, Monotone, Ridge, Simplex, Smooth, TopK, Unimodal
from ascpd.diagnostics import factor_match_score
from helpers.checks import assert_feasible
from helpers.deviances import LOSSES, gradient, listed, model_of, planted, total


def fit(x, rank=2, **options):
    return ascpd.decompose(x, rank, **{"random_state": 0, "n_threads": 1, **options})


def match(result, factors):
    return factor_match_score(result, (np.ones(factors[0].shape[1]), factors))


def value_of(name, x, result, weights=1.0):
    threshold = getattr(result.loss, "threshold", None)
    return total(name, x, model_of(result.factors, result.weights), weights, threshold)


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("kind", ["whole", "holes", "weights", "nonnegative"])
def test_the_result_meets_the_kkt_conditions(name, kind):
    x, truth = planted(name, (20, 18, 16))
    rng, weights, loss = np.random.default_rng(1), 1.0, LOSSES[name]
    if (name, kind) == ("bernoulli", "nonnegative"):  # with both signs there would be no minimum
        odds = np.exp(3 * model_of([(factor > 0) * 0.8 + 0.2 for factor in truth]))
        x = (rng.random(x.shape) < odds / (1 + odds)).astype(float)
        loss = ascpd.losses.Bernoulli(base_rate=0.5)
    options = {"constraint": "nonnegative"} if kind == "nonnegative" else {}
    if kind == "holes":
        x[rng.random(x.shape) < 0.2] = np.nan
    if kind == "weights":
        weights = options["entry_weights"] = rng.gamma(2, 1, x.shape)
    result = fit(x, loss=loss, tol=1e-14, shrinkage=0, **options)
    assert result.converged
    assert result.objective == pytest.approx(value_of(name, x, result, weights), rel=1e-10)
    assert result.objective == result.history[-1].objective
    assert not result.estimated
    factors = [factor * result.weights ** (1 / 3) for factor in result.factors]
    for mode, factor in enumerate(factors):
        slope = gradient(name, x, factors, mode, weights)
        size = np.abs(gradient(name, x, [f / 2 for f in factors], mode, weights)).max()
        if name == "poisson" or kind == "nonnegative":
            assert factor.min() >= 0
            slope = np.minimum(slope, size * factor)
        assert np.abs(slope).max() < 1e-4 * size


@pytest.mark.parametrize("name", ["poisson", "bernoulli", "huber"])
@pytest.mark.parametrize("seed", range(2))
def test_the_minimum_is_pyttbs(name, seed):
    ttb = pytest.importorskip("pyttb")
    from pyttb.gcp import fg_setup, handles, optimizers

    x, truth = planted(name, (16, 14, 12), seed=seed, size=2)
    kind = {"poisson": "POISSON", "bernoulli": "BERNOULLI_LOGIT", "huber": "HUBER"}[name]
    tensor = ttb.tensor(x)
    objective = fg_setup.setup(handles.Objectives[kind], None, 0.25 if name == "huber" else None)
    solver = optimizers.LBFGSB(maxiter=2000, factr=10, pgtol=1e-9)
    start = ttb.ktensor([factor.copy(order="F") for factor in truth])
    theirs = ttb.gcp_opt(tensor, 2, objective, solver, init=start, printitn=0)[0]
    wanted = total(name, x, theirs.full().data)
    assert fit(x, loss=LOSSES[name]).objective == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("form", ["dense", "list", "broadcast", "with a mask"])
def test_weights_of_0_and_1_are_a_mask(name, form):
    x, _ = planted(name, (50, 45, 40) if form == "list" else (14, 12, 10))
    rng = np.random.default_rng(0)
    seen = rng.random((14, 12, 1) if form == "broadcast" else x.shape) < 0.8
    other = rng.random(x.shape) < 0.9 if form == "with a mask" else None
    if form == "list":
        x = listed(np.where(rng.random(x.shape) < 0.1, x, np.nan), "missing")
    masked = fit(x, loss=name, mask=seen if other is None else seen & other)
    weighted = fit(x, loss=name, entry_weights=seen.astype(float), mask=other)
    assert weighted.objective == masked.objective
    np.testing.assert_array_equal(weighted.factors[0], masked.factors[0])


@pytest.mark.parametrize("name", LOSSES)
def test_a_weight_of_2_is_a_repeated_slice_and_0_a_hole(name):
    x, _ = planted(name, size=2)
    weights = np.ones((14, 1, 1))
    weights[3], weights[5] = 2, 0
    x[5] = 0 if name == "bernoulli" else 1e6
    options = {"loss": LOSSES[name], "shrinkage": 0, "tol": 1e-12}
    with pytest.warns(UserWarning, match="nothing is observed in mode 0 at index 5"):
        weighted = fit(x, entry_weights=weights, **options)
    repeated = fit(x[[*range(5), *range(6, 14), 3]], **options)
    assert weighted.objective == pytest.approx(repeated.objective, rel=1e-7)


CONSTRAINTS = [L1(2.0), Ridge(2.0), Smooth(5.0), Simplex(), Simplex("rows"), Box(0.2, 0.5)]
CONSTRAINTS += [L2Ball(0.5), Monotone(), Unimodal(), TopK(10)]


@pytest.mark.parametrize("name", ["poisson", "bernoulli", "huber"])
@pytest.mark.parametrize("constraint", CONSTRAINTS, ids=repr)
def test_constraints_hold_and_the_objective_is_exact(name, constraint):
    x, _ = planted(name, size=2)
    result = fit(x, loss=LOSSES[name], constraint={0: constraint}, max_iter=300)
    factor = result.factors[0]
    if constraint._is_penalty():
        assert result.objective > value_of(name, x, result)
    else:
        assert_feasible(factor, constraint)
        if not (name == "poisson" and isinstance(constraint, TopK)):  # which leaves rates of 0
            assert result.objective == pytest.approx(value_of(name, x, result), rel=1e-9)
    assert name != "poisson" or all(each.min() >= 0 for each in result.factors)
    assert result.objective <= result.history[0].objective * (1 + 1e-6)


@pytest.mark.parametrize("name", ["poisson", "bernoulli", "huber"])
@pytest.mark.parametrize(
    "penalty", [L1(1.5, nonnegative=True), Ridge(1.5, nonnegative=True)], ids=repr
)
def test_a_penalized_factor_is_scipys(name, penalty):
    x, truth = planted(name, size=2)
    start = [np.abs(truth[0]) + 0.1, *truth[1:]]

    def objective(flat):
        factors = [flat.reshape(14, 2), *truth[1:]]
        price, slope = (
            (1.5 * flat.sum(), 1.5) if isinstance(penalty, L1) else (1.5 * flat @ flat, 3 * flat)
        )
        return total(name, x, model_of(factors)) + price, gradient(
            name, x, factors, 0
        ).ravel() + slope

    wanted = optimize.minimize(
        objective, start[0].ravel(), jac=True, bounds=[(1e-12, None)] * 28, tol=1e-14
    )
    options = {"init": start, "fixed_modes": [1, 2], "constraint": {0: penalty}, "tol": 1e-13}
    assert fit(x, loss=LOSSES[name], **options).objective == pytest.approx(wanted.fun, rel=1e-6)


def test_poisson_finds_low_counts_better_than_least_squares():
    gains = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        truth = [rng.gamma(0.3, 1, (length, 4)) for length in (40, 35, 30)]
        x = rng.poisson(0.5 * model_of(truth))
        plain = fit(x, 4, constraint="nonnegative")
        gains.append(match(fit(x, 4, loss="poisson"), truth) - match(plain, truth))
    assert min(gains) > 0
    assert np.mean(gains) > 0.02


@pytest.mark.filterwarnings("ignore::ascpd.diagnostics.DegeneracyWarning")
@pytest.mark.parametrize("size", [300, 1e5])
@pytest.mark.parametrize("seed", range(3))
def test_huber_ignores_gross_outliers(size, seed):
    rng = np.random.default_rng(seed)
    truth = [rng.normal(size=(length, 4)) for length in (40, 35, 30)]
    x = model_of(truth) + 0.1 * rng.normal(size=(40, 35, 30))
    x += (rng.random(x.shape) < 0.05) * size * rng.normal(size=x.shape)
    result = fit(x, 4, loss="huber")
    assert match(result, truth) > 0.99
    assert match(fit(x, 4), truth) < 0.5
    assert result.loss.threshold == pytest.approx(1.345 * 0.1 * 1.06, rel=0.1)
    assert result.objective == pytest.approx(value_of("huber", x, result), rel=1e-10)


def test_huber_is_exact_where_there_is_no_noise_beside_the_outliers():
    _, truth = planted("huber", (20, 18, 16))
    clean = model_of(truth)
    x = clean + 50 * (np.random.default_rng(1).random(clean.shape) < 0.05)
    np.testing.assert_allclose(fit(x, loss="huber").to_tensor(), clean, atol=1e-5)


def test_counts_leave_a_start_that_has_zeros():
    x, truth = planted("poisson", size=5)
    start = [factor.copy() for factor in truth]
    start[0][:7, 0], start[1][2] = 0, 0
    best = fit(x, loss="poisson").objective
    assert fit(x, loss="poisson", init=start).objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("name", ["poisson", "huber"])
def test_the_start_of_the_lowest_objective_is_chosen(name):
    x, _ = planted(name, rank=6)
    ends = []

    def note(state):
        if state.iteration == 1:
            ends.append(None)
        ends[-1] = state.objective

    result = fit(x, 4, loss=LOSSES[name], n_starts=4, max_iter=3, callback=note)
    assert len(set(ends)) == 4
    assert result.objective == pytest.approx(min(ends), rel=1e-5)
