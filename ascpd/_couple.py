"""The entry point of coupled fits."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ascpd._coupled_result import CoupledResult
from ascpd._fit.arguments import Options
from ascpd._fit.coupled import fit_blocks
from ascpd._fit.driver import State
from ascpd._result import run_for
from ascpd.losses import Loss


def couple(
    blocks: Any,
    rank: int,
    *,
    block_weights: str | Mapping[str, float] | None = "equal",
    loss: str | Loss | Mapping[str, str | Loss] = "squared",
    entry_weights: Mapping[str, Any] | None = None,
    constraint: Any = None,
    init: Any = "random",
    mask: Mapping[str, Any] | None = None,
    fixed_modes: Iterable[str] = (),
    shrinkage: float | str = "auto",
    max_iter: int | None = None,
    tol: float | None = None,
    target_error: float | None = None,
    max_time: float | None = None,
    n_starts: int = 1,
    random_state: int | np.random.Generator | None = None,
    n_threads: int | None = None,
    progress: bool | None = None,
    callback: Callable[[State], bool | None] | None = None,
    memory_limit: float | str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> CoupledResult:
    """Fit CP models to several tensors at once, with one factor for all modes of the same name.

    Parameters
    ----------
    blocks
        An xarray ``Dataset``, or a dict of tensors by name. Each is anything that `decompose` takes
        and that has names for its modes, or a pair such as ``(("subject", "time"), array)``. Shared
        modes are matched by label, and a label that a block lacks is missing there, even if the
        block is sparse. Without labels they are matched by position.
    rank
        The number of components. Each block has its own weights on them.
    block_weights
        "equal" makes the blocks count equally, whatever their units and sizes: each is fitted as if
        it were divided by its norm. A dict gives the numbers by which their losses are multiplied,
        such as 1 / variance. A block that it leaves out has 1, as all have with None.
    loss
        One loss for all blocks, or a dict by block, in which "squared" is the default. All modes of
        a Poisson block are nonnegative. Huber's default threshold is that of the block's own fit.
    entry_weights, mask
        Dicts by block, of what `decompose` takes.
    constraint
        One constraint for all modes, or a dict by the modes' names.
    init
        "random", "svd", an earlier result, or a dict with a CP model for each block.
    fixed_modes
        The names of the modes whose factors stay as `init` gives them.
    shrinkage
        A weak penalty on the components' sizes, which keeps them from growing without bound where
        entries or samples are missing. "auto" applies it only there. Unless it is 0, a block with
        two or more modes of its own also drops the components that it needs only for noise.
    max_iter, tol, target_error, max_time, n_starts
        As in `decompose`.
    random_state, n_threads, progress, callback, memory_limit, checkpoint
        As in `decompose`. A callback's `model()` returns a (weights, factors) pair for each block.

    Returns
    -------
    CoupledResult
        It has `factors` and `coords` by the modes' names, and ``result[name]`` is a block's
        `CPResult`. They are float32 if all blocks are.

    Raises
    ------
    ValueError, TypeError
        For bad input, such as blocks that share no mode, or no label along one.
    KeyboardInterrupt
        On Ctrl-C, with the model so far as its `result` once an iteration has finished.
    """
    options = Options(
        loss=loss,
        entry_weights=entry_weights,
        constraint=constraint,
        init=init,
        fixed_modes=fixed_modes,
        shrinkage=shrinkage,
        max_iter=max_iter,
        tol=tol,
        target_error=target_error,
        max_time=max_time,
        n_starts=n_starts,
        random_state=random_state,
        n_threads=n_threads,
        progress=progress,
        callback=callback,
        memory_limit=memory_limit,
        checkpoint=checkpoint,
    )
    return run_for(lambda: fit_blocks(blocks, rank, mask, block_weights, options), CoupledResult)
