"""The dominant subspace of a sparse tensor's mode."""

import math

import numpy as np
import scipy.sparse

from ascpd._data.group import ALONE, Group
from ascpd._data.sparse.entries import Entries
from ascpd._model import repeats
from ascpd._util.regions import Shape

_SPARE_COLUMNS = 4
_ITERATIONS = 16
_CHUNK = 2**18  # products at a time
_PRODUCT_COST = 200  # for each entry, of a vector's with an unfolding and its transpose


def leading_directions(
    entries: Entries, shape: Shape, mode: int, count: int, group: Group, rng: np.random.Generator
) -> np.ndarray:
    """Roughly the leading left singular vectors of the unfolding.

    Holes count as zeros. With few entries observed, each one's product with itself would swamp the
    Gram matrix, so its diagonal is then left out.
    """
    others = shape[:mode] + shape[mode + 1 :]
    keys = repeats.keys_of(np.delete(entries.indices, mode, axis=1), others)
    fibers, fiber_of = np.unique(keys, return_inverse=True)
    unfolding = scipy.sparse.csr_array(
        (entries.values, (fiber_of, entries.indices[:, mode])), (len(fibers), shape[mode])
    )
    diagonal = np.bincount(entries.indices[:, mode], entries.values**2, shape[mode])
    product = rng.standard_normal((shape[mode], min(count + _SPARE_COLUMNS, shape[mode])))
    for _ in range(_ITERATIONS):
        basis = np.linalg.qr(product)[0]
        # A column at a time, since there may be as many fibers as entries.
        product = np.column_stack([unfolding.T @ (unfolding @ column) for column in basis.T])
        product -= entries.missing * diagonal[:, None] * basis
        group.add_up(product)
    rotation = np.linalg.eigh(basis.T @ product)[1][:, ::-1]
    return np.linalg.qr(product @ rotation[:, :count])[0]


def sketch(
    entries: Entries, shape: Shape, rank: int, rng: np.random.Generator
) -> tuple[np.ndarray, list[np.ndarray]]:
    """A core and its bases, from the observed entries. They are clipped, or each direction would
    lie on the few rows that hold the largest."""
    typical = math.sqrt(np.mean(entries.values**2)) or 1
    clipped = entries._replace(values=np.tanh(entries.values / typical))
    bases = [leading_directions(clipped, shape, m, rank, ALONE, rng) for m in range(len(shape))]
    widths = [basis.shape[1] for basis in bases]
    core, step = np.zeros((widths[0], math.prod(widths[1:]))), _CHUNK // math.prod(widths[1:]) + 1
    for first in range(0, len(clipped.values), step):
        indices, rest = (
            clipped.indices[first : first + step],
            clipped.values[first : first + step, None],
        )
        for mode in range(1, len(shape)):
            rest = (rest[:, :, None] * bases[mode][indices[:, mode], None]).reshape(len(rest), -1)
        core += bases[0][indices[:, 0]].T @ rest
    return core.reshape(widths) * (typical * math.prod(shape) / len(entries.values)), bases


def sketch_cost(listed: int, shape: Shape, rank: int) -> float:
    """In the units of `costs`."""
    subspaces = _PRODUCT_COST * _ITERATIONS * (rank + _SPARE_COLUMNS) * len(shape)
    return listed * (subspaces + (4.0 * rank + 100) * math.prod(min(rank, n) for n in shape[1:]))
