"""The compiled module, as src_cpp/bindings/ defines it."""

from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from typing import Any, TypeAlias, TypeVar, overload

import numpy as np

from ascpd._inputs.blocks import Block
from ascpd.constraints._prox_spec import ProxSpec

_Matrices: TypeAlias = Sequence[np.ndarray]
_Result = TypeVar("_Result")

instruction_set: str
WINDOW: int
SAME_MINIMUM: float

def apply_prox(spec: ProxSpec, matrix: np.ndarray, step: float) -> np.ndarray: ...
def prox_penalty(spec: ProxSpec, matrix: np.ndarray) -> float: ...
def with_threads(
    threads: int, work: Callable[[], _Result], on_poll: Callable[[], object] | None = None
) -> _Result: ...
def threads() -> int: ...
def limit_threads(most: int, /) -> None: ...
def openmp_threads() -> int: ...
def openmp_cores() -> list[int]: ...

class Job:
    def run(self) -> None: ...
    def submit(self) -> None: ...
    def check(self) -> None: ...

def collect_job(wanted: Job | None, /) -> Job: ...
def cancel_jobs() -> None: ...

class Tensor:
    scale: float
    energy: float
    has_holes: bool
    def __init__(
        self,
        shape: Sequence[int],
        block_shape: Sequence[int],
        order: Sequence[int],
        blocks: list[Block] | Callable[[], Iterable[Block]],
        all_reduce: Callable[[np.ndarray], object] | None = None,
    ) -> None: ...
    @property
    def single_gain(self) -> float: ...
    def filled(self, factors: _Matrices, /) -> Tensor: ...
    def count_holes(self) -> list[np.ndarray]: ...
    def summarize(self, block: Block, /) -> tuple[float, float, float]: ...
    def copy(
        self, block: Block, order: Sequence[int], single: bool, gain: float, /
    ) -> np.ndarray: ...
    def cleaned(
        self, block: Block, model: _Matrices, scales: _Matrices, reach: float, unit: float, /
    ) -> np.ndarray: ...
    def newton_targets(
        self, block: Block, model: _Matrices, scales: _Matrices, loss: Loss, curvature: float, /
    ) -> np.ndarray: ...
    def mode_product(
        self, block: Block, mode: int, basis: np.ndarray, gain: float, /
    ) -> tuple[np.ndarray, float]: ...
    def gather(self, block: Block, mode: int, fibers: np.ndarray, gain: float, /) -> np.ndarray: ...
    def squared_error(self, factors: _Matrices, single: bool, /) -> float: ...

def covariance(sample: np.ndarray, length: int, directions: np.ndarray | None, /) -> np.ndarray: ...
def fill_fibers(left: np.ndarray, right: np.ndarray, sample: np.ndarray, /) -> None: ...
def sum_where_observed(tensor: Tensor, factors: _Matrices, /) -> np.ndarray: ...
def draw_fibers(shape: Sequence[int], mode: int, count: int, seed: int, /) -> np.ndarray: ...

class Misfit:
    loss: float
    squared_error: float
    noise: float
    is_precise: bool

