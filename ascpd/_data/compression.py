"""A Tucker approximation, on whose small core most of the default's sweeps run.

A rank-R model spans at most R dimensions of each mode, so little is lost by projecting the long
modes onto subspaces slightly wider than that.
"""

from __future__ import annotations

import math

import numpy as np

from ascpd import _native
from ascpd._data import costs
from ascpd._data.blocks import Block, memory_order
from ascpd._data.cores import Factors, FiberTucker, FilledTucker, Tucker
from ascpd._data.stored import StoredTensor
from ascpd._data.subspace import dominant_subspace, mean_fiber_model

_SPARE_COLUMNS = 4
_WORTHWHILE_WIDTH = 0.7  # of a mode's length
_WORTHWHILE_COST = 0.6  # of a full sweep
_CHEAP_COST = 0.4
_LEAST_CONTRACTION = 5e6  # below it, the set-up takes longer than the fit
_LARGEST_PIECE = 2**23


class TuckerCompressor:
    """Which modes to compress, decided from sizes alone, alike in every process."""

    def __init__(self, data: StoredTensor, rank: int, pattern: StoredTensor | None) -> None:
        """With the `pattern` of the missing fibers, only their modes are compressed."""
        self._data, self._rank, self._pattern = data, rank, pattern
        self._memory = data.shared_memory
        self._width = width = costs.padded(rank + _SPARE_COLUMNS)
        self._full_cost = costs.sweep(data.shape, rank)
        modes = [
            mode
            for mode in reversed(data.sweep_order)
            if mode != data.group.axis
            and (pattern is None or pattern.shape[mode] == 1)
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
            (data.mostly_observed or pattern is not None)
            and data.energy > 0
            and costs.contraction(data.shape, rank) >= _LEAST_CONTRACTION
            and (self._relative_cost(widths) <= _WORTHWHILE_COST or bool(self._short_modes))
            and self._fits(widths)
        )

    def compress(
        self, allowance: float, fill: Factors | None, rng: np.random.Generator
    ) -> Tucker | None:
        """Compress mode after mode. Each may also drop directions worth `allowance` of energy.

        The first product reads the whole tensor. Later bases come from its small result, which
        has shed much of the noise. A product that would not fit waits for the next mode's.
        """
        current, energy = self._data, self._data.energy
        if self._pattern:
            fill = None
        elif current.has_holes and fill is None:
            fill = mean_fiber_model(current, rng)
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
            basis, shares = dominant_subspace(
                current, fill, mode, most, self._memory // 4, rng, done
            )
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
            values, filled_energy = _project(current, fill, waiting, gain, self._memory)
            smaller, energy = current.derived(values, gain), energy + filled_energy
            smaller.scan()
            loss = 1 - smaller.energy / (current.energy + filled_energy)
            if expected_loss >= 1 or not loss <= min(
                2 * expected_loss + 1e-4, (1 + expected_loss) / 2
            ):
                return None  # the sample missed something, such as a few very bright fibers
            current, waiting, expected_loss = smaller, {}, 0.0
        if waiting or self._relative_cost(widths) > _WORTHWHILE_COST:
            return None
        all_bases = [bases.get(mode, np.empty((0, 0))) for mode in range(len(current.shape))]
        parts = self._data, current, all_bases, float(dropped), energy
        if self._pattern:
            return FiberTucker(*parts, self._pattern)
        return Tucker(*parts) if fill is None else FilledTucker(*parts, fill)

    def _core_shape(self, widths: dict[int, int]) -> list[int]:
        return [widths.get(mode, length) for mode, length in enumerate(self._data.shape)]

    def _relative_cost(self, widths: dict[int, int]) -> float:
        return costs.sweep(self._data.shape, self._rank, self._core_shape(widths)) / self._full_cost

    def _fits(self, widths: dict[int, int]) -> bool:
        entries = math.prod(self._core_shape(widths)) * self._data.largest_share
        return 4 * entries <= self._memory / 2.5


def _project(
    data: StoredTensor, fill: Factors | None, bases: dict[int, np.ndarray], gain: float, memory: int
) -> tuple[np.ndarray, float]:
    """This process's entries, times `gain`, contracted with each basis; and the energy of all
    that filled the holes."""
    bases = {mode: basis.astype(np.float32) for mode, basis in bases.items()}
    fill = (fill or [np.zeros((length, 1)) for length in data.shape]) if data.has_holes else None
    if len(bases) == 1 and data.stream is None and 0 not in data.local_shape:
        (block,) = data.blocks()
        total, filled_energy = _project_block(data, block, fill, bases, gain)
    else:
        order = [*(mode for mode in data.order if mode not in bases), *bases]
        shape = [bases[m].shape[1] if m in bases else data.local_shape[m] for m in order]
        total, filled_energy = np.zeros(shape, np.float32).transpose(np.argsort(order)), 0.0
        for piece in data.pieces(min(_LARGEST_PIECE, memory // 32)):
            region = [
                slice(None) if mode in bases else slice(side.start - at, side.stop - at)
                for mode, (side, at) in enumerate(zip(piece.region, data.origin, strict=True))
            ]
            values, energy = _project_block(data, piece, fill, bases, gain)
            total[tuple(region)] += values
            filled_energy += energy
    return total, sum(data.group.gather(filled_energy))


def _project_block(
    data: StoredTensor,
    block: Block,
    fill: Factors | None,
    bases: dict[int, np.ndarray],
    gain: float,
) -> tuple[np.ndarray, float]:
    region, filled_energy = block.region, 0.0
    # The longest sides first, so that the intermediate results shrink.
    for step, mode in enumerate(sorted(bases, key=lambda mode: -block.values.shape[mode])):
        shape, order = block.values.shape, memory_order(block.values)
        tensor = _native.Tensor(data.team, shape, shape, order, [])
        if step == 0:
            tensor.scale = data.scale
            if fill is not None:
                tensor = tensor.filled([f[side] for f, side in zip(fill, region, strict=True)])
        block = block._replace(origin=(0,) * len(shape))
        product, energy = tensor.mode_product(block, mode, bases[mode][region[mode]], gain)
        values = product.transpose(np.argsort([*(m for m in order if m != mode), mode]))
        block, filled_energy, gain = Block(block.origin, values), filled_energy + energy, 1.0
    return block.values, filled_energy
