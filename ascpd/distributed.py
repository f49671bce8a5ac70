"""Fits over several processes or machines, through MPI (the extra "mpi")."""

from typing import Any

from ascpd._fit import mpi
from ascpd._result import CPResult, as_result

__all__ = ["decompose"]


def decompose(
    local_slab: Any,
    rank: int,
    *,
    comm: Any = None,
    axis: int | str | None = 0,
    mask: Any = None,
    entry_weights: Any = None,
    **options: Any,
) -> CPResult:
    """Fit a tensor of which each process holds a slab. Every process calls it, and gets the model.

    Sweeps exchange only Gram matrices, MTTKRPs and a few numbers. But when the default method tries
    a whitened start, every process receives up to 2**22 entries: the whole tensor, or its
    compressed core. An error in one process is raised in all of them.

    Parameters
    ----------
    local_slab
        This process's part, in any form that `ascpd.decompose` takes. The tensor is the slabs
        joined along `axis` in the order of the processes; they may differ in length, or be empty.
    rank
        The number of components.
    comm
        An mpi4py communicator; by default ``COMM_WORLD``.
    axis
        The mode along which the tensor is split. With None, each process passes a sparse tensor of
        the whole shape, which lists that process's own entries, wherever they lie.
    mask
        True where this slab is observed.
    entry_weights
        The weights of this slab's entries, in its shape or with 1 for some lengths. Either every
        process gives them, or none does.
    **options
        As for `ascpd.decompose`, and the same in every process. `init` is for the whole tensor,
        `memory_limit` and `n_threads` are for each process, and the seed of the first process is
        used.
    """
    comm = mpi.world() if comm is None else comm
    options["entry_weights"] = entry_weights
    return as_result(lambda: mpi.decompose_slab(local_slab, rank, comm, axis, mask, **options))
