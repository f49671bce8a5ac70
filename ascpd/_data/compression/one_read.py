"""A stream's Tucker approximation from a tangent, which compresses all modes in one read."""

import math

import numpy as np

from ascpd._data.compression.cores import Tucker
from ascpd._data.compression.fibers import FiberSample, fiber_count
from ascpd._data.compression.mode_products import by_mode
from ascpd._data.compression.subspace import is_as_expected, subspace_of_fibers
from ascpd._data.compression.tangent import read_tangent, tangent_fits
from ascpd._data.dense.stored import StoredTensor

_LEAST_FIBERS_PER_COLUMN = 4  # or a basis would be mostly chance
# B fibers give a direction of energy E to within a squared angle of about noise / (B E).
_CLEAR_OF_BLUR = 10  # times noise / B
_CLEAR_OF_SPARE = 3  # times the next direction's energy; those of noise are nearly even
_MOST_REFINEMENTS = 2  # further reads, each with the bases that the last one gave


class StreamCompressor:
    """All processes share the sample and the tangent, so the split mode is compressed too."""

    def __init__(
        self, data: StoredTensor, sample: FiberSample, rank: int, width: int, modes: list[int]
    ) -> None:
        self._data, self._sample, self._rank, self._width = data, sample, rank, width
        self._modes = [m for m in modes if fiber_count(data, m) >= _LEAST_FIBERS_PER_COLUMN * width]
        self.fits = tangent_fits(data, self._modes, width)

    def compress(self, rng: np.random.Generator) -> Tucker | None:
        """None if the sample has misled it."""
        data, fibers = self._data, self._sample.take(self._data)
        subspaces = {
            mode: subspace_of_fibers(fibers[mode], data.shape[mode], self._width, rng)
            for mode in self._modes
        }
        del fibers
        tangent = read_tangent(data, {mode: found.basis for mode, found in subspaces.items()})
        core, bases = tangent.tucker(rng)
        for _ in range(_MOST_REFINEMENTS):
            if self._shows_every_component(core):
                break
            del tangent, core
            tangent = read_tangent(data, bases)
            core, bases = tangent.tucker(rng)
        expected_loss = 1 - math.prod(found.shares.sum() for found in subspaces.values())
        if not is_as_expected(1 - core.energy / data.energy, expected_loss):
            return None
        return Tucker(data, core, by_mode(bases, data.shape), 0.0, data.energy, tangent=tangent)

    def _shows_every_component(self, core: StoredTensor) -> bool:
        """Whether some mode has `rank` directions that stand clear of the noise. If not, the bases
        may have caught too little of a weak component for any search to find it."""
        values, noise = core.whole(), self._data.energy - core.energy
        for mode in self._modes:
            unfolding = np.moveaxis(values, mode, 0).reshape(self._width, -1)
            spare, weakest = np.linalg.eigvalsh(unfolding @ unfolding.T)[-self._rank - 1 :][:2]
            blur = noise / fiber_count(self._data, mode)
            if weakest > min(_CLEAR_OF_BLUR * blur, _CLEAR_OF_SPARE * spare):
                return True
        return False
