"""A Tucker approximation, on whose small core most of the default's sweeps run.

A rank-R model spans at most R dimensions of each mode, so little is lost by projecting the long
modes onto subspaces slightly wider than that. But the best model does not span quite the leading
directions, so where the next ones hold most of what would be lost, they are kept too.
"""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from ascpd import _native
from ascpd._data import costs
from ascpd._data.compression.cores import Factors, FiberTucker, FilledTucker, Tucker
from ascpd._data.compression.fibers import FiberSample
from ascpd._data.compression.mode_products import by_mode, project
from ascpd._data.compression.one_read import StreamCompressor
from ascpd._data.compression.subspace import (
    basis_around,
    dominant_subspace,
    is_as_expected,
    mean_fiber_model,
)
from ascpd._data.dense.stored import StoredTensor

_LEAST_SPARE = 4  # columns beyond the rank
_USUAL_SPARE = 8  # on real data, these save more full sweeps than they cost
_WIDEST = 1.5  # times the rank
_WORTHWHILE_WIDTH = 0.7  # of a mode's length
_WORTHWHILE_COST = 0.6  # of a full sweep
_CHEAP_COST = 0.4
_LEAST_CONTRACTION = 5e6  # below it, the set-up takes longer than the fit


class TuckerCompressor:
    """Which modes to compress, decided from sizes alone, alike in every process."""

    def __init__(
        self,
        data: StoredTensor,
        rank: int,
        pattern: StoredTensor | None,
        sample: FiberSample | None,
    ) -> None:
        """With the `pattern` of the missing fibers, only their modes are compressed. With a
        `sample` from the scan, one read compresses all modes at once, if memory allows."""
        self._data, self._rank, self._pattern = data, rank, pattern
        self._memory = data.shared_memory
        self._width = width = costs.padded(rank + _LEAST_SPARE)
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
        self.plan: Hashable = (
            width,
            costs.padded(rank + _USUAL_SPARE),
            tuple(widths),
            bool(pattern),
            self._relative_cost(widths) <= _WORTHWHILE_COST,
        )
        self._at_once = None
        if sample and self.may_pay:
            long = [m for m, length in enumerate(data.shape) if width <= _WORTHWHILE_WIDTH * length]
            at_once = StreamCompressor(data, sample, rank, width, long)
            self._at_once = at_once if at_once.fits else None

    def compress(
        self, allowance: float, fill: Factors | None, rng: np.random.Generator
    ) -> Tucker | None:
        """See `data.Compressor`."""
        tucker = self._at_once.compress(rng) if self._at_once else None
        return tucker or self._mode_after_mode(allowance, fill, rng)

    def _mode_after_mode(
        self, allowance: float, fill: Factors | None, rng: np.random.Generator
    ) -> Tucker | None:
        """Each may also drop directions worth `allowance` of energy.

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
            most = widest = min(self._width, current.shape[mode])
            if not short:
                most = widest = self._widened(mode, widths, most, self._rank + _USUAL_SPARE)
            if allowance > 0 and not short:
                widest = self._widened(mode, widths, most, int(_WIDEST * self._rank))
            done = bases.keys() - waiting.keys()
            basis, shares = dominant_subspace(
                current, fill, mode, widest, self._memory // 4, rng, done
            )
            spare = shares[most:].sum()
            if spare > max((1 - shares[:most].sum()) / 2, allowance / current.energy):
                most = widest
            shares = shares[:most]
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
            values, filled_energy = project(current, fill, waiting, gain, self._memory)
            smaller, energy = current.derived(values, gain), energy + filled_energy
            smaller.scan()
            loss = 1 - smaller.energy / (current.energy + filled_energy)
            if not is_as_expected(loss, expected_loss):
                return None
            current, waiting, expected_loss = smaller, {}, 0.0
        if waiting or self._relative_cost(widths) > _WORTHWHILE_COST:
            return None
        parts = self._data, current, by_mode(bases, current.shape), float(dropped), energy
        if self._pattern:
            return FiberTucker(*parts, self._pattern)
        return Tucker(*parts) if fill is None else FilledTucker(*parts, fill)

    def _widened(self, mode: int, widths: dict[int, int], least: int, wanted: int) -> int:
        """The `wanted` width if such a core would still pay and fit, and else the `least`."""
        length, width = self._data.shape[mode], costs.padded(wanted)
        planned = dict.fromkeys(self._long_modes, self._width) | widths | {mode: width}
        is_short = width <= min(_WORTHWHILE_WIDTH * length, self._data.size // length)
        pays = is_short and self._relative_cost(planned) <= _WORTHWHILE_COST
        return max(width, least) if pays and self._fits(widths | {mode: width}) else least

    def _core_shape(self, widths: dict[int, int]) -> list[int]:
        return [widths.get(mode, length) for mode, length in enumerate(self._data.shape)]

    def _relative_cost(self, widths: dict[int, int]) -> float:
        return costs.sweep(self._data.shape, self._rank, self._core_shape(widths)) / self._full_cost

    def _fits(self, widths: dict[int, int]) -> bool:
        entries = math.prod(self._core_shape(widths)) * self._data.largest_share
        return 4 * entries <= self._memory / 2.5


def core_around(data: StoredTensor, factors: Factors) -> Tucker | None:
    """For a tensor without holes. Each basis spans that model's factor and its MTTKRP, so the core
    has the model's own error and gradient. None if it would not pay."""
    rank, current, small, bases = factors[0].shape[1], data, list(factors), {}
    width = costs.padded(2 * rank)
    shape = [width if width <= _WORTHWHILE_WIDTH * n else n for n in data.shape]
    if costs.sweep(data.shape, rank, shape) > _WORTHWHILE_COST * costs.sweep(data.shape, rank):
        return None
    for mode in reversed(data.sweep_order):
        if shape[mode] == data.shape[mode]:
            continue
        mttkrp = _native.FullSource(current.native, True, None, 0).equations(mode, small)[1]
        bases[mode] = basis = basis_around(np.hstack([factors[mode], mttkrp]))
        gain, small[mode] = current.native.single_gain, basis.T @ factors[mode]
        current = current.derived(project(current, None, {mode: basis}, gain, data.memory)[0], gain)
        current.scan()
    return Tucker(data, current, by_mode(bases, shape), 0.0, data.energy)
