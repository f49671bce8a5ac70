"""The functions: TensorLy's signatures, and the problem that each one poses."""

from collections.abc import Callable, Sequence
from typing import Any

from ascpd._util.checks import whole_number
from ascpd.compat import _constraints
from ascpd.compat._fit import fit
from ascpd.compat._monitor import Monitor
from ascpd.compat._problem import read_problem
from ascpd.constraints import NonNegative


def parafac(
    tensor: Any,
    rank: int | float | str,
    n_iter_max: int = 100,
    init: Any = "svd",
    svd: Any = "truncated_svd",
    normalize_factors: bool = False,
    orthogonalise: bool | int = False,
    tol: float | None = 1e-8,
    random_state: Any = None,
    verbose: int = 0,
    return_errors: bool = False,
    sparsity: float | None = None,
    l2_reg: float = 0,
    mask: Any = None,
    cvg_criterion: str = "abs_rec_error",
    fixed_modes: Sequence[int] | None = None,
    svd_mask_repeats: int = 5,
    linesearch: bool = False,
    callback: Callable[[Any, float], Any] | None = None,
) -> Any:
    """Fit a CP model; return a CPTensor, or ``(CPTensor, errors)`` with `return_errors`.

    `l2_reg` adds ``l2_reg / 2 · ‖A‖²`` for each factor to ``½‖X − X̂‖²``. ``callback(cp_tensor,
    error)`` sees the start and every iteration, and stops the fit by returning True. With
    `sparsity`, a share or a number of entries, the model is ``(CPTensor, largest residuals)``.
    """
    problem = read_problem(tensor, rank, n_iter_max, init, random_state, fixed_modes, mask)
    constraints = [_constraints.ridge(l2_reg)] * len(problem.shape)
    monitor = Monitor(tol, cvg_criterion, verbose)
    return fit(
        problem,
        constraints,
        monitor,
        normalize_factors=normalize_factors,
        return_errors=return_errors,
        callback=callback,
        sparsity=sparsity,
    )


def non_negative_parafac(
    tensor: Any,
    rank: int | float | str,
    n_iter_max: int = 100,
    init: Any = "svd",
    svd: Any = "truncated_svd",
    tol: float | None = 1e-6,
    random_state: Any = None,
    verbose: int = 0,
    normalize_factors: bool = False,
    return_errors: bool = False,
    mask: Any = None,
    cvg_criterion: str = "abs_rec_error",
    fixed_modes: Sequence[int] | None = None,
) -> Any:
    """Fit a CP model with nonnegative factors, and return what `parafac` does."""
    problem = read_problem(tensor, rank, n_iter_max, init, random_state, fixed_modes, mask)
    monitor = Monitor(tol, cvg_criterion, verbose)
    constraints = [NonNegative()] * len(problem.shape)
    return fit(
        problem,
        constraints,
        monitor,
        normalize_factors=normalize_factors,
        return_errors=return_errors,
    )


def non_negative_parafac_hals(
    tensor: Any,
    rank: int | float | str,
    n_iter_max: int = 100,
    init: Any = "svd",
    svd: Any = "truncated_svd",
    tol: float | None = 1e-7,
    random_state: Any = None,
    sparsity_coefficients: Any = None,
    fixed_modes: Sequence[int] | None = None,
    nn_modes: Any = "all",
    exact: bool = False,
    normalize_factors: bool = False,
    verbose: bool = False,
    return_errors: bool = False,
    cvg_criterion: str = "abs_rec_error",
) -> Any:
    """Fit a CP model that is nonnegative in `nn_modes`, and return what `parafac` does.

    `sparsity_coefficients` are the strengths of L1 penalties on those modes: one for all, or a
    number or None for each mode.
    """
    problem = read_problem(tensor, rank, n_iter_max, init, random_state, fixed_modes)
    constraints = _constraints.sparse_nonnegative(problem, nn_modes, sparsity_coefficients)
    monitor = Monitor(tol, cvg_criterion, verbose)
    return fit(
        problem,
        constraints,
        monitor,
        normalize_factors=normalize_factors,
        return_errors=return_errors,
    )


def constrained_parafac(
    tensor: Any,
    rank: int | float | str,
    n_iter_max: int = 100,
    n_iter_max_inner: int = 10,
    init: Any = "svd",
    svd: Any = "truncated_svd",
    tol_outer: float | None = 1e-8,
    tol_inner: float = 1e-6,
    random_state: Any = None,
    verbose: int = 0,
    return_errors: bool = False,
    cvg_criterion: str = "abs_rec_error",
    fixed_modes: Sequence[int] | None = None,
    non_negative: Any = None,
    l1_reg: Any = None,
    group_lasso: Any = None,
    l2_reg: Any = None,
    l2_square_reg: Any = None,
    unimodality: Any = None,
    normalize: Any = None,
    simplex: Any = None,
    normalized_sparsity: Any = None,
    soft_sparsity: Any = None,
    smoothness: Any = None,
    monotonicity: Any = None,
    hard_sparsity: Any = None,
) -> Any:
    """Fit a CP model with at most one constraint per mode, and return what `parafac` does.

    Each constraint takes a value for all modes, a list with one for each, or ``{mode: value}``.
    A penalty's value is its strength in the objective of `ascpd.constraints`. TensorLy scales it
    by the size of the other factors, so the two agree only where those have unit columns.
    """
    problem = read_problem(tensor, rank, n_iter_max, init, random_state, fixed_modes)
    constraints = _constraints.from_keywords(
        problem,
        non_negative=non_negative,
        l1_reg=l1_reg,
        group_lasso=group_lasso,
        l2_reg=l2_reg,
        l2_square_reg=l2_square_reg,
        unimodality=unimodality,
        normalize=normalize,
        simplex=simplex,
        normalized_sparsity=normalized_sparsity,
        soft_sparsity=soft_sparsity,
        smoothness=smoothness,
        monotonicity=monotonicity,
        hard_sparsity=hard_sparsity,
    )
    monitor = Monitor(tol_outer, cvg_criterion, verbose, "tol_outer")
    return fit(problem, constraints, monitor, return_errors=return_errors)


def randomised_parafac(
    tensor: Any,
    rank: int | float | str,
    n_samples: int,
    n_iter_max: int = 100,
    init: Any = "random",
    svd: Any = "truncated_svd",
    tol: float | None = 1e-8,
    max_stagnation: int = 20,
    random_state: Any = None,
    verbose: int = 0,
    callback: Callable[..., Any] | None = None,
    sampling: str = "leverage",
    n_samples_fit: int | None = 2**14,
) -> Any:
    """Fit a CP model, and return a CPTensor.

    The default solver decides for itself when to sample fibers, so the arguments about sampling
    are only checked. `callback` gets the start alone, and then ``(cp_tensor, error)``.
    """
    problem = read_problem(tensor, rank, n_iter_max, init, random_state, None)
    whole_number(n_samples, "n_samples", whole_number(problem.rank, "rank", 1))
    if sampling not in ("leverage", "uniform"):
        raise ValueError(f"sampling must be 'leverage' or 'uniform', got {sampling!r}")
    if n_samples_fit is not None:
        whole_number(n_samples_fit, "n_samples_fit", 1)
    monitor = Monitor(tol, "abs_rec_error", verbose)
    constraints = [None] * len(problem.shape)
    return fit(problem, constraints, monitor, callback=callback, start_has_error=False)
