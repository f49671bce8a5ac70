"""The rule that picks a rank from a sweep. Ranks ascend, and NaN marks what is unknown."""

import numpy as np

from ascpd.diagnostics._agreement import VALIDATED
from ascpd.diagnostics._slices import EXACT

# Relative gaps below this come from rounding and stopping rules.
_NEGLIGIBLE = 1e-3
_CONSISTENT = 90.0
STABLE = 0.9
# At an elbow, the logarithm of the error falls this many times faster than at any higher rank.
_ELBOW_RATIO = 5.0
_HALVING = np.log(2)


def discounted(
    errors: np.ndarray, ranks: np.ndarray, shape: tuple[int, ...], observed: float
) -> np.ndarray:
    """Errors of fit, with the most that each component could gain from pure noise added back."""
    # The spectral norm of a tensor of unit noise is at most about the sum of the lengths' roots.
    share = np.sqrt(shape).sum() ** 2 / observed
    return errors * (1 + share) ** (ranks / 2)


def suggest_rank(
    ranks: np.ndarray,
    errors: np.ndarray,
    stability: np.ndarray,
    consistency: np.ndarray,
    n_held_out: float,
    *,
    halves: np.ndarray | float = np.nan,
    degenerate: np.ndarray | bool = False,
) -> int | None:
    """Pick a rank from held-out errors, or from errors of fit if `n_held_out` is 0."""
    errors = np.maximum(errors, EXACT)
    # On the same n entries, a useless component gains at most z² / 2n by a chance of z deviations.
    margin = _NEGLIGIBLE + (3**2 / (2 * n_held_out) if n_held_out else 0)
    if errors.min() * (1 + margin) >= 1:  # no better than predicting zero
        return None
    best = np.flatnonzero(errors <= errors.min() * (1 + margin))[0]
    falls = -np.diff(np.log(errors)) / np.diff(ranks)
    halves = np.broadcast_to(halves, ranks.shape)
    # A start may end in a poor minimum, which does not count against a model that halves agree on.
    sound = ~np.asarray(degenerate) & (~(stability < STABLE) | (halves >= VALIDATED))
    consistent = ~(consistency < _CONSISTENT)
    # No higher rank shows whether the error levels off at the last, so it must drop sharply there.
    is_sharp = not falls.size or falls[-1] >= max(falls.max(), _HALVING)
    levels_off = sound[best] and (best < len(ranks) - 1 or errors[best] == EXACT or is_sharp)

    # Noise can keep halves apart, and collinear components are inconsistent, so either will do.
    if levels_off and consistent[best]:
        return int(ranks[best])
    # Real data has structure beyond CP's, which spare components predict without meaning anything.
    for index in range(best - 1, 0, -1):
        is_elbow = falls[index - 1] > _ELBOW_RATIO * falls[index:best].max()
        if is_elbow and sound[index] and consistent[index]:
            return int(ranks[index])
    if levels_off and not halves[best] < VALIDATED:
        return int(ranks[best])
    replicable = sound & np.where(np.isnan(halves), consistent, halves >= VALIDATED)
    highest = max(ranks[: best + 1][replicable[: best + 1]], default=1)
    # One component replicates in almost any data, and the last rank marks only the sweep's end.
    return int(highest) if 1 < highest < ranks[-1] else None
