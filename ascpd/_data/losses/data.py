"""The data as a loss other than plain least squares sees it: its sources, and what they cost."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ascpd import _native
from ascpd._data import costs
from ascpd._data.data import Data
from ascpd._data.dense.data import DenseData
from ascpd._data.dense.stored import StoredTensor
from ascpd._data.losses import clipping, survey, working_copy
from ascpd._data.losses.working_copy import WorkingCopy
from ascpd._data.sparse.data import LARGEST_FLOAT32_SIZE, NoCompression, SparseData
from ascpd._model.doubts import Doubt, UnevenWeights
from ascpd.losses import Bernoulli, Huber, Loss

_ENTRY_COST = 40  # of applying a loss, in the units of `costs`
_FIBER_ENTRY_COST = 100  # of gathering an entry, on top
_FIBER_COST = 5000  # of drawing and finding a fiber, which is most of a short one's
_LISTED_FIBER_COST = 15000  # in a list that takes two look-ups by hash, which miss the cache
_CHEAP_ROW_GRAMS = 2  # times the cost of a pass without them, up to which they always pay
_CHEAP_SWEEP = 2e7
_LEAST_SHARE = 0.6  # of the most curvature; below it, one H for all rows takes too short steps
_FLOAT32_RANGE = (1e-6, 1e6)  # of a typical entry and weight, which passes take unscaled
_LARGEST_FLOAT32 = 1e15  # of any entry, so that sums of squares stay in range
_WIDEST_WEIGHTS = 1e8  # the largest against their geometric mean
_LEAST_TYPICAL = 1e-60  # entry, once the largest has been scaled to about 1
_OVERLAP_SHARE = 0.85  # of the curvature in a joint step; with more, steps often overshoot
_ENTRIES_FOR_OVERLAPS = 16  # for each number in the factors; with fewer, that step costs too much
_FIBERS_PER_COMPONENT = 8  # in the least batch of the longest mode

_THRESHOLD = 1.345 * 1.4826  # times the median residual: 1.345 standard deviations
_REACH = 2  # thresholds from the model, to which least squares sees outliers drawn in
_CURVED_SHARE = 0.625  # about a third of the entries lie beyond it; with 0.5, steps would diverge
_LEAST_THRESHOLD = 1e-9  # times the median entry, for data without noise


class Sums(NamedTuple):
    """Of a model, over the observed entries."""

    loss: float
    squared_error: float


class LossData:
    """`zeros` lists the same tensor, if its unlisted entries are zero and count. If `data` is that
    list too, they can only be sampled."""

    def __init__(self, data: DenseData | SparseData, loss: Loss, zeros: SparseData | None) -> None:
        self.data, self._loss, self._zeros = data, loss, zeros
        self.has_full_sweeps = data is not zeros
        self._survey = found = survey.survey(zeros or data)
        if found.least < loss._bounds[0] or found.largest > loss._bounds[1]:
            stray = found.least if found.least < loss._bounds[0] else found.largest
            raise ValueError(
                f"loss={loss._name!r} needs {loss._needs}, but tensor holds {stray:g}; mark such "
                "entries as missing, with NaN or mask=, or choose another loss"
            )
        if data.scale != 1 and not loss._degree:
            raise ValueError(f"loss={loss._name!r} needs {loss._needs}, but all are near 0")
        observed = data.observed or 1
        mean, mean_square = found.total * data.scale / observed, data.energy / observed
        self.is_binary = math.isclose(mean, mean_square) and found.largest <= 1
        self.level, self.fits_offset = loss._level(mean) - loss._offset, False
        self._mean, self._parameter = mean, loss._parameter(mean)
        self._weight = found.total_weight / observed or 1
        self.curvature = loss._curvature(mean, mean_square) * self._weight
        self._steps_jointly = loss._of_counts
        self.threshold, self.finds_threshold = 0.0, False
        self.limit, self._beyond_limit = math.inf, 0.0
        if isinstance(loss, Huber):
            # Outliers may hold nearly all of the energy.
            typical = self._sample.median_residual() or 1
            if typical < _LEAST_TYPICAL and data.scale < 1:
                raise ValueError(
                    f"tensor holds an entry of size {self._largest / data.scale:g}, beside which "
                    "the typical ones vanish in float64; mark such entries as missing, with NaN "
                    "or mask="
                )
            self._least_threshold = _LEAST_THRESHOLD * typical
            self.finds_threshold = loss.threshold is None
            self.threshold = loss.threshold * data.scale if loss.threshold else _THRESHOLD * typical
            mean_square = min(mean_square, (3 * typical) ** 2)
            self.clip_at(clipping.first_limit(self._sample.values, self.threshold))
        # Of a start's entries. Log-odds have no units, and are of the order of 1.
        self.mean_square = mean_square if loss._degree else 1.0
        # A list's zeros say nothing of the size of the numbers that its passes meet.
        self._typical_square = max(self.mean_square, min(found.largest * data.scale, 1) ** 2)
        self.loss_energy = self.curvature * self.mean_square * observed
        if loss._of_counts:  # or a huge count would draw every new component to itself
            self.mean_square = min(mean_square, (10 * self._sample.median_residual()) ** 2)
        self._plain: WorkingCopy | None = None  # that all starts share
        self.caveat: Doubt | None = None
        if found.largest_weight > _WIDEST_WEIGHTS * math.exp(found.log_weights / observed):
            self.caveat = UnevenWeights(
                f"the largest of entry_weights is over {_WIDEST_WEIGHTS:g} times a typical one, so "
                "the others hardly count, and the model may fit them poorly; narrow their range"
            )
        elif self.threshold and (fill := clipping.fill_value(self._sample.values)):
            self.caveat = Doubt(
                f"about {fill[1]:.0%} of the nonzero entries are {fill[0] / data.scale:g}, and so "
                "many outliers bias even a robust fit; if that value stands for a missing entry, "
                "replace it with NaN or pass mask="
            )

    def require_samples(self) -> None:
        """For a list whose zeros are too many to visit."""
        if not self.can_sample:
            raise ValueError(
                f"loss={self._loss._name!r} samples the zeros of a tensor this large in float32, "
                f"and so needs entries of about {_FLOAT32_RANGE[0]} to {_FLOAT32_RANGE[1]:g}; "
                "rescale it"
            )

    def for_a_fit(self, is_nonnegative: bool) -> "LossData":
        """Each fit finds its own threshold and limit, and a base rate if its model needs one."""
        fits_offset = is_nonnegative and self._loss == Bernoulli()
        if not (self.is_calibrated or fits_offset):
            return self
        own = copy.copy(self)
        own.fits_offset = fits_offset
        return own

    def for_rough_steps(self) -> "LossData":
        """Far from a minimum, the cheapest steps for counts gain the most."""
        if not self._steps_jointly:
            return self  # a copy would not follow Huber's limit
        rough = copy.copy(self)
        rough._steps_jointly = False
        return rough

    @property
    def is_calibrated(self) -> bool:
        """Whether the loss follows the fit."""
        return self.finds_threshold or self.limit < math.inf

    def clip_at(self, limit: float) -> None:
        """See `clipping`. It takes a pass, unless no entry is that large."""
        self.limit = limit if limit < self._largest else math.inf
        clips = self.limit < math.inf
        self._beyond_limit = survey.size_between(self._zeros or self.data, limit) if clips else 0

    @property
    def clipped_loss(self) -> float:
        """What clipping takes off the loss of every model."""
        return self.threshold * self._beyond_limit

    def at_threshold(self, threshold: float) -> "LossData":
        """For a fit that keeps that threshold of Huber's."""
        fixed = copy.copy(self)
        fixed.threshold, fixed.finds_threshold = threshold, False
        return fixed

    @property
    def is_small(self) -> bool:
        return self.data.is_small and self.has_full_sweeps

    @property
    def loss(self) -> Loss:
        """With the threshold in use."""
        return Huber(self.threshold / self.data.scale) if self.threshold else self._loss

    def threshold_for(self, factors: list[np.ndarray]) -> float:
        """What that model's residuals call for."""
        return max(_THRESHOLD * self._sample.median_residual(factors), self._least_threshold)

    def compressor(self, rank: int) -> NoCompression:
        return NoCompression()

    def sweep_cost(self, rank: int) -> float:
        if isinstance(self.data, SparseData) and self.has_full_sweeps:
            return self._list_cost(self.data, rank)
        passes = 2.0 * self.data.size * _entry_cost(rank, self._least_share(rank) > 1)
        return passes + costs.updates(self.data.shape, rank)

    def sweep_source(self, rank: int, single: bool, *, may_copy: bool) -> _native.SweepSource:
        single = single and self._suits_float32
        sums, share = self._sums(rank, single, may_copy), self._least_share(rank)
        return self._source(sums, single, share, self._overlap_share(rank))

    @property
    def can_sample(self) -> bool:
        """Whether fibers are at hand. A list whose zeros need no visit is cheap as it is."""
        stored = isinstance(self.data, DenseData) and self.data.is_at_hand
        listed = self._zeros is not None and self._zeros.scale == 1
        return (listed or stored) and self._suits_float32

    @property
    def can_approximate(self) -> bool:
        """Whether least squares is of use, and its copy of the tensor fits."""
        data = self.data
        if self._loss._is_linked or not isinstance(data, DenseData) or not data.is_at_hand:
            return False
        return 2 * data.copy_bytes(True) <= data.memory / 2

    def approximation(self, factors: list[np.ndarray]) -> WorkingCopy:
        """For a start. The model tells which entries are outliers."""
        assert isinstance(self.data, DenseData)
        unit, reach = math.sqrt(self._typical_square) or 1, _REACH * self.threshold
        made = self._plain or working_copy.cleaned(self.data, self._scales, factors, reach, unit)
        if self.is_small and not reach:
            self._plain = made
        return made

    def newton_targets(self, factors: list[np.ndarray], caution: float) -> WorkingCopy | None:
        """For a model near a minimum, and `caution` times the typical curvature. None if float32
        would not do."""
        assert isinstance(self.data, DenseData)
        if not self._suits_float32 or (self._loss._of_counts and not self._mean):
            return None
        curvature = self._weight * (_CURVED_SHARE if self.threshold else 1) * caution
        curvature /= self._mean if self._loss._of_counts else 1
        return working_copy.newton_targets(
            self.data, self._scales, factors, self._native_loss, curvature
        )

    def batched(self, batch: int) -> "Batched":
        """Sweeps on `batch` times the least batches."""
        return Batched(self, batch)

    def measure(self, factors: list[np.ndarray], batch: int) -> Sums:
        """The loss less `clipped_loss`, and the squared error. They are in float64, or else
        estimated from batches of that size."""
        data, restored = self, 0.0
        if self.limit < math.inf and (reach := clipping.peaks(factors).sum()) > self.limit / 2:
            data = copy.copy(self)  # on which the model can't come near a clipped entry
            data.limit = 2 * reach + self.threshold
            restored = survey.size_between(self._zeros or self.data, self.limit, data.limit)
        misfit = data._measuring_source(factors, batch).measure(factors)
        return Sums(misfit.loss - self.threshold * restored, misfit.squared_error)

    def loss_for(self, factors: list[np.ndarray], batch: int) -> Loss:
        """`loss`, with the base rate that suits that model if one is fitted."""
        if not self.fits_offset:
            return self.loss
        source = self._measuring_source(factors, batch)
        source.measure(factors)
        return Bernoulli(1 / (1 + math.exp(-source.offset)))

    def weight_sums(self, probe: list[np.ndarray]) -> list[float]:
        """What tells these weights from others, if there are any."""
        if not self._survey.total_weight:
            return []
        plain = copy.copy(self)
        plain.limit, plain.fits_offset = math.inf, False
        return [self._survey.total_weight, plain.measure([np.abs(f) for f in probe], 1).loss]

    def _measuring_source(self, factors: list[np.ndarray], batch: int) -> _native.LossSource:
        rank = factors[0].shape[1]
        if not self.has_full_sweeps:
            return self.batched(batch).sweep_source(rank, True, may_copy=False)
        return self._source(self._sums(rank, False, False), False, 0)

    @property
    def _largest(self) -> float:
        return max(self._survey.largest, -self._survey.least) * self.data.scale

    @cached_property
    def _sample(self) -> survey.Sample:
        return survey.sample(self._zeros or self.data)

    @cached_property
    def _scales(self) -> list[np.ndarray]:
        assert isinstance(self.data, DenseData)
        return working_copy.slice_scales(self.data, self._loss._of_counts)

    @cached_property
    def _copy(self) -> StoredTensor:
        """In float32, if that reads faster and fits."""
        data = self.data
        assert isinstance(data, DenseData)
        weighted = bool(self._survey.total_weight)
        if (1 + weighted) * data.copy_bytes(True) > data.memory / 2:
            return data
        if not weighted:
            return data if data.reads_in_place(True) else data.copy(True)
        ((block,), (copied,)) = data.blocks(), data.copy(True).blocks()
        weights = np.empty_like(copied.values)
        weights[...] = block.weights
        place = data.shape, data.origin, data.group
        both = StoredTensor(copied._replace(weights=weights), data.order, 0, *place)
        both.native.scale = 1 / data.native.single_gain
        return both

    @cached_property
    def _supply(self) -> _native.FiberSupply:
        return _native.FiberSupply((self._zeros or self.data).native)

    @property
    def _suits_float32(self) -> bool:
        least, most = _FLOAT32_RANGE
        sizes = math.sqrt(self._typical_square), self._weight
        in_range = all(least < size < most for size in sizes)
        in_range &= max(self._largest, self.threshold) < _LARGEST_FLOAT32
        return (
            in_range
            and not 0 < self.threshold < least**2
            and self.data.size <= LARGEST_FLOAT32_SIZE
        )

    @property
    def _native_loss(self) -> _native.Loss:
        offset = self.level if self.fits_offset else self._loss._offset
        return _native.Loss(self._loss._name, self.threshold or self._parameter, offset, self.limit)

    def _sums(self, rank: int, single: bool, may_copy: bool) -> _native.EntrySums:
        data = self.data
        if isinstance(data, SparseData):
            return self._list_sums(data, rank, single)
        tensor = self._copy if single and may_copy else data
        cache = data.shared_memory / 4
        return _native.EntrySums.of_tiles(tensor.native, self._native_loss, single, cache)

    def _list_sums(self, data: SparseData, rank: int, single: bool) -> _native.EntrySums:
        groups, copies = data.layout(rank, single, pairs=self._lists_pairs(data))
        return _native.EntrySums.of_list(data.native, groups, self._native_loss, single, copies)

    def _list_cost(self, data: SparseData, rank: int) -> float:
        return data.sweep_cost(rank, pairs=self._lists_pairs(data)) + 2 * _ENTRY_COST * data.listed

    def _lists_pairs(self, data: SparseData) -> bool:
        """Whether the rows' Gram matrices take a pass over the list."""
        return not self._loss._of_counts and (data.entries.missing or self._zeros is not None)

    def _least_share(self, rank: int) -> float:
        """0 if the rows always share an H, and infinite if they never do."""
        data = self.data
        if self._loss._of_counts:
            return 0
        if isinstance(data, SparseData):
            return math.inf
        if 12 * sum(data.shape) * rank * (rank + 1) > data.shared_memory / 2:
            return 0
        own = _entry_cost(rank, True)
        cheap = own <= _CHEAP_ROW_GRAMS * _entry_cost(rank, False) or own * data.size < _CHEAP_SWEEP
        share = self._weight / (self._survey.largest_weight or 1) * data.observed / data.size
        flat = share >= _LEAST_SHARE and self._loss._is_nearly_quadratic
        return _LEAST_SHARE if flat and not cheap else math.inf

    def _overlap_share(self, rank: int) -> float:
        """A joint step takes a pass for each mode, which for a list costs more than it gains."""
        data = self.data
        pays = data.size >= _ENTRIES_FOR_OVERLAPS * rank * sum(data.shape)
        pays &= isinstance(data, DenseData) and rank > 1
        return _OVERLAP_SHARE if self._steps_jointly and pays else 0

    def _source(
        self, sums: _native.EntrySums, single: bool, share: float, overlap_share: float = 0
    ) -> _native.LossSource:
        data = self.data
        omits = isinstance(data, SparseData) and not data.entries.missing and self.has_full_sweeps
        facts = _native.LossFacts(
            size=float(data.size),
            energy=self.loss_energy,
            largest_weight=self._survey.largest_weight or 1,
            least_share=share,
            is_even=data.observed == data.size and not self._survey.total_weight,
            without_zeros=data.native if omits and isinstance(data, SparseData) else None,
            fits_offset=self.fits_offset,
            overlap_share=overlap_share,
        )
        modes = len(data.shape)
        return _native.LossSource(modes, single, sums, self._native_loss, facts)


