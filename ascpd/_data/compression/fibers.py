"""A sample of every mode's fibers, picked from blocks that are being read anyway."""

import math

import numpy as np

from ascpd._data import costs
from ascpd._data.dense.stored import StoredTensor
from ascpd._inputs.blocks import Block, crossing

_MOST_FIBERS = 2**13  # of a mode: a tangent mends what their basis lacks
_LARGEST_SHARE = 1 / 4  # of a mode's fibers; picking more would take longer than reading all
_SAFE_MAGNITUDES = (1e-30, 1e30)  # of a typical entry, for float32 to hold them all unscaled


def fiber_count(data: StoredTensor, mode: int) -> int:
    """The modes share a quarter of the memory."""
    modes, length = len(data.shape), data.shape[mode]
    affordable = data.shared_memory // (4 * modes * (4 * costs.padded(length) + 8 * modes))
    return min(affordable, _MOST_FIBERS, int(data.size // length * _LARGEST_SHARE))


class FiberSample:
    """It is drawn before the rank or the seed is known, and is the same in every process."""

    def __init__(self, data: StoredTensor, gain: float = 1) -> None:
        self._native, self._gain = data.native, gain
        self._indices, self._rows = [], []
        rng = np.random.default_rng(0)
        for mode, length in enumerate(data.shape):
            grid = (*data.shape[:mode], 1, *data.shape[mode + 1 :])
            drawn = rng.choice(math.prod(grid), fiber_count(data, mode), replace=False)
            self._indices.append(np.stack(np.unravel_index(drawn, grid), axis=1))
            self._rows.append(np.zeros((len(drawn), costs.padded(length)), np.float32))

    def pick(self, block: Block) -> None:
        """Copy the parts of the fibers that lie in `block`."""
        for mode, (indices, rows) in enumerate(zip(self._indices, self._rows, strict=True)):
            inside, side = crossing(indices, mode, block.region), block.region[mode]
            parts = self._native.gather(block, mode, indices[inside], self._gain)
            rows[inside, side] = parts[:, : side.stop - side.start]

    def take(self, data: StoredTensor) -> list[np.ndarray]:
        """Each mode's fibers as padded float32 rows, times the `single_gain` of the scanned
        `data`. They are given away, so that their memory is freed; a later call reads them anew."""
        rows, self._rows, gain = self._rows, [], data.native.single_gain
        typical = math.sqrt(data.energy / data.size) / data.scale
        if rows and _SAFE_MAGNITUDES[0] < typical < _SAFE_MAGNITUDES[1]:
            for part in rows:
                part *= np.float32(gain)
        else:
            del rows
            fresh = FiberSample(data, gain)
            for block in data.blocks():
                fresh.pick(block)
            rows = fresh._rows
        for part in rows:
            data.group.add_up_single(part)
        return rows