class SweepSource:
    @property
    def is_exact(self) -> bool: ...
    def equations(
        self, mode: int, factors: _Matrices, /
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...

class FullSource(SweepSource):
    @overload
    def __init__(
        self, tensor: Tensor, single: bool, pattern: Tensor | None, cache_bytes: float
    ) -> None: ...
    @overload
    def __init__(
        self, tensor: Tensor, single: bool, zeroed: Tensor, indicator: Tensor, cache_bytes: float, /
    ) -> None: ...

class CompressedSource(SweepSource):
    def __init__(
        self,
        core: Tensor,
        bases: _Matrices,
        energy: float,
        coverage: float,
        single: bool,
        pattern: Tensor | None,
        cache_bytes: float,
    ) -> None: ...

class TangentSource(SweepSource):
    def __init__(
        self, terms: Sequence[Tensor], bases: _Matrices, energy: float, cache_bytes: float, /
    ) -> None: ...

class Use:
    def __init__(self, factor: int, rows: Sequence[int] | np.ndarray, unit: float, /) -> None: ...

class Term:
    def __init__(
        self,
        source: SweepSource,
        uses: Sequence[Use],
        first_mode: int,
        carrier: int,
        weight: float,
        error_weight: float,
        absent_price: float,
        own_price: float,
        /,
    ) -> None: ...

def summed_source(terms: Sequence[Term], movable: Sequence[int], /) -> SweepSource: ...

class SampledSource:
    def __init__(
        self,
        layouts: Sequence[Tensor],
        resident: bool,
        batch_sizes: Sequence[int],
        rank: int,
        single: bool,
    ) -> None: ...
    def step_work(self, mode: int, /) -> float: ...
    def pass_work(self) -> float: ...
    def draw_by_leverage(self) -> None: ...
    def equations(
        self, mode: int, factors: _Matrices, steps: int, /
    ) -> tuple[np.ndarray, np.ndarray]: ...

class Scale(Enum):
    PINNED = ...
    FREE = ...
    BOUNDED = ...
    PENALIZED = ...

class Model:
    factors: list[np.ndarray]
    def __init__(
        self,
        factors: _Matrices,
        specs: Sequence[ProxSpec],
        scales: Sequence[Scale],
        free_modes: Sequence[int],
    ) -> None: ...
    def penalty(self) -> float: ...
    def project(self) -> None: ...

class Method:
    state: dict[str, Any]

class StochasticMethod(Method):
    def set_gain(self, mode: int, gain: float, /) -> None: ...
    def step(self, mode: int, fibers: np.ndarray, values: np.ndarray | None = None) -> None: ...
    def run(self, steps: int, seed: int, stream: int, /) -> None: ...

class Ascpd(StochasticMethod):
    def __init__(
        self, model: Model, source: SampledSource, condition: float, momentum: bool, /
    ) -> None: ...

class BrasCpd(StochasticMethod):
    def __init__(
        self, model: Model, source: SampledSource, alpha: float, beta: float, /
    ) -> None: ...

class AdaCpd(StochasticMethod):
    def __init__(
        self, model: Model, source: SampledSource, eta: float, b: float, epsilon: float, /
    ) -> None: ...

class Nals(Method):
    def __init__(self, model: Model, /) -> None: ...
    def sweep(self, source: SweepSource, /) -> Misfit: ...

class Verdict(Enum):
    GOING = ...
    SETTLED = ...
    TOO_COARSE = ...
    ON_TARGET = ...
    OUTRUN = ...

class Score:
    misfit: Misfit
    objective: float
    size: float
    def handicap(self, observed: float, /) -> float: ...
    def lead_over(self, other: Score, /) -> float: ...

class Prior:
    @overload
    def __init__(
        self, modes: int, mode: int, rows: int, given: Sequence[np.ndarray], /
    ) -> None: ...
    @overload
    def __init__(
        self,
        counts: Sequence[Any],
        observed: float,
        curvature: float,
        tempering: float,
        fills_empty: bool,
        /,
    ) -> None: ...

class Shrinkage:
    def __init__(
        self,
        price: float,
        data_weight: float,
        weights: Sequence[np.ndarray],
        empty: dict[int, np.ndarray],
        /,
    ) -> None: ...

class Rival:
    def __init__(self, score: Score, margin: float, sweeps: float, /) -> None: ...

class Descent:
    def __init__(
        self,
        model: Model,
        shrinkage: Shrinkage,
        damping: float,
        spreading: int,
        prior: Prior,
        /,
    ) -> None: ...
    @property
    def age(self) -> int: ...
    @property
    def score(self) -> Score: ...
    def change_source(self, same_objective: bool, /) -> None: ...

class Run(Job):
    verdict: Verdict
    reports: list[tuple[float, bool, float]]
    def __init__(
        self,
        descent: Descent,
        source: SweepSource,
        sweeps: int,
        tol: float,
        negligible_error: float,
        target_error: float,
        rival: Rival | None,
        /,
    ) -> None: ...

class Pattern:
    def __init__(
        self,
        weights: Sequence[np.ndarray],
        classes: Sequence[np.ndarray],
        cycle: Sequence[float],
        corrections: EntryList,
    ) -> None: ...
    def contract(self, mode: int, columns: _Matrices, /) -> np.ndarray: ...
    def sums(self, columns: _Matrices, /) -> list[float]: ...
    def energy(self, factors: _Matrices, /) -> float: ...

class EntryList:
    scale: float
    energy: float
    def __init__(
        self,
        shape: Sequence[int],
        indices: np.ndarray,
        values: np.ndarray,
        unlisted_missing: bool,
        all_reduce: Callable[[np.ndarray], object] | None = None,
        weights: np.ndarray | None = None,
    ) -> None: ...
    def set_patterns(self, weighing: Pattern, observed: Pattern, /) -> None: ...
    def summarize(self) -> tuple[float, float]: ...
    def sweep_source(
        self, groups: Sequence[Sequence[int]], single: bool, copies: bool
    ) -> SweepSource: ...
    def sampled_source(
        self, modes: Sequence[int], batch_sizes: Sequence[int], rank: int
    ) -> SampledSource: ...
    def squared_error(self, factors: _Matrices, /) -> float: ...

def parse_rows(
    lines: str, separator: str, width: int, has_labels: bool, mark: str, missing: list[str], /
) -> tuple[np.ndarray, str, bool] | None: ...
def parse_entries(lines: str, modes: int, /) -> tuple[np.ndarray, np.ndarray] | None: ...

class Loss:
    def __init__(self, name: str, parameter: float, offset: float, limit: float, /) -> None: ...

class LossFacts:
    def __init__(
        self,
        *,
        size: float,
        energy: float,
        largest_weight: float,
        least_share: float,
        is_even: bool,
        without_zeros: EntryList | None,
        fits_offset: bool,
        overlap_share: float,
    ) -> None: ...

class FiberSupply:
    def __init__(self, entries: Tensor | EntryList, /) -> None: ...

class EntrySums:
    @staticmethod
    def of_tiles(tensor: Tensor, loss: Loss, single: bool, cache_bytes: float, /) -> EntrySums: ...
    @staticmethod
    def of_list(
        entries: EntryList,
        groups: Sequence[Sequence[int]],
        loss: Loss,
        single: bool,
        copies: bool,
        /,
    ) -> EntrySums: ...
    @staticmethod
    def of_batches(
        supply: FiberSupply, listed: EntrySums | None, loss: Loss, sizes: Sequence[int], /
    ) -> EntrySums: ...

class LossSource(SweepSource):
    @property
    def offset(self) -> float: ...
    def __init__(
        self, modes: int, single: bool, sums: EntrySums, loss: Loss, facts: LossFacts, /
    ) -> None: ...
    def measure(self, factors: Sequence[np.ndarray], /) -> Misfit: ...

class Handover:
    left: int
    factors: list[np.ndarray]
    def __init__(self, factors: _Matrices, /) -> None: ...
    def next(self) -> tuple[int, float]: ...

class Residual:
    def __init__(
        self, source: SweepSource, model: _Matrices, coverage: float = 1, gain: float = 1
    ) -> None: ...
    def __call__(self, mode: int, trials: _Matrices, /) -> np.ndarray: ...
    def iterate(
        self, trials: _Matrices, order: Sequence[int], nonnegative: Sequence[bool], rounds: int, /
    ) -> tuple[list[np.ndarray], list[float]]: ...

class Slices:
    def __init__(
        self,
        starts: Sequence[int],
        width: int,
        values: np.ndarray,
        energy: float,
        listed: tuple[np.ndarray, np.ndarray] | None = None,
        holes: tuple[np.ndarray, np.ndarray] | None = None,
        basis: np.ndarray | None = None,
        is_exact: bool = True,
    ) -> None: ...

class FilledSlices:
    energy: float
    fill: np.ndarray
    def __init__(self, slices: Slices, fill: np.ndarray, /) -> None: ...
    def times(self, wide: np.ndarray, /) -> np.ndarray: ...
    def gram_times(self, wide: np.ndarray, /) -> np.ndarray: ...
    def transposed_times(self, tall: np.ndarray, /) -> np.ndarray: ...
    def triangles(self, wide: np.ndarray, /) -> np.ndarray: ...
    def refill(self, tall_and_wide: _Matrices, /) -> None: ...

def thin_qr(tall: np.ndarray, /) -> tuple[np.ndarray, np.ndarray]: ...

class ProjectedSource(SweepSource):
    def __init__(self, data: FilledSlices, rank: int, /) -> None: ...
    def profiles(self, model: Model, rounds: int, /) -> np.ndarray: ...

class TetheredSource(SweepSource):
    def __init__(self, data: FilledSlices, rank: int, /) -> None: ...
    def move_to(self, data: FilledSlices, /) -> None: ...
    def tighten(self, model: Model, strength: float, learns: bool, /) -> float: ...

def constrain_by_slice(
    model: Model, mode: int, spec: ProxSpec, starts: Sequence[int], /
) -> None: ...
