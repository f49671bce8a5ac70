"""Small cores that stand in for a dense tensor."""

from dataclasses import dataclass, field

import numpy as np

from ascpd import _native
from ascpd._data import costs
from ascpd._data.compression.tangent import Tangent
from ascpd._data.dense.stored import StoredTensor
from ascpd._model.reconstruct import dense
from ascpd._model.similarity import inner_product, unit_columns

Factors = list[np.ndarray]


@dataclass
class Tucker:
    """The tensor is about core ×_n bases[n]; an empty basis leaves its mode as it is."""

    tensor: StoredTensor
    core: StoredTensor
    bases: Factors
    dropped: float  # the energy in directions that were cut from a steep spectrum
    energy: float  # of what was compressed
    tangent: Tangent | None = field(default=None, kw_only=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.core.shape

    def sweep_cost(self, rank: int) -> float:
        return costs.sweep(self.tensor.shape, rank, self.shape)

    def sweep_source(self, rank: int, single: bool, *, may_copy: bool) -> _native.SweepSource:
        return self._source(self.core.native, single)

    def residual(self, factors: Factors, source: _native.SweepSource) -> _native.Residual:
        return _native.Residual(source, factors)

    def small_form(self, factors: Factors) -> tuple[np.ndarray, Factors]:
        return self.core.whole(self._projected(factors)), self.bases

    def staleness(self, factors: Factors) -> float:
        return 0

    def _projected(self, factors: Factors) -> Factors:
        return [b.T @ f if b.size else f for b, f in zip(self.bases, factors, strict=True)]

    def _source(
        self,
        core: _native.Tensor,
        single: bool,
        coverage: float = 1,
        pattern: StoredTensor | None = None,
    ) -> _native.SweepSource:
        room = (pattern or self.tensor).memory / 4
        return _native.CompressedSource(
            core,
            self.bases,
            self.energy,
            coverage,
            single,
            pattern.native if pattern else None,
            room,
        )


@dataclass
class FiberTucker(Tucker):
    """Compressed only along the missing fibers, so that the core lacks the same ones."""

    pattern: StoredTensor

    def __post_init__(self) -> None:
        holes = np.broadcast_to(np.isnan(self.pattern.whole()), self.shape)
        for block in self.core.blocks():
            np.copyto(block.values, np.nan, where=holes[block.region])
        self.core.native.has_holes = True

    def sweep_cost(self, rank: int) -> float:
        return super().sweep_cost(rank) + costs.row_grams(self.pattern.shape, rank)

    def sweep_source(self, rank: int, single: bool, *, may_copy: bool) -> _native.SweepSource:
        return self._source(self.core.native, single, pattern=self.pattern)

    def residual(self, factors: Factors, source: _native.SweepSource) -> _native.Residual:
        filled = self.core.native.filled(self._projected(factors))
        return _native.Residual(self._source(filled, True), factors)


@dataclass
class FilledTucker(Tucker):
    """Compressed with a model in the holes.

    Holes that are spread evenly pull every direction of the core towards that fill by their share.
    The pull is taken out, so that a fit comes near the data's own in one round instead of many.
    """

    fill: Factors

    def __post_init__(self) -> None:
        self._coverage = coverage = self.tensor.observed / self.tensor.size
        for block in self.core.blocks():
            values, parts = block.values, zip(self._projected(self.fill), block.region, strict=True)
            sizes, units = unit_columns([factor[side] for factor, side in parts])
            weights = (sizes * (1 - coverage) / self.core.scale).astype(np.float32)
            values -= dense(weights, [unit.astype(np.float32) for unit in units])
            values /= coverage
        outside = self.energy - self.core.energy
        self.core.scan()
        self.energy = outside + coverage * self.core.energy

    def sweep_source(self, rank: int, single: bool, *, may_copy: bool) -> _native.SweepSource:
        return self._source(self.core.native, single, self._coverage)

    def residual(self, factors: Factors, source: _native.SweepSource) -> _native.Residual:
        return _native.Residual(source, factors, self._coverage)

    def staleness(self, factors: Factors) -> float:
        energies = inner_product(factors, factors) + inner_product(self.fill, self.fill)
        return (1 - self._coverage) * (energies - 2 * inner_product(factors, self.fill))
