"""Plain NumPy references for what a fit promises."""

import itertools

import numpy as np
from scipy.optimize import linear_sum_assignment

from ascpd import constraints as c
from helpers.tensors import dense

METHODS = ["auto", "ascpd", "brascpd", "adacpd", "nals"]


def true_error(tensor, model, mask=True):
    """Relative over the observed entries, or absolute if they are all zero."""
    observed = mask & ~np.isnan(tensor)
    values = tensor[observed].astype(np.longdouble)
    residual = values - dense(*model)[observed]
    unit = np.abs(values).max()
    if unit == 0:
        return float(np.linalg.norm(residual))
    return float(np.linalg.norm(residual / unit) / np.linalg.norm(values / unit))


def match(found, truth):
    """The least product of cosines among matched components."""
    scores = 1
    for a, b in zip(found, truth, strict=True):
        a, b = (f / np.maximum(np.linalg.norm(f, axis=0), 1e-300) for f in (a, b))
        scores = scores * np.abs(a.T @ b)
    return scores[linear_sum_assignment(-scores)].min()


def assert_valid(result, tensor, mask=True):
    single = tensor.dtype.kind == "f" and tensor.dtype.itemsize == 4
    assert result.shape == tensor.shape
    for array in (result.weights, *result.factors):
        assert array.dtype == (np.float32 if single else np.float64)
        assert np.isfinite(array).all()
    assert all(np.isfinite(row.relative_error) for row in result.history)
    expected = true_error(tensor, result, mask)
    # Float64's rounding grows with the components, which may cancel one another.
    sizes = true_error(
        np.abs(tensor.astype(np.float64)),
        (-np.abs(result.weights), [np.abs(f) for f in result.factors]),
        mask,
    )
    np.testing.assert_allclose(
        result.relative_error, expected, 1e-6 if single else 1e-9, 2e-15 * sizes
    )
    assert result.converged == (result.stop_reason in ("tol", "target_error"))


def assert_feasible(factor, constraint):
    slack = 20 * np.finfo(factor.dtype).eps
    factor = factor.astype(np.float64)
    steps = np.diff(factor, axis=0)
    if isinstance(constraint, c.NonNegative | c.Simplex) or getattr(constraint, "nonnegative", 0):
        assert factor.min() >= 0
    match constraint:
        case c.Box(lower, upper):
            assert lower <= factor.min() <= factor.max() <= upper
        case c.Simplex(axis, total):
            np.testing.assert_allclose(factor.sum(axis=int(axis == "rows")), total, rtol=slack)
        case c.L1Ball(radius):
            assert np.abs(factor).sum(axis=0).max() <= radius
        case c.L2Ball(radius):
            assert np.linalg.norm(factor, axis=0).max() <= radius
        case c.TopK(k):
            axis = {"columns": 0, "rows": 1, "all": None}[constraint.axis]
            assert np.max(np.count_nonzero(factor, axis=axis)) <= k
        case c.Monotone(decreasing):
            assert (steps <= 0 if decreasing else steps >= 0).all()
        case c.Unimodal():
            for column in steps.T:
                assert all(a >= b for a, b in itertools.pairwise(np.sign(column[column != 0])))
        case c.Orthogonal():
            np.testing.assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=10 * slack)


def assert_same_bits(first, second):
    for a, b in zip(
        [first.weights, *first.factors], [second.weights, *second.factors], strict=True
    ):
        np.testing.assert_array_equal(a, b)
    assert first.relative_error == second.relative_error


def assert_same_fit(first, second):
    """The same bits, reached by the same path."""
    assert_same_bits(first, second)
    assert first.stop_reason == second.stop_reason
    assert first.start_errors == second.start_errors
    assert [row._replace(time=0) for row in first.history] == [
        row._replace(time=0) for row in second.history
    ]


def assert_same_model(found, expected, tolerance=1e-8):
    ours, theirs = dense(*found), dense(*expected)
    assert np.linalg.norm(ours - theirs) <= tolerance * np.linalg.norm(theirs)
