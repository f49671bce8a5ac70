"""The entry point of PARAFAC2."""

import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ascpd._fit.driver import State
from ascpd._fit.parafac2 import fit_slices
from ascpd._inputs.slices import interpret_slices
from ascpd._parafac2_result import Parafac2Result, as_result


def parafac2(
    slices: Any,
    rank: int,
    *,
    constraint: Any = None,
    init: Any = "svd",
    mask: Any = None,
    fixed_modes: Iterable[int | str] = (),
    max_iter: int | None = None,
    tol: float | None = None,
    target_error: float | None = None,
    max_time: float | None = None,
    n_starts: int = 1,
    random_state: int | np.random.Generator | None = None,
    n_threads: int | None = None,
    progress: bool | None = None,
    callback: Callable[[State], bool | None] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **others: Any,
) -> Parafac2Result:
    """Fit a PARAFAC2 model to matrices whose profiles drift, or whose rows differ in number.

    Slice k is modelled as ``evolving[k] * weights * scores[k] @ shared.T``. Each slice has its own
    evolving factor, but ``evolving[k].T @ evolving[k]`` is the same for all.

    Parameters
    ----------
    slices
        A list or a dict of matrices with the same columns: arrays, DataFrames, sparse matrices or
        files. Or a folder of files, a three-way tensor whose first mode runs over the slices, or
        a long table from `ascpd.from_table`. Columns are matched by label, and each slice keeps
        its own row labels. They are never changed.
    rank
        The number of components, which is at most the number of columns.
    constraint
        As in `ascpd.decompose`, for the modes "slice", "evolving" and "shared". Their numbers or
        the data's own names serve too. The scores are nonnegative unless it says otherwise. The
        evolving mode takes `NonNegative`, `Unimodal`, `Monotone` and `TopK`, slice by slice.
    init
        "svd" (the leading directions of the columns), "random", or a model of these slices: an
        earlier result, a CP result, (weights, factors), or TensorLy's ``Parafac2Tensor``.
    mask
        For each slice, a matrix that is True where it is observed. NaN and masked entries are
        missing too. A row in which nothing is observed is left out of the fit.
    fixed_modes
        "slice" or "shared", to keep that factor as `init` gives it.
    max_iter, tol, target_error, max_time, n_starts
        As in `ascpd.decompose`. An iteration is one sweep over the slices, or up to 20 over their
        compressed form.
    random_state, n_threads, progress, callback, checkpoint
        As in `ascpd.decompose`.
    **others
        The other keywords of `ascpd.decompose` are refused, unless they have their defaults.

    Returns
    -------
    Parafac2Result
        It unpacks as ``weights, (scores, evolving, shared)``.

    Raises
    ------
    ValueError, TypeError
        For bad input.
    KeyboardInterrupt
        On Ctrl-C, with the model so far as its `result` once an iteration has finished.

    References
    ----------
    H. A. L. Kiers, J. M. F. ten Berge and R. Bro, "PARAFAC2 - Part I. A direct fitting algorithm
    for the PARAFAC2 model", Journal of Chemometrics 13, 1999.
    """
    keywords = {
        "constraint": constraint,
        "init": init,
        "fixed_modes": fixed_modes,
        "max_iter": max_iter,
        "tol": tol,
        "target_error": target_error,
        "max_time": max_time,
        "n_starts": n_starts,
        "random_state": random_state,
        "n_threads": n_threads,
        "progress": progress,
        "callback": callback,
        "checkpoint": checkpoint,
    }
    return as_result(lambda: fit_slices(interpret_slices(slices, mask), rank, keywords | others))
