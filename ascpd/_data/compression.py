"""A Tucker approximation, on whose small core most of the default's sweeps run.

A rank-R model spans at most R dimensions of each mode, so little is lost by projecting the long
modes onto subspaces slightly wider than that.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ascpd import _native
from ascpd._data import costs
from ascpd._data.blocks import Block, memory_order
from ascpd._data.stored import StoredTensor
from ascpd._data.subspace import dominant_subspace

_SPARE_COLUMNS = 4
_WORTHWHILE_WIDTH = 0.7  # of a mode's length
_WORTHWHILE_COST = 0.6  # of a full sweep
_CHEAP_COST = 0.4
_LEAST_CONTRACTION = 2e7  # below it, the set-up takes longer than the fit
_LARGEST_PIECE = 2**23


@dataclass
class Tucker:
    """The tensor is about core ×_n bases[n]; an empty basis leaves its mode as it is."""

    tensor: StoredTensor
    core: StoredTensor
    bases: list[np.ndarray]
    dropped: float  # the energy in directions that were cut from a steep spectrum

    @property
    def shape(self) -> tuple[int, ...]:
        return self.core.shape

    def sweep_cost(self, rank: int) -> float:
        return costs.sweep(self.tensor.shape, rank, self.shape)

    def sweep_source(self, rank: int, single: bool, *, may_copy: bool) -> _native.SweepSource:
        energy, room = self.tensor.energy, self.tensor.memory / 4
        return _native.CompressedSource(self.core.native, self.bases, energy, single, room)

    def small_form(self, factors: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
        return self.core.whole(), self.bases


class TuckerCompressor:
    """Which modes to compress, decided from sizes alone, alike in every process."""

    def __init__(self, data: StoredTensor, rank: int) -> None:
        self._data, self._rank = data, rank
        order, self._memory, self._share = _agreed(data)
        self._width = width = costs.padded(rank + _SPARE_COLUMNS)
        self._full_cost = costs.sweep(data.shape, rank)
        modes = [
            mode
            for mode in reversed(order)
            if mode != data.group.axis
            and min(width, data.shape[mode]) <= data.size // data.shape[mode]
        ]
        self._long_modes = [m for m in modes if width <= _WORTHWHILE_WIDTH * data.shape[m]]
        # These shrink only if their spectrum is steep, which must be cheap to find out.
        self._short_modes = [
            mode
            for mode in modes
            if mode not in self._long_modes
            and data.shape[mode] >= 32
            and costs.eigenvectors(data.shape[mode]) <= self._full_cost
        ]
        widths = dict.fromkeys(self._long_modes, width)
        # The core's share of the entries, which also tells how much work compressing is.
        self.core_share = math.prod(self._core_shape(widths)) / data.size
        self.may_pay = (
            not data.has_holes
            and data.energy > 0
            and costs.contraction(data.shape, rank) >= _LEAST_CONTRACTION
            and (self._relative_cost(widths) <= _WORTHWHILE_COST or bool(self._short_modes))
            and self._fits(widths)
        )

    def compress(self, allowance: float, rng: np.random.Generator) -> Tucker | None:
        """Compress mode after mode. Each may also drop directions worth `allowance` of energy.

        The first product reads the whole tensor. Later bases come from its small result, which
        has shed much of the noise. A product that would not fit waits for the next mode's.
        """
        current = self._data
        bases: dict[int, np.ndarray] = {}
        widths: dict[int, int] = {}
        waiting: dict[int, np.ndarray] = {}
        expected_loss = dropped = 0.0
        for mode in self._long_modes + self._short_modes:
            short = mode in self._short_modes
            if short and (allowance == 0 or self._relative_cost(widths) <= _CHEAP_COST):
                break
            most = min(self._width, current.shape[mode])
            done = bases.keys() - waiting.keys()
            basis, shares = dominant_subspace(current, mode, most, self._memory // 4, rng, done)
            left_out = np.cumsum(shares[::-1])[::-1] * current.energy
            width = max(costs.padded(int(np.count_nonzero(left_out >= allowance))), 8)
            # Only a steep spectrum is cut: in a flat one, the last directions are components too.
            steep = allowance > 0 and width <= _WORTHWHILE_WIDTH * most
            if short and not steep:
                continue
            widths[mode] = width if steep else most
            dropped += shares[widths[mode] :].sum() * current.energy
            waiting[mode] = bases[mode] = basis[:, : widths[mode]]
            expected_loss += 1 - shares[: widths[mode]].sum()
            if not self._fits(widths):
                continue
            gain = current.native.single_gain
            smaller = current.derived(_project(current, waiting, gain, self._memory), gain)
            smaller.scan()
            loss = 1 - smaller.energy / current.energy
            if expected_loss >= 1 or not loss <= min(
                2 * expected_loss + 1e-4, (1 + expected_loss) / 2
            ):
                return None  # the sample missed something, such as a few very bright fibers
            current, waiting, expected_loss = smaller, {}, 0.0
        if waiting or self._relative_cost(widths) > _WORTHWHILE_COST:
            return None
        none = np.empty((0, 0))
        return Tucker(
            self._data,
            current,
            [bases.get(mode, none) for mode in range(len(current.shape))],
            float(dropped),
        )

    def _core_shape(self, widths: dict[int, int]) -> list[int]:
        return [widths.get(mode, length) for mode, length in enumerate(self._data.shape)]

    def _relative_cost(self, widths: dict[int, int]) -> float:
        return costs.sweep(self._data.shape, self._rank, self._core_shape(widths)) / self._full_cost

    def _fits(self, widths: dict[int, int]) -> bool:
        return 4 * math.prod(self._core_shape(widths)) * self._share <= self._memory / 2.5


def _agreed(data: StoredTensor) -> tuple[list[int], int, float]:
    """The storage order, memory and largest share of the tensor that all processes plan by."""
    mine = (data.order, data.memory, math.prod(data.local_shape) / data.size)
    orders, memories, shares = zip(*data.group.gather(mine), strict=True)
    return orders[shares.index(max(shares))], min(memories), max(shares)


def _project(
    data: StoredTensor, bases: dict[int, np.ndarray], gain: float, memory: int
) -> np.ndarray:
    """This process's entries, times `gain`, contracted with each basis."""
    bases = {mode: basis.astype(np.float32) for mode, basis in bases.items()}
    if len(bases) == 1 and data.stream is None and 0 not in data.local_shape:
        (block,) = data.blocks()
        return _project_block(data.team, block, bases, gain * data.scale)

    order = [*(mode for mode in data.order if mode not in bases), *bases]
    shape = [bases[mode].shape[1] if mode in bases else data.local_shape[mode] for mode in order]
    total = np.zeros(shape, np.float32).transpose(np.argsort(order))
    for piece in data.pieces(min(_LARGEST_PIECE, memory // 32)):
        box = [
            slice(None) if mode in bases else slice(side.start - at, side.stop - at)
            for mode, (side, at) in enumerate(zip(piece.region, data.origin, strict=True))
        ]
        total[tuple(box)] += _project_block(data.team, piece, bases, gain * data.scale)
    return total


def _project_block(
    team: _native.Team, block: Block, bases: dict[int, np.ndarray], gain: float
) -> np.ndarray:
    values, box = block.values, block.region
    # The longest sides first, so that the intermediate results shrink.
    for mode in sorted(bases, key=lambda mode: -block.values.shape[mode]):
        order = memory_order(values)
        tensor = _native.Tensor(team, values.shape, values.shape, order, [])
        product = tensor.mode_product(
            Block((0,) * values.ndim, values), mode, bases[mode][box[mode]], gain
        )
        values = product.transpose(np.argsort([*(m for m in order if m != mode), mode]))
        gain = 1.0
    return values