def stored(swept: Data | LossData) -> Data:
    """The entries themselves."""
    return swept.data if isinstance(swept, LossData) else swept


class Batched:
    """A stand-in for the data, whose every step is on a new batch of fibers."""

    def __init__(self, data: LossData, batch: int) -> None:
        self._data, self._batch, self.shape = data, batch, data.data.shape

    def sweep_cost(self, rank: int) -> float:
        """A batch a mode, and one to measure."""
        data, sizes = self._data, self._sizes(rank)
        entry = _entry_cost(rank, data._least_share(rank) > 1)
        entry += 0 if data._zeros else _FIBER_ENTRY_COST
        listed = (
            data._list_cost(data._zeros, rank) if data._zeros else costs.updates(self.shape, rank)
        )
        entries = [size * length for size, length in zip(sizes, self.shape, strict=True)]
        fibers = (sum(sizes) + 2 * max(sizes)) * (
            _LISTED_FIBER_COST if data._zeros else _FIBER_COST
        )
        return (sum(entries) + max(entries) / 2) * entry + fibers + listed

    def sweep_source(self, rank: int, single: bool, *, may_copy: bool) -> _native.LossSource:
        data = self._data
        listed = data._list_sums(data._zeros, rank, True) if data._zeros else None
        sizes = self._sizes(rank)
        sums = _native.EntrySums.of_batches(data._supply, listed, data._native_loss, sizes)
        return data._source(sums, True, math.inf if data._zeros else data._least_share(rank))

    def _sizes(self, rank: int) -> Sequence[int]:
        """Each mode's has as many entries."""
        entries = self._batch * _FIBERS_PER_COMPONENT * costs.padded(rank) * max(self.shape)
        return [min(-(-entries // length), 2**22) for length in self.shape]


def _entry_cost(rank: int, row_grams: bool) -> float:
    """In a pass: the model's value, the loss, and the contraction."""
    once = 2.0 * costs.padded(rank) + _ENTRY_COST
    pairs = once + 2 * costs.padded(rank * (rank + 1) // 2)
    return once + 2 * costs.padded(rank) + row_grams * pairs
