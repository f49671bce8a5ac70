"""TensorLy's stopping rule and messages."""

from numbers import Real
from typing import Any

from ascpd.compat._problem import read_number


class Monitor:
    """Follows a fit. Unlike `decompose`'s, this `tol` bounds the error's absolute change."""

    def __init__(self, tol: Any, criterion: Any, verbose: int, tol_name: str = "tol") -> None:
        if criterion not in ("abs_rec_error", "rec_error"):
            raise ValueError(
                f"cvg_criterion must be 'abs_rec_error' or 'rec_error', got {criterion!r}"
            )
        self._errors: list[float] = []
        # No change is below a negative tolerance, so that is a way to say "never".
        self.tol = 0.0 if isinstance(tol, Real) and tol < 0 else read_number(tol, tol_name)
        self._stops_on_a_rise = criterion == "rec_error"
        self._verbose = verbose
        self._last_was_exact = False

    def has_converged(self, error: float, estimated: bool) -> bool:
        """Record an iteration's error, and say whether to stop. Estimates never stop a fit."""
        comparable = self._last_was_exact and not estimated
        self._last_was_exact = not estimated
        self._errors.append(error)
        if self._verbose:
            print(f"iteration {len(self._errors) - 1}, reconstruction error: {error}")
        # A repeated error is a step that the solver took back, and says nothing of convergence.
        if not (self.tol and comparable) or error == self._errors[-2]:
            return False
        fall = self._errors[-2] - error
        converged = (fall if self._stops_on_a_rise else abs(fall)) < self.tol
        if converged and self._verbose:
            print(f"converged after {len(self._errors)} iterations")
        return converged
