"""Uses a model's freedom of sign and scale to bring it near its constraints."""

import math

import numpy as np

from ascpd import _native
from ascpd._solvers.base import Problem, scale_roles
from ascpd._util.norms import column_norms, safe_norms
from ascpd.constraints import Box, Constraint, L1Ball, L2Ball, Orthogonal, Simplex
from ascpd.constraints._prox_spec import ProxSpec

CARRIERS = (_native.Scale.FREE, _native.Scale.PENALIZED)
_LARGEST_GAIN = 1e100
_WIDEST_RANGE = 10  # of a column, that is still lifted whole above a box's lower bound
_TIE_BREAK = 1e-4
_HEADROOM = 1e4  # times a bound that keeps entries from 0, so that small ones can still be fitted
_LOOSE = 1e6  # a bound beyond this stands for none: growing to it would only risk overflow
_LOOSE_BESIDE_PENALTY = 1e30  # here growing pays, since it lowers the penalty


def constrain(problem: Problem, factors: list[np.ndarray]) -> list[np.ndarray]:
    """A copy of the model, with the signs and scales that suit the constraints."""
    plan = problem.plan
    factors = [factor.copy() for factor in factors]
    signed = [mode for mode in problem.free_modes if not plan.nonnegative[mode]]
    if signed:
        gains = np.array([_gains_of_flipping(plan.specs[mode], factors[mode]) for mode in signed])
        for mode, signs in zip(signed, paired_signs(-gains), strict=True):
            factors[mode] *= signs
    return move_scale(problem, factors)


def paired_signs(leans: np.ndarray) -> np.ndarray:
    """The signs of `leans`, modes by components. A component's signs can only change in pairs, so
    an odd flip is evened out by the mode that leans least."""
    signs = np.where(leans < 0, -1.0, 1.0)
    signs[np.abs(leans).argmin(axis=0), np.arange(leans.shape[1])] *= signs.prod(axis=0)
    return signs


def move_scale(problem: Problem, factors: list[np.ndarray]) -> list[np.ndarray]:
    """Give each mode the size that its constraint asks for, and the rest to those that can."""
    plan = problem.plan
    if all(plan.scale_free):
        return factors
    roles = scale_roles(plan)
    carriers = [mode for mode, role in enumerate(roles) if role in CARRIERS]
    carriers = carriers or [mode for mode in problem.free_modes if plan.specs[mode].penalty]
    if not carriers:
        return _within_bounds(problem, factors)
    loose = _LOOSE_BESIDE_PENALTY if plan.has_penalty else _LOOSE
    for mode in problem.free_modes:
        if mode in carriers:
            continue
        if roles[mode] == _native.Scale.BOUNDED:
            sizes = safe_norms(factors[mode])
        else:
            sizes = _natural_sizes(plan.effective[mode], factors[mode], loose)
        factors[mode] = factors[mode] / sizes
        for carrier in carriers:
            factors[carrier] = factors[carrier] * sizes ** (1 / len(carriers))
    return factors


def is_symmetric(spec: ProxSpec) -> bool:
    """Whether a column's sign makes no difference to a constraint that allows both."""
    if spec.name == "interval":
        return spec.parameters.get("lower", -math.inf) == -spec.parameters.get("upper", math.inf)
    return spec.name not in ("monotone", "unimodal")


def is_lopsided_box(spec: ProxSpec) -> bool:
    """Whether bounds allow both signs, but one further than the other."""
    return (
        spec.name == "interval"
        and not is_symmetric(spec)
        and spec.parameters["lower"] < 0 < spec.parameters["upper"]
    )


def _gains_of_flipping(spec: ProxSpec, factor: np.ndarray) -> np.ndarray:
    """How much nearer to the constraint each unit column would come."""
    if is_symmetric(spec):
        return np.zeros(factor.shape[1])
    unit = factor / safe_norms(factor)
    kept, flipped = (column_norms(_native.apply_prox(spec, f, 0) - f) for f in (unit, -unit))
    if not is_lopsided_box(spec):
        return kept - flipped
    # A unit column may fit either way, and then the sign that leaves more room to grow is better.
    box = Box(spec.parameters["lower"], spec.parameters["upper"])
    rooms = [_allowed_gains(box, f)[1] for f in (unit, -unit)]
    room_kept, room_flipped = np.log(np.clip(rooms, 1 / _LARGEST_GAIN, _LARGEST_GAIN))
    return kept - flipped + _TIE_BREAK * (room_flipped - room_kept)


