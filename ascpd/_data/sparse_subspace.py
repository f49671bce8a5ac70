"""The dominant subspace of a sparse tensor's mode."""

import numpy as np
import scipy.sparse

from ascpd._data.entries import Entries
from ascpd._data.group import Group
from ascpd._model import repeats
from ascpd._util.regions import Shape

_SPARE_COLUMNS = 4
_ITERATIONS = 4


def leading_directions(
    entries: Entries, shape: Shape, mode: int, count: int, group: Group, rng: np.random.Generator
) -> np.ndarray:
    """Roughly the leading left singular vectors of the unfolding. Holes count as zeros."""
    others = shape[:mode] + shape[mode + 1 :]
    keys = repeats.keys_of(np.delete(entries.indices, mode, axis=1), others)
    fibers, fiber_of = np.unique(keys, return_inverse=True)
    unfolding = scipy.sparse.csr_array(
        (entries.values, (fiber_of, entries.indices[:, mode])), (len(fibers), shape[mode])
    )
    product = rng.standard_normal((shape[mode], min(count + _SPARE_COLUMNS, shape[mode])))
    for _ in range(_ITERATIONS):
        basis = np.linalg.qr(product)[0]
        # A column at a time, since there may be as many fibers as entries.
        product = np.column_stack([unfolding.T @ (unfolding @ column) for column in basis.T])
        group.add_up(product)
    return np.linalg.svd(product, full_matrices=False)[0][:, :count]
