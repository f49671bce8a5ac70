"""The dominant subspace of a mode, from a sample of its fibers."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ascpd import _native
from ascpd._data import costs
from ascpd._data.dense.stored import StoredTensor
from ascpd._data.group import ALONE, Group
from ascpd._inputs.blocks import Block
from ascpd._model.similarity import unit_columns

# A basis from B fibers costs the fit about width / B of its squared error.
_FIBERS_PER_COLUMN = (200, 1000)
_RUN = 16  # neighbouring fibers in a cache line
_LEAST_RUNS = 64
_ROUGH_ITERATIONS = 2
_ROUGH_FIBERS = 32  # for each column, at least
_ROUGH_SHARE = 1 / 8  # of the fibers
_MEAN_FIBERS = 512


class Subspace(NamedTuple):
    """Orthonormal columns, and the share of the sample's energy in each, largest first."""

    basis: np.ndarray
    shares: np.ndarray


def dominant_subspace(
    data: StoredTensor,
    fill: list[np.ndarray] | None,
    mode: int,
    width: int,
    memory: int,
    rng: np.random.Generator,
    compressed: Collection[int] = (),
) -> Subspace:
    """The leading left singular vectors of the mode's unfolding. Holes take `fill`, or 0.

    The slices of `compressed` modes differ greatly in size, so all of them are sampled alike.
    """
    length = data.shape[mode]
    start = _start(length, width, rng)  # drawn first, so that every process has the same
    least, most = (width * fibers for fibers in _FIBERS_PER_COLUMN)
    population = data.size // length
    count = min(max(least, min(most, population // 8)), population)
    local_count = math.ceil(count * math.prod(data.local_shape) / data.size)
    affordable = max(memory // (costs.padded(length) * (16 if data.stream else 4)), 1)
    own = _own(data, rng)

    def read(count: int, fibers: np.ndarray | None = None) -> np.ndarray:
        fibers, sample = _sample(data, mode, count, own, fibers)
        if data.has_holes:
            _fill_holes(data, fill or [np.zeros((n, 1)) for n in data.shape], mode, fibers, sample)
        return sample

    batches = [partial(read, min(local_count, affordable))]
    if local_count and not data.stream:  # what would not fit at once can be gathered again
        fibers = _runs(data, mode, local_count, compressed, own)
        parts = np.array_split(fibers, math.ceil(local_count / affordable))
        batches = [partial(read, len(part), part) for part in parts]
    return _subspace(_Sample(data.group, batches, length), width, start)


def subspace_of_fibers(
    sample: np.ndarray, length: int, width: int, rng: np.random.Generator
) -> Subspace:
    """The same from fibers that every process has, as padded float32 rows in random order."""
    return _subspace(_Sample(ALONE, [lambda: sample], length), width, _start(length, width, rng))


def basis_around(factor: np.ndarray) -> np.ndarray:
    """Orthonormal columns, as many as the kernels work on, whose span holds the factor's."""
    rank = factor.shape[1]
    return _orthonormal(np.pad(factor.astype(np.float64), [(0, 0), (0, costs.padded(rank) - rank)]))


def _start(length: int, width: int, rng: np.random.Generator) -> np.ndarray | None:
    """For subspace iteration; None if the whole covariance matrix is cheaper."""
    return None if length <= 2.5 * width + 64 else rng.standard_normal((length, width), np.float32)


class _Sample:
    """Fibers of all processes, of which it holds one of the `batches` at a time."""

    def __init__(
        self, group: Group, batches: Sequence[Callable[[], np.ndarray]], length: int
    ) -> None:
        self._group, self._batches, self._length = group, batches, length
        self._held: dict[int, np.ndarray] = {}

    def covariance(self, directions: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """That matrix, or its product with `directions`; and the energy."""
        product = np.zeros((self._length, self._length) if directions is None else directions.shape)
        energy = np.zeros(1)
        for number in range(len(self._batches)):
            product += _native.covariance(self._batch(number), self._length, directions)
            energy += _energy(self._batch(number))
        self._group.add_up(product)
        self._group.add_up(energy)
        return product, energy[0] or 1

    def rough_product(self, directions: np.ndarray) -> np.ndarray:
        """The same product from a share of the fibers, which is never a handful."""
        product, taken = np.zeros(directions.shape), 0
        share = math.ceil(_ROUGH_SHARE * len(self._batch(0)) * len(self._batches))
        wanted = max(share, _ROUGH_FIBERS * directions.shape[1])
        for number in range(len(self._batches)):
            if taken < wanted:
                product += _native.covariance(
                    self._batch(number)[: wanted - taken], self._length, directions
                )
                taken += len(self._batch(number))
        self._group.add_up(product)
        return product

    def _batch(self, number: int) -> np.ndarray:
        if number not in self._held:
            self._held.clear()
            self._held[number] = self._batches[number]()
        return self._held[number]


def _subspace(sample: _Sample, width: int, basis: np.ndarray | None) -> Subspace:
    """Subspace iteration from `basis`, or without one the eigenvectors of the covariance matrix."""
    if basis is None:
        matrix, total = sample.covariance()
        energies, basis = _descending_eigh(matrix)
        return Subspace(basis[:, :width], energies[:width] / total)
    for _ in range(_ROUGH_ITERATIONS):
        basis = _orthonormal(sample.rough_product(basis))
    product, total = sample.covariance(basis)
    energies, rotation = _descending_eigh(basis.T @ product)
    return Subspace(_orthonormal(product @ rotation), energies / total)


def _energy(sample: np.ndarray) -> float:
    if sample.size == 0:
        return 0.0
    tensor = _native.Tensor(sample.shape, sample.shape, [0, 1], [])
    return tensor.summarize(Block((0, 0), sample))[0]


def _descending_eigh(symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = scipy.linalg.eigh(symmetric, driver="evd", check_finite=False)
    return np.maximum(values[::-1], 0), vectors[:, ::-1]


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    return scipy.linalg.qr(columns, mode="economic", check_finite=False)[0]


def _own(data: StoredTensor, rng: np.random.Generator) -> np.random.Generator:
    return np.random.default_rng([int(rng.integers(2**62)), data.group.member])


def _sample(
    data: StoredTensor,
    mode: int,
    count: int,
    own: np.random.Generator,
    fibers: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """About `count` of this process's fibers in random order, or those given: their indices, and
    their entries as padded float32 rows."""
    length, gain = data.shape[mode], data.native.single_gain
    if count == 0:
        return np.empty((0, len(data.shape)), int), np.empty((0, costs.padded(length)), np.float32)
    if data.stream:
        fibers, values = data.stream.sample(mode, count, own)
        sample = np.zeros((count, costs.padded(length)), np.float32)
        np.multiply(values, gain * data.scale, out=sample[:, :length], casting="same_kind")
        return fibers + data.origin, sample
    (block,) = data.blocks()
    fibers = (_runs(data, mode, count, (), own) if fibers is None else fibers) + data.origin
    return fibers, data.native.gather(block, mode, fibers, gain)


def _fill_holes(
    data: StoredTensor, fill: list[np.ndarray], mode: int, fibers: np.ndarray, sample: np.ndarray
) -> None:
    sizes, units = unit_columns(fill)
    others = [unit.astype(np.float32)[fibers[:, m]] for m, unit in enumerate(units) if m != mode]
    right = (units[mode] * sizes * data.native.single_gain).T
    _native.fill_fibers(reduce(np.multiply, others), right, sample)


def _runs(
    data: StoredTensor,
    mode: int,
    count: int,
    whole_modes: Collection[int],
    rng: np.random.Generator,
) -> np.ndarray:
    """Fibers in runs: along the fastest mode, to use whole cache lines, and along `whole_modes`."""
    shape, fastest = np.array(data.local_shape), data.order[-1]
    run = np.ones_like(shape)
    run[fastest] = min(_RUN, shape[fastest])
    run[list(whole_modes)] = shape[list(whole_modes)]
    run[mode] = 1
    grid = -(-shape // run)
    population, share = int(grid.prod() // grid[mode]), count * shape[mode] / shape.prod()
    runs = min(max(math.ceil(share * population), _LEAST_RUNS), population)
    corners = _native.draw_fibers(grid, mode, runs, int(rng.integers(2**62))) * run
    if run.prod() == 1:
        return corners[rng.permutation(runs)]
    within = np.indices(run[data.order].tolist()).reshape(len(run), -1)[np.argsort(data.order)].T
    fibers = (corners[rng.permutation(runs), None] + within).reshape(-1, len(run))
    return (
        fibers
        if shape[fastest] % run[fastest] == 0
        else fibers[fibers[:, fastest] < shape[fastest]]
    )


def mean_fiber_model(data: StoredTensor, rng: np.random.Generator) -> list[np.ndarray]:
    """The rank-1 model in which every fiber of one mode is the mean of a few sampled ones."""
    shape = data.shape
    mode = next(mode for mode in reversed(data.sweep_order) if mode != data.group.axis)
    count = min(_MEAN_FIBERS, math.prod(data.local_shape) // shape[mode])
    sample = _sample(data, mode, count, _own(data, rng))[1][:, : shape[mode]]
    totals = np.array([np.nansum(sample, axis=0, dtype=float), (sample == sample).sum(axis=0)])
    data.group.add_up(totals.reshape(-1))
    profile = totals[0] / np.maximum(totals[1], 1) / data.native.single_gain
    return [profile[:, None] if m == mode else np.ones((n, 1)) for m, n in enumerate(shape)]


def is_as_expected(loss: float, expected: float) -> bool:
    """If more of the energy is lost, the sample missed something, such as a few bright fibers."""
    return expected < 1 and loss <= min(2 * expected + 1e-4, (1 + expected) / 2)
