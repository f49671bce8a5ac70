"""A tensor's projection onto the tangent space at a Tucker model, which takes one read.

A core holds the tensor projected onto every basis. A tangent also holds, for each mode, the tensor
projected onto the bases of the other modes. So it has the true error of a model whose factors all
lie in their bases but one, and the true gradient of a model that lies in them all. What it lacks is
of second order in the distance from the bases, and any number of sweeps can run on it.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ascpd import _native
from ascpd._data import costs
from ascpd._data.compression import mode_products
from ascpd._data.compression.mode_products import Bases
from ascpd._data.compression.subspace import basis_around, dominant_subspace
from ascpd._data.dense.stored import StoredTensor
from ascpd._inputs.blocks import Block, memory_order

_FACTOR_COPIES = 16  # that the bases, and a second descent with its source, add to a fit's


@dataclass
class Tangent:
    """The sum of `terms`, mapped back by `bases`, stands in for `tensor`. There is a term for each
    basis, in which that mode is whole, and a last one that takes out their surplus of cores."""

    tensor: StoredTensor
    terms: list[StoredTensor]
    bases: Bases
    energy: float

    def sweep_cost(self, rank: int) -> float:
        passes = sum(costs.contraction(term.shape, rank) for term in self.terms)
        return 2 * passes + costs.updates(self.tensor.shape, rank)  # they are in float64

    def sweep_source(self) -> _native.SweepSource:
        terms, room = [term.native for term in self.terms], self.tensor.shared_memory / 8
        bases = mode_products.by_mode(self.bases, self.tensor.shape)
        return _native.TangentSource(terms, bases, self.energy, room)

    def at(self, factors: Sequence[np.ndarray], single: bool) -> tuple["Tangent", float]:
        """Read the tensor once, for a tangent whose bases hold that model, and for the model's
        `squared_error`, which the tensor remembers."""
        sums = _Sums(self.tensor, {mode: basis_around(factors[mode]) for mode in self.bases})
        squared_error = self.tensor.squared_error(factors, single, sums.add)
        tangent = sums.result()
        # Float32's rounding of the terms would show in the error, so the model's is pinned.
        gram, mttkrp, *_ = tangent.sweep_source().equations(0, list(factors))
        tangent.energy = squared_error + float(np.vdot(2 * mttkrp - factors[0] @ gram, factors[0]))
        return tangent, squared_error

    def tucker(self, rng: np.random.Generator) -> tuple[StoredTensor, Bases]:
        """A scanned core, and its bases. They are better than the tangent's own, since each comes
        from all the mode's fibers, and the other bases have shed much of their noise."""
        memory, gain, bases = self.tensor.shared_memory // 4, self.tensor.native.single_gain, {}
        for (mode, old), term in zip(self.bases.items(), self.terms[:-1], strict=True):
            others = self.bases.keys() - {mode}
            bases[mode] = dominant_subspace(
                term, None, mode, old.shape[1], memory, rng, others
            ).basis
        turns = {mode: self.bases[mode].T @ basis for mode, basis in bases.items()}
        maps = [*({**turns, mode: basis} for mode, basis in bases.items()), turns]
        values = sum(_projected(*pair, gain) for pair in zip(self.terms, maps, strict=True))
        return _held(self.tensor, np.ascontiguousarray(values), gain), bases


def tangent_fits(data: StoredTensor, modes: Collection[int], width: int) -> bool:
    """Whether the core's tangent and a later one leave room for the products that make them."""
    core = math.prod(width if m in modes else length for m, length in enumerate(data.shape))
    size = 4 * core * (1 + sum(data.shape[mode] for mode in modes) / width)
    copies = _FACTOR_COPIES * 8 * width * sum(data.shape)
    return len(modes) > 1 and 3 * size + copies <= 0.8 * data.shared_memory


def read_tangent(data: StoredTensor, bases: Bases) -> Tangent:
    """In a pass of its own."""
    sums = _Sums(data, bases)
    for block in data.blocks():
        sums.add(block)
    return sums.result()


class _Sums:
    """Adds up a tangent from the blocks of a pass."""

    def __init__(self, data: StoredTensor, bases: Bases) -> None:
        self._data, self._gain = data, data.native.single_gain
        self._bases = mode_products.longest_first(bases, data.block_shape)
        self._sums = {}
        for mode in bases:
            others = {other: basis for other, basis in self._bases.items() if other != mode}
            self._sums[mode] = mode_products.room_for_product(data.shape, data.order, others)

    def add(self, block: Block) -> None:
        """Two contractions of the block serve any number of modes."""
        data = self._data
        for piece in mode_products.pieces(data, [block], data.shared_memory):
            left, units = dict(self._bases), (data.scale, self._gain)
            for mode, basis in self._bases.items():
                del left[mode]
                term = mode_products.contract(piece, left, *units)[0]
                self._sums[mode][term.region] += term.values
                del term
                if left:
                    piece = mode_products.contract(piece, {mode: basis}, *units)[0]
                    units = (1, 1)

    def result(self) -> Tangent:
        """Once all blocks have been added. Every process gets the whole of it."""
        data, terms = self._data, []
        bases = {mode: self._bases[mode] for mode in sorted(self._bases)}
        for mode in bases:
            values = self._sums.pop(mode)
            if data.group.size > 1:  # whose layouts may differ
                values = np.ascontiguousarray(values)
                data.group.add_up_single(values)
            terms.append(_held(data, values, self._gain))
        first = min(bases)
        core = _projected(terms[0], {first: bases[first]}, self._gain)
        terms.append(_held(data, core * np.float32(1 - len(terms)), self._gain))
        return Tangent(data, terms, bases, data.energy)


def _projected(term: StoredTensor, bases: Bases, gain: float) -> np.ndarray:
    return mode_products.project(term, None, bases, gain, term.memory)[0]


def _held(data: StoredTensor, values: np.ndarray, gain: float) -> StoredTensor:
    """Entries times `gain` as a scanned tensor, which each process holds on its own."""
    block = Block((0,) * values.ndim, values)
    tensor = StoredTensor(block, memory_order(values), data.shared_memory)
    tensor.native.scale = 1 / gain
    tensor.scan()
    return tensor
