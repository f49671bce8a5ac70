"""What dense and sparse data know alike, once their entries have been measured."""

import math

from ascpd import _native

# Beyond these, fourth powers of the entries would leave the range of float64.
_SAFE_MAGNITUDES = (1e-60, 1e60)


def safe_scale(largest: float) -> float:
    """1, or if the largest entry is extreme, the power of two that brings it near 1."""
    if largest > 0 and not _SAFE_MAGNITUDES[0] < largest < _SAFE_MAGNITUDES[1]:
        return math.ldexp(1, min(-math.frexp(largest)[1], 1023))
    return 1.0


class Measured:
    """The entries that count are the stored ones times `scale`, a power of two."""

    native: _native.Tensor | _native.EntryList
    size: int
    observed: int

    @property
    def scale(self) -> float:
        return self.native.scale

    @property
    def energy(self) -> float:
        """‖X‖² over the observed entries."""
        return self.native.energy

    @property
    def mostly_observed(self) -> bool:
        """If not, few entries hold each row of a factor, and models are apt to overfit."""
        return 2 * self.observed >= self.size

    def relative(self, squared_error: float) -> float:
        """The relative error; for a zero tensor, which has none, the absolute one."""
        return math.sqrt(squared_error / (self.energy or 1))