def _within_bounds(problem: Problem, factors: list[np.ndarray]) -> list[np.ndarray]:
    """When no mode can take every scale: change each as little as keeps the model's own."""
    modes = problem.free_modes
    ranges = [_allowed_gains(problem.plan.effective[mode], factors[mode]) for mode in modes]
    least, most = np.log(np.clip(ranges, 1 / _LARGEST_GAIN, _LARGEST_GAIN)).transpose(1, 0, 2)
    logs = np.clip(0, least, most)
    for _ in modes:  # each round settles the sum, or brings one more mode to its limit
        excess = logs.sum(axis=0)
        movable = np.where(excess > 0, logs > least, logs < most).sum(axis=0)
        logs = np.clip(logs - excess / np.maximum(movable, 1), least, most)
    for mode, gains in zip(modes, np.exp(logs), strict=True):
        factors[mode] = factors[mode] * gains
    return factors


def _allowed_gains(
    constraint: Constraint | None, factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most by which each column may be multiplied."""
    if not isinstance(constraint, Box):
        with np.errstate(over="ignore"):
            most = 1 / _natural_sizes(constraint, factor, _LARGEST_GAIN)
        return np.zeros_like(most) if isinstance(constraint, L1Ball | L2Ball) else most, most
    lower, upper = constraint.lower, constraint.upper
    if upper <= 0:
        lower, upper, factor = -upper, -lower, -factor
    lowest, highest = factor.min(axis=0), factor.max(axis=0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        most = np.where(highest > 0, upper / highest, math.inf)
        if lower < 0:
            most = np.minimum(most, np.where(lowest < 0, lower / lowest, math.inf))
        least = max(lower, 0) / np.maximum(lowest, highest / _WIDEST_RANGE)
    return np.where(highest > 0, np.minimum(least, most), 0), most


def _natural_sizes(constraint: Constraint | None, factor: np.ndarray, loose: float) -> np.ndarray:
    """What to divide the columns by, so that they about meet the constraint. Unless it demands
    that, they do not grow beyond `loose`."""
    sizes = np.ones(factor.shape[1])
    if isinstance(constraint, Simplex) and constraint.axis == "rows":
        sums = np.abs(factor).sum(axis=0)
        unit = np.abs(factor) / np.where(sums > 0, sums, 1)
        mix = np.linalg.lstsq(unit, np.full(len(factor), constraint.total), rcond=1e-8)[0]
        sizes = sums / np.maximum(mix, 0.02 * constraint.total * len(factor) / len(mix))
    elif isinstance(constraint, Simplex):
        sizes = np.abs(factor).sum(axis=0) / constraint.total
    elif isinstance(constraint, L1Ball):
        sizes = np.abs(factor).sum(axis=0) / min(constraint.radius, loose)
    elif isinstance(constraint, L2Ball):
        sizes = safe_norms(factor) / min(constraint.radius, loose)
    elif isinstance(constraint, Orthogonal):
        sizes = safe_norms(factor)
    elif isinstance(constraint, Box):
        sizes = np.abs(factor).max(axis=0) / _natural_peak(constraint, loose)
    return np.where(sizes > 0, sizes, 1)


def _natural_peak(box: Box, loose: float) -> float:
    """A column's largest magnitude at which the box is little in its way."""
    near, far = sorted((abs(box.lower), abs(box.upper)))
    if box.lower > 0 or box.upper < 0:
        return min(far, max(_HEADROOM * near, loose if far < math.inf else 1))
    if far == math.inf:
        # Any column fits inside the finite bound, but a tiny one is only a 0 with a tolerance.
        far = near if near >= 1 / _LOOSE else 1
    return min(far, loose)
