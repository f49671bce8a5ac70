"""The mean of a stochastic method's late iterates."""

from typing import Any

from ascpd._solvers.base import Factors

LOOKS = 8  # at the iterate, in each iteration: closer ones have much the same noise
# The n-th iterate's weight grows as this power of n, so the mean trails by a tenth of the run.
_POWER = 8


class LateMean:
    """Polynomial-decay averaging (Shamir and Zhang, ICML 2013), which keeps no past iterates."""

    def __init__(self, factors: Factors) -> None:
        self.factors, self._count = factors, 0

    def add(self, iterate: Factors) -> None:
        """Count in the newest iterate."""
        self._count += 1
        weight = (_POWER + 1) / (_POWER + self._count)
        # In this form, the factor of a fixed mode keeps every bit.
        self.factors = [
            mean + weight * (new - mean) for mean, new in zip(self.factors, iterate, strict=True)
        ]

    def state(self) -> dict[str, Any]:
        """For a checkpoint."""
        return {"factors": self.factors, "count": self._count}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`."""
        self.factors, self._count = state["factors"], state["count"]
