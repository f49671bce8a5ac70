"""The one owner of the default's compression, copies and sources."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np

from ascpd import _native
from ascpd._data.data import Compression, Sweepable
from ascpd._solvers.auto import tuning
from ascpd._solvers.auto.whitening import Truncation
from ascpd._solvers.base import Problem
from ascpd._util.random import generator


@dataclass
class Cores:
    """A tensor's first compressions, which starts and fits of up to that `rank` share."""

    rank: int
    made: dict[Hashable, Compression | None] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Recipe:
    """For a compression: what each mode may drop, and the model that fills the holes."""

    allowance: float = 0.0
    fill: list[np.ndarray] | None = None

    def __eq__(self, other: Any) -> bool:
        return other is not None and self.allowance == other.allowance and self.fill is other.fill

    def __hash__(self) -> int:
        return hash(self.allowance)


class Level(NamedTuple):
    """What sweeps run on. A workspace can make it again from this alone."""

    recipe: Recipe | None = None  # of the latest compression, if there has been one
    on_core: bool = False
    single: bool = True
    may_copy: bool = True
    batch: int = 0  # if set, steps are on batches of fibers, of this many times the least size


class Workspace:
    """It holds one compression and one source at a time, and lets go before it makes another."""

    def __init__(self, problem: Problem, cores: Cores | None = None) -> None:
        self._data, self._rank, self._seed = problem.swept, problem.rank, problem.seed
        self.cores = cores
        self.compressor = self._data.compressor(problem.rank)
        if cores and cores.rank > problem.rank and self.compressor.may_pay:
            wider = self._data.compressor(cores.rank)
            if wider.may_pay and wider.core_share <= tuning.COSTLY_CORE:
                self.compressor = wider
        self.full_cost = self._data.sweep_cost(problem.rank)
        self.truncations: dict[Level, Truncation] = {}  # the latest, for whitened starts
        self._compressions: dict[Recipe, Compression | None] = {}
        self._sources: dict[Level, _native.SweepSource] = {}

    def sibling(self) -> "Workspace":
        """For a start that runs at the same time."""
        other = copy.copy(self)
        other._compressions, other._sources = {}, {}
        return other

    def compression(self, recipe: Recipe | None) -> Compression | None:
        """None if there is none that pays."""
        if recipe not in self._compressions:
            if recipe is None or not self.compressor.may_pay:
                return None
            self._sources.clear()
            self._compressions.clear()
            self._compressions[recipe] = self._compress(recipe)
        return self._compressions[recipe]

    def keep(self, recipe: Recipe, compression: Compression) -> None:
        """Take over one that was made elsewhere, about as the recipe says."""
        self._sources.clear()
        self._compressions = {recipe: compression}

    def swept(self, level: Level) -> Sweepable:
        """The core, batches, or the data."""
        if level.batch:
            return cast(Any, self._data).batched(level.batch)
        return (level.on_core and self.compression(level.recipe)) or cast(Sweepable, self._data)

    def forget_sources(self) -> None:
        """Call when the loss has changed, or to free them."""
        self._sources.clear()

    def source(self, level: Level) -> _native.SweepSource:
        """H and M at that level."""
        if level not in self._sources:
            self._sources.clear()
            source = self.swept(level).sweep_source(
                self._rank, level.single, may_copy=level.may_copy
            )
            self._sources[level] = source
        return self._sources[level]

    def _compress(self, recipe: Recipe) -> Compression | None:
        key = self._seed, self.compressor.plan
        cores = self.cores.made if self.cores and recipe == Recipe() else {}
        if key not in cores:
            rng = generator(self._seed, 2)
            cores[key] = self.compressor.compress(recipe.allowance, recipe.fill, rng)
        return cores[key]
