"""Uses a model's freedom of sign and scale to bring it near its constraints."""

import numpy as np

from ascpd._model.signs import paired_signs
from ascpd._native import Scale
from ascpd._util.norms import safe_norms
from ascpd.constraints._base import LARGEST_GAIN, LOOSE
from ascpd.constraints._plan import ConstraintPlan
from ascpd.constraints._terms import TermsPlan

_LOOSE_BESIDE_PENALTY = 1e30  # here growing pays, since it lowers the penalty


def suited(plan: ConstraintPlan, factors: list[np.ndarray]) -> list[np.ndarray]:
    """The same model, with the signs and scales that suit the constraints."""
    if isinstance(plan, TermsPlan):
        return plan.rescaled(plan.flipped(factors))
    factors = list(factors)
    signed = [mode for mode in plan.free if not plan.nonnegative[mode]]
    if signed:
        gains = [
            plan.free[m]._gains_of_flipping(factors[m] / safe_norms(factors[m])) for m in signed
        ]
        for mode, signs in zip(signed, paired_signs(-np.array(gains)), strict=True):
            factors[mode] = factors[mode] * signs
    return move_scale(plan, factors)


def move_scale(plan: ConstraintPlan, factors: list[np.ndarray]) -> list[np.ndarray]:
    """Give each mode the size that its constraint asks for, and the rest to those that can."""
    if all(plan.scale_free):
        return factors
    if isinstance(plan, TermsPlan):
        return plan.rescaled(factors)
    carriers = plan.carriers or [mode for mode, item in plan.free.items() if item._is_penalty()]
    if not carriers:
        return _within_bounds(plan, factors)
    loose = _LOOSE_BESIDE_PENALTY if plan.has_penalty else LOOSE
    for mode, constraint in plan.free.items():
        if mode in carriers:
            continue
        if plan.scales[mode] == Scale.BOUNDED:
            sizes = safe_norms(factors[mode])
        else:
            sizes = constraint._natural_sizes(factors[mode], loose)
            sizes = np.where(sizes > 0, sizes, 1)
        factors[mode] = factors[mode] / sizes
        for carrier in carriers:
            factors[carrier] = factors[carrier] * sizes ** (1 / len(carriers))
    return factors


def _within_bounds(plan: ConstraintPlan, factors: list[np.ndarray]) -> list[np.ndarray]:
    """When no mode can take every scale: change each as little as keeps the model's own."""
    ranges = [constraint._allowed_gains(factors[mode]) for mode, constraint in plan.free.items()]
    least, most = np.log(np.clip(ranges, 1 / LARGEST_GAIN, LARGEST_GAIN)).transpose(1, 0, 2)
    logs = np.clip(0, least, most)
    for _ in plan.free:  # each round settles the sum, or brings one more mode to its limit
        excess = logs.sum(axis=0)
        movable = np.where(excess > 0, logs > least, logs < most).sum(axis=0)
        logs = np.clip(logs - excess / np.maximum(movable, 1), least, most)
    for mode, gains in zip(plan.free, np.exp(logs), strict=True):
        factors[mode] = factors[mode] * gains
    return factors
