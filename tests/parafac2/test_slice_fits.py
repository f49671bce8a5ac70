"""What `parafac2` finds, and how a fit is steered."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import ascpd
from ascpd import constraints as c
from ascpd import parafac2
from helpers.slices import error_of, planted, rebuilt, recovery, reference, with_holes

undoubted = pytest.mark.filterwarnings("error")
lenient = pytest.mark.filterwarnings("ignore::UserWarning")


def spread(evolving):
    products = np.array([b.T @ b for b in evolving])
    return np.abs(products - products.mean(axis=0)).max()


def is_unimodal(column):
    peak, steps = column.argmax(), np.diff(column)
    return (steps[:peak] >= 0).all() and (steps[peak:] <= 0).all()


@pytest.mark.parametrize("holes", [0, 0.2])
@pytest.mark.parametrize("columns", [8, 40])
@undoubted
def test_it_ends_where_the_reference_does(holes, columns):
    slices, truth = planted(count=8, columns=columns, noise=0.1)
    slices = with_holes(slices, holes)
    wanted = reference(slices, truth, 1000)
    result = parafac2(slices, 3, random_state=0, tol=1e-10)
    assert result.relative_error == pytest.approx(error_of(slices, (1, wanted)), rel=1e-5)
    assert result.relative_error == pytest.approx(error_of(slices, result), rel=1e-9)
    assert recovery(result.factors, wanted) > 0.9999
    assert spread(result.factors[1]) < 1e-12


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("holes", [0, 0.3])
@pytest.mark.parametrize("kind", ["ragged", "drifting"])
@undoubted
def test_planted_models_are_recovered(kind, holes, seed):
    slices, truth = planted(kind, seed=seed)
    result = parafac2(with_holes(slices, holes), 3, random_state=seed)
    assert result.converged
    assert error_of(slices, result) < 1e-5
    assert recovery(result.factors, truth) > 0.9999
    for factor in (result.factors[0], result.factors[1][0], result.factors[2]):
        np.testing.assert_allclose(np.linalg.norm(factor, axis=0), 1)


@pytest.mark.parametrize("holes", [0, 0.2])
@pytest.mark.parametrize("shape", [c.NonNegative(), c.Unimodal(), c.Unimodal(nonnegative=True)])
@undoubted
def test_constraints_on_the_profiles_hold_exactly(shape, holes):
    slices, truth = planted("drifting", noise=0.1)
    slices = with_holes(slices, holes)
    result = parafac2(slices, 3, constraint={"evolving": shape}, random_state=0)
    evolving = result.factors[1]
    assert min(b.min() for b in evolving) >= 0 or shape == c.Unimodal()
    assert shape == c.NonNegative() or all(is_unimodal(column) for b in evolving for column in b.T)
    assert spread(evolving) < 2e-3
    assert recovery(result.factors, truth) > 0.99
    assert result.relative_error == pytest.approx(error_of(slices, result), rel=1e-9)
    assert result.relative_error < error_of(slices, (1, truth))


def test_an_absent_component_keeps_a_feasible_profile():
    _, (scores, evolving, shared) = planted("drifting")
    scores[[2, 5], [0, 1]] = 0
    result = parafac2(
        rebuilt(1, (scores, evolving, shared)), 3, constraint="nonnegative", random_state=0
    )
    assert result.relative_error < 1e-3
    assert min(b.min() for b in result.factors[1]) >= 0
    assert recovery(result.factors[::2], (scores, shared)) > 0.9999


@lenient
@pytest.mark.parametrize("evolving", [None, "nonnegative"])
@pytest.mark.parametrize("mode", [0, 2])
@pytest.mark.parametrize(
    "constraint",
    [
        *(c.Box(0, 0.4), c.Simplex(), c.Simplex(axis="rows"), c.L2Ball(0.5, nonnegative=True)),
        *(
            c.L1Ball(2, nonnegative=True),
            c.Monotone(nonnegative=True),
            c.Unimodal(nonnegative=True),
        ),
        *(c.TopK(6, nonnegative=True), c.Orthogonal(), c.Custom(lambda f, step: f.clip(0.01))),
        *(c.L1(0.05, nonnegative=True), c.Ridge(0.05), c.Smooth(0.05), c.GroupLasso(0.05)),
    ],
    ids=lambda each: type(each).__name__,
)
def test_every_constraint_works_on_the_other_modes(constraint, mode, evolving):
    slices = planted("drifting", count=7, columns=10, noise=0.05)[0]
    options = {"constraint": {mode: constraint, 1: evolving}, "max_iter": 150, "random_state": 0}
    if evolving and mode == 0 and not constraint._is_nonnegative():
        with pytest.raises(ValueError, match="needs nonnegative scores"):
            parafac2(slices, 3, **options)
        return
    result = parafac2(slices, 3, **options)
    factor = result.factors[mode]
    np.testing.assert_allclose(
        ascpd._native.apply_prox(constraint._spec(), factor, 0), factor, atol=1e-9
    )
    assert result.relative_error == pytest.approx(error_of(slices, result))
    assert result.relative_error < 0.6
    assert (
        min(b.min() for b in result.factors[1]) >= 0
        if evolving
        else spread(result.factors[1]) < 1e-9
    )


def test_scores_are_nonnegative_unless_the_constraint_names_them():
    slices = planted()[0]
    for constraint, name in [
        ({2: "nonnegative"}, "NonNegative"),
        ({"slice": None}, None),
        ("none", None),
    ]:
        described = parafac2(slices, 1, constraint=constraint).settings["constraint"][0]
        assert (described and described["name"]) == name


def test_free_scores_keep_the_signs_of_a_start():
    _, (scores, evolving, shared) = planted(rank=2)
    evolving = [b @ [[1, 0.5], [0, 1]] for b in evolving]
    scores[::3, 1] *= -1
    slices = rebuilt(1, (scores, evolving, shared))
    start = None, (np.sign(scores), evolving, shared)
    assert parafac2(slices, 2, constraint="none", init=start).relative_error < 1e-5


def test_components_may_differ_in_size_by_a_million():
    _, truth = planted(rank=2)
    slices = rebuilt(np.array([1, 1e-6]), truth)
    result = parafac2(slices, 2, init=(np.array([1, 1e-6]), truth), max_iter=20)
    assert spread(result.factors[1]) < 1e-12
    assert recovery(result.factors, truth) > 0.999


@pytest.mark.parametrize("scale", [1e-150, 1e-30, 1e40, 1e150])
def test_the_units_do_not_matter(scale):
    slices = with_holes(planted(noise=0.05)[0], 0.05)
    usual, scaled = (parafac2([x * s for x in slices], 3, random_state=0) for s in (1, scale))
    assert scaled.relative_error == pytest.approx(usual.relative_error, rel=1e-4)
    np.testing.assert_allclose(scaled.weights / scale, usual.weights, rtol=2e-2)
    np.testing.assert_allclose(
        scaled.project([x * scale for x in slices]), scaled.factors[0], atol=1e-3
    )


@pytest.mark.parametrize("constraint", [None, "nonnegative"])
@undoubted
def test_slices_may_be_shorter_than_the_rank(constraint):
    slices, truth = planted("drifting", noise=0.01)
    slices += [slices[0][30:31], slices[1][33:35]]
    with pytest.warns(UserWarning, match="fewer rows than components in slice 10, slice 11"):
        result = parafac2(slices, 3, constraint=constraint, random_state=0)
    assert [len(b) for b in result.factors[1][-2:]] == [1, 2]
    assert result.relative_error == pytest.approx(error_of(slices, result))
    assert recovery(result.factors[2:], truth[2:]) > 0.99


def test_sparse_slices_give_the_dense_fit():
    slices = with_holes([x * (x > 0.02) for x in planted("drifting", noise=0.01)[0]], 0.02)
    forms = sparse.csr_array, sparse.csc_matrix, sparse.coo_array, np.asarray
    mixed = [forms[k % 4](x) for k, x in enumerate(slices)]
    dense, listed = (parafac2(given, 3, random_state=0, tol=1e-9) for given in (slices, mixed))
    assert listed.relative_error == pytest.approx(dense.relative_error, rel=1e-5)
    assert listed.relative_error == pytest.approx(error_of(slices, listed))


@lenient
def test_sparse_slices_are_never_made_dense():
    rng = np.random.default_rng(0)
    places = [(np.arange(4000) % 2000, rng.integers(20_000, size=4000)) for _ in range(5)]
    slices = [sparse.csr_array((rng.random(4000), at), (2000, 20_000)) for at in places]
    tracemalloc.start()
    result = parafac2(slices, 2, max_iter=5, random_state=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.relative_error < 1
    assert peak < 2000 * 20_000  # an eighth of one dense slice


@undoubted
def test_rows_without_entries_are_left_out():
    slices = planted(noise=0.05)[0]
    padded = np.array(
        [np.pad(x, ((0, 40 - len(x)), (0, 0)), constant_values=np.nan) for x in slices]
    )
    plain, result = parafac2(slices, 3, random_state=0), parafac2(padded, 3, random_state=0)
    assert result.relative_error == pytest.approx(plain.relative_error)
    assert all(not b[len(x) :].any() for b, x in zip(result.factors[1], slices, strict=True))
    peaks = planted("drifting")[0]
    peaks[3][20] = np.nan
    with pytest.warns(UserWarning, match="rows in the middle of slice 3"):
        result = parafac2(peaks, 3, constraint={1: "unimodal"}, random_state=0)
    assert all(map(is_unimodal, result.factors[1][3].T))


@lenient
@pytest.mark.parametrize("constraint", [None, "nonnegative"])
@pytest.mark.parametrize(
    ("slices", "rank"),
    [
        ([np.zeros((4, 3))] * 3, 2),
        ([np.ones((1, 1))], 1),
        ([np.ones((1, 4))] * 2, 4),
        ([np.ones((30, 40))] * 4, 3),
        ([-np.ones((5, 3)), np.zeros((2, 3)), np.eye(3, dtype=bool)], 3),
        ([sparse.csr_array((5, 30))] * 3, 2),
    ],
)
def test_degenerate_slices_give_a_finite_model(slices, rank, constraint):
    result = parafac2(slices, rank, constraint=constraint, random_state=0)
    assert all(np.isfinite(np.vstack(factor)).all() for factor in result.factors)
    assert result.relative_error <= 1 + 1e-9
    assert np.isfinite(result.project(slices)).all()


@lenient
def test_doubts_are_warned_of_and_kept():
    slices = planted(noise=0.05)[0]
    with pytest.warns(UserWarning, match="fewer than 3 slices") as caught:
        result = parafac2(slices[:2], 2, random_state=0)
    assert result.doubts == tuple(str(warning.message) for warning in caught)
    with pytest.warns(UserWarning, match="nothing is observed in mode 2 .* at index 4"):
        parafac2([np.where(np.arange(24) == 4, np.nan, x) for x in slices], 3, random_state=0)
    with pytest.warns(UserWarning, match="cross-products differ"):
        parafac2(planted()[0], 3, constraint={1: "nonnegative"}, max_iter=5, random_state=0)


@pytest.mark.parametrize("constraint", [None, "nonnegative"])
def test_a_seed_fixes_the_result_whoever_watches(constraint, tmp_path):
    slices = with_holes(planted("drifting", noise=0.1)[0], 0.05)
    options = {"constraint": constraint, "n_starts": 3, "random_state": 5, "n_threads": 2}
    first, seen = parafac2(slices, 3, **options), []
    second = parafac2(slices, 3, callback=seen.append, checkpoint=tmp_path / "c.npz", **options)
    assert len(first.start_errors) == 3
    assert {state.start for state in seen} == {0, 1, 2}
    np.testing.assert_array_equal(np.vstack(first.factors[1]), np.vstack(second.factors[1]))
    assert error_of(slices, seen[-1].model()) == pytest.approx(first.relative_error)


def test_limits_end_the_fit(capsys):
    slices = planted(noise=0.1)[0]
    for reason, options in {
        "max_iter": {"max_iter": 3},
        "target_error": {"target_error": 0.2},
        "max_time": {"max_time": 0},
        "callback": {"callback": lambda state: state.iteration == 2},
    }.items():
        result = parafac2(slices, 3, random_state=0, progress=True, **options)
        assert result.stop_reason == reason
        assert result.relative_error == pytest.approx(error_of(slices, result))
    assert parafac2(slices, 3, max_iter=0).n_iter == 0
    assert parafac2(slices, 3, max_iter=90, tol=0).n_iter == 90
    assert "error" in capsys.readouterr().err


def test_only_a_parafac2_model_meets_a_target():
    slices = planted("drifting", noise=0.1)[0]
    result = parafac2(slices, 3, constraint="nonnegative", target_error=0.5, random_state=0)
    assert result.stop_reason == "target_error"
    assert spread(result.factors[1]) < 0.02


def test_ctrl_c_leaves_the_model_so_far():
    def interrupt(state):
        if state.iteration == 4:
            raise KeyboardInterrupt

    slices = planted(noise=0.1)[0]
    with pytest.raises(KeyboardInterrupt) as caught:
        parafac2(slices, 3, callback=interrupt, random_state=0)
    result = caught.value.result
    assert isinstance(result, ascpd.Parafac2Result)
    assert "interrupted" in result.doubts[0]
    assert result.relative_error == pytest.approx(error_of(slices, result))


@lenient
@pytest.mark.parametrize("holes", [0, 0.1])
@pytest.mark.parametrize("constraint", [None, "nonnegative"])
def test_a_fit_resumes_from_a_checkpoint_or_a_result(constraint, holes, tmp_path):
    slices = with_holes(planted("drifting", noise=0.1)[0], holes)
    options = {"constraint": constraint, "random_state": 0}
    whole = parafac2(slices, 3, **options)
    for stop in (3, whole.n_iter - 3):
        path = tmp_path / f"{stop}.npz"
        part = parafac2(slices, 3, max_iter=stop, checkpoint=path, **options)
        resumed = parafac2(slices, 3, checkpoint=path, **options)
        assert resumed.history[: stop - 1] == part.history[: stop - 1]
        for result in (resumed, parafac2(slices, 3, init=part, **options)):
            assert result.relative_error == pytest.approx(whole.relative_error, rel=1e-3)
    moved = [np.vstack([slices[0], slices[1][:1]]), slices[1][1:], *slices[2:]]
    with pytest.raises(ValueError, match="another tensor"):
        parafac2(moved, 3, checkpoint=path, **options)


@pytest.mark.parametrize("mode", [0, 2])
def test_a_fixed_mode_stays(mode):
    slices, truth = planted(noise=0.05)
    result = parafac2(slices, 3, init=(None, truth), fixed_modes=[mode], n_starts=2, random_state=0)
    np.testing.assert_array_equal(result.factors[mode], truth[mode])
    assert result.relative_error < error_of(slices, (1, truth))
