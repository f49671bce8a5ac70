"""The one owner of the default's compression, copies and sources, which its starts share."""

from typing import NamedTuple

from ascpd import _native
from ascpd._data.data import Compression, Data, Sweepable
from ascpd._util.random import generator


class Level(NamedTuple):
    """What sweeps run on. A workspace can make it again from this alone."""

    allowance: float | None = None  # of the latest compression, if there has been one
    on_core: bool = False
    single: bool = True


class Workspace:
    """It holds one compression and one source at a time, and lets go before it makes another."""

    def __init__(self, data: Data, rank: int, seed: int) -> None:
        self._data, self._rank, self._seed = data, rank, seed
        self.compressor = data.compressor(rank)
        self.full_cost = data.sweep_cost(rank)
        self._compressions: dict[float, Compression | None] = {}
        self._sources: dict[Level, _native.SweepSource] = {}

    def compression(self, allowance: float | None) -> Compression | None:
        """None if there is none that pays."""
        if allowance is None or not self.compressor.may_pay:
            return None
        if allowance not in self._compressions:
            self._sources.clear()
            self._compressions.clear()
            rng = generator(self._seed, 2)
            self._compressions[allowance] = self.compressor.compress(allowance, rng)
        return self._compressions[allowance]

    def swept(self, level: Level) -> Sweepable:
        """The core, or the data."""
        return (level.on_core and self.compression(level.allowance)) or self._data

    def source(self, level: Level) -> _native.SweepSource:
        """H and M at that level."""
        if level not in self._sources:
            self._sources.clear()
            source = self.swept(level).sweep_source(self._rank, level.single, may_copy=True)
            self._sources[level] = source
        return self._sources[level]
