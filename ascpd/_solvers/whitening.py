"""A start from the whitened tensor, whose components are nearly orthogonal and equally strong.

An invertible map of a mode changes that factor and nothing else. So a tensor whose components are
alike or uneven, on which sweeps crawl and lose the weak ones, can be traded for an easy one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ascpd._data import Data
from ascpd._data.blocks import Block
from ascpd._model.reconstruct import dense
from ascpd._solvers import costs, gauge, starts
from ascpd._solvers.base import Problem
from ascpd._solvers.compression import Compression
from ascpd.constraints._plan import plan_constraints

LARGEST_SIZE = 2**22
_BYTES_PER_ENTRY = 32  # a float64 copy, an unfolding, a product and the model that fills holes
_RESOLUTION = 1e-15  # of a Gram matrix's eigenvalues, relative to the largest
_TOL = 1e-3
_TYPICAL_SWEEPS = 25


def can_whiten(problem: Problem, shape: Sequence[int]) -> bool:
    """Whether a tensor or core of that shape can give a useful start, and is small enough."""
    size, data = math.prod(shape), problem.data
    # A matrix's factors are known only up to a rotation, which would not respect their signs.
    unique = sum(length > 1 for length in shape) > 2
    return (
        problem.rank > 1
        and (unique or not any(problem.plan.nonnegative))
        and data.mostly_observed
        and size <= min(LARGEST_SIZE, min(data.group.gather(data.memory)) / 2 / _BYTES_PER_ENTRY)
    )


def whitening_cost(shape: Sequence[int], rank: int) -> float:
    """About what `whitened_start` takes."""
    lengths, cost = sorted(shape), 0.0
    for mode, length in enumerate(lengths):
        size = math.prod(lengths)
        side = min(length, size // length)
        lengths[mode] = min(side, rank)
        cost += 8.0 * size * (side + lengths[mode]) + costs.eigenvectors(side)
    cost += 16.0 * math.prod(lengths) * sum(lengths)
    return cost + _TYPICAL_SWEEPS * costs.sweep(lengths, rank)


def whitened_start(
    problem: Problem,
    tensor: Compression,
    factors: list[np.ndarray],
    rounds: int,
    fit: Callable[[Problem], list[np.ndarray]],
) -> list[np.ndarray]:
    """`factors` fill the holes. More `rounds` even out the components more, and raise the noise."""
    core, maps = _truncated(_entries(tensor.core, factors), problem.rank)
    if not core.any():
        return factors
    for _ in range(rounds):
        core = _whitened(core, maps)
    # Every process has the same core, but not the same threads and so not the same bits.
    found = fit(_plain_problem(problem, core))
    found = [transform @ factor for transform, factor in zip(maps, found, strict=True)]
    found = [b @ f if b.size else f for b, f in zip(tensor.bases, found, strict=True)]
    found = starts.without_unobserved(problem, problem.data.group.gather(found)[0])
    return gauge.constrain(problem, _signed(problem, found))


def _entries(data: Data, factors: list[np.ndarray]) -> np.ndarray:
    values = np.zeros(data.shape)
    for piece in data.pieces(values.size // 8 + 1024):
        values[piece.region] = piece.to_float() * data.scale
    data.group.add_up(values.reshape(-1))
    if data.has_holes:
        np.copyto(values, dense(np.ones(factors[0].shape[1]), factors), where=np.isnan(values))
    return values


def _truncated(values: np.ndarray, rank: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """The core and the bases of each mode's `rank` leading directions, short modes first."""
    bases = [np.empty(0)] * values.ndim
    for mode in sorted(range(values.ndim), key=values.shape.__getitem__):
        matrix = _unfolded(values, mode)
        if len(matrix) <= matrix.shape[1]:
            bases[mode] = np.linalg.eigh(matrix @ matrix.T)[1][:, -rank:]
        else:
            directions = np.linalg.eigh(matrix.T @ matrix)[1][:, ::-1][:, :rank]
            bases[mode] = np.linalg.qr(matrix @ directions)[0]
        values = _folded(bases[mode].T @ matrix, mode, values.shape)
    return values, bases


def _whitened(core: np.ndarray, maps: list[np.ndarray]) -> np.ndarray:
    """Each mode takes its share of the flattening, and `maps` take up what undoes it."""
    for mode in range(core.ndim):
        matrix = _unfolded(core, mode)
        energies, directions = np.linalg.eigh(matrix @ matrix.T)
        energies = np.maximum(energies, 0) + _RESOLUTION * energies[-1]
        sizes = energies ** (0.5 / core.ndim)
        core = _folded((directions / sizes).T @ matrix, mode, core.shape)
        maps[mode] = maps[mode] @ (directions * sizes)
    return core


def _unfolded(values: np.ndarray, mode: int) -> np.ndarray:
    return np.moveaxis(values, mode, 0).reshape(values.shape[mode], -1)


def _folded(matrix: np.ndarray, mode: int, shape: tuple[int, ...]) -> np.ndarray:
    return np.moveaxis(matrix.reshape(-1, *shape[:mode], *shape[mode + 1 :]), 0, mode)


def _plain_problem(problem: Problem, core: np.ndarray) -> Problem:
    block = Block((0,) * core.ndim, np.ascontiguousarray(core))
    data = Data(problem.data.team, block, range(core.ndim), problem.data.memory // 2)
    data.scan()
    plan = plan_constraints(None, core.shape, problem.rank)
    return replace(problem, data=data, plan=plan, tol=_TOL, target_error=None, cache={})


def _signed(problem: Problem, factors: list[np.ndarray]) -> list[np.ndarray]:
    """Turn the columns of nonnegative modes upright."""
    leans = np.array([(f * np.abs(f)).sum(axis=0) / ((f**2).sum(axis=0) + 1e-300) for f in factors])
    leans[~np.array(problem.plan.nonnegative)] = 0
    return [factor * sign for factor, sign in zip(factors, gauge.paired_signs(leans), strict=True)]
