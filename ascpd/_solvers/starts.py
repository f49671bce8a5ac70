"""Starting factors that suit both the data's scale and the constraints."""

import math
from collections.abc import Sequence

import numpy as np

from ascpd import _native
from ascpd._methods import Auto
from ascpd._solvers.base import Problem, scale_roles
from ascpd._solvers.gauge import CARRIERS, is_symmetric, move_scale, safe_norms
from ascpd._solvers.subspace import dominant_subspace
from ascpd.constraints import Box, Monotone

_LOPSIDED_BITS = 20  # a given column further than this from unit norm shares its scale out
_LARGEST_BITS = 450  # of a given component, so that its square stays within float64


def random_start(problem: Problem, rng: np.random.Generator) -> list[np.ndarray]:
    """Entries uniform on [0, 1], as in the paper, scaled to the data."""
    factors = [rng.random((length, problem.rank)) for length in problem.data.shape]
    if isinstance(problem.method, Auto) and problem.data.mostly_observed:
        # Where signs are free, columns that are less alike end in fewer degenerate minima.
        for factor, nonnegative in zip(factors, problem.plan.nonnegative, strict=True):
            factor -= 0 if nonnegative else 1 / 3
    return _match_norm(problem, _shaped(problem, factors))


def svd_start(problem: Problem, rng: np.random.Generator) -> list[np.ndarray]:
    """Each mode's leading singular vectors, from sampled fibers, filled up with random columns."""
    data, factors = problem.data, []
    for mode, length in enumerate(data.shape):
        factor = rng.random((length, problem.rank)) / math.sqrt(length)
        # No process holds whole fibers along the mode that is split between them.
        if mode != data.group.axis:
            width = min(problem.rank + 4, length)
            basis = dominant_subspace(data, mode, width, data.memory // 2, rng).basis[
                :, : problem.rank
            ]
            basis = basis * np.where(basis.sum(axis=0) < 0, -1, 1)
            factor[:, : basis.shape[1]] = np.abs(basis) if problem.plan.nonnegative[mode] else basis
        factors.append(factor)
    return _match_norm(problem, _shaped(problem, factors))


def given_start(
    problem: Problem, weights: np.ndarray, given: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """The user's model, with its scale in a mode that can hold it."""
    plan, roles = problem.plan, scale_roles(problem.plan)
    factors = [factor.astype(np.float64) for factor in given]
    carriers = [mode for mode, role in enumerate(roles) if role in CARRIERS]
    carriers = carriers or problem.free_modes[:1]
    signed = [
        m for m in problem.free_modes if is_symmetric(plan.specs[m]) and not plan.nonnegative[m]
    ]
    factors[(signed or carriers)[0]] *= np.sign(weights)

    # Logarithms, since in extreme units a product of these could overflow.
    logs = np.log2(np.where(weights == 0, 1, np.abs(weights)), dtype=np.float64)
    logs += math.log2(problem.data.scale)
    for mode, role in enumerate(roles):
        sizes = np.ones(problem.rank)
        if role == _native.Scale.BOUNDED:
            sizes = np.maximum(safe_norms(factors[mode]), 1)
        elif role == _native.Scale.FREE:
            norms = safe_norms(factors[mode])
            sizes = np.where(np.abs(np.log2(norms)) > _LOPSIDED_BITS, norms, 1)
        factors[mode] /= sizes
        logs += np.log2(sizes)
    if (logs + sum(np.log2(safe_norms(factor)) for factor in factors)).max() > _LARGEST_BITS:
        raise ValueError(
            "init is so much larger than the tensor that its error cannot be computed; bring it "
            "nearer to the tensor's scale"
        )
    for mode in carriers:
        factors[mode] *= np.exp2(logs / len(carriers))
    return factors


def redrawn(
    problem: Problem, given: list[np.ndarray], rng: np.random.Generator
) -> list[np.ndarray]:
    """A random start that keeps the fixed modes."""
    factors = random_start(problem, rng)
    free = problem.free_modes
    for mode in set(range(len(given))).difference(free):
        factors[free[0]] *= safe_norms(factors[mode]) / safe_norms(given[mode])
        factors[mode] = given[mode]
    return move_scale(problem, factors)


def without_unobserved(problem: Problem, factors: list[np.ndarray]) -> list[np.ndarray]:
    """Zero, in place, the rows of which the data say nothing."""
    for mode, unseen in problem.cache.get("unobserved", {}).items():
        factors[mode][unseen] = 0
    return factors


def _shaped(problem: Problem, factors: list[np.ndarray]) -> list[np.ndarray]:
    """Avoid projections that would flatten random columns or make them all alike."""
    for mode, constraint in enumerate(problem.plan.effective):
        if isinstance(constraint, Monotone):
            factors[mode] = np.sort(factors[mode], axis=0)[:: -1 if constraint.decreasing else 1]
        elif isinstance(constraint, Box) and constraint.upper <= 0:
            factors[mode] = -np.abs(factors[mode])
    return factors


def _match_norm(problem: Problem, factors: list[np.ndarray]) -> list[np.ndarray]:
    data = problem.data
    energy = data.energy * data.size / data.observed
    model_energy = math.prod(factor.T @ factor for factor in factors).sum()  # type: ignore[union-attr]
    gain = (energy / model_energy) ** (0.5 / len(factors)) if model_energy > 0 else 0
    return without_unobserved(problem, move_scale(problem, [f * gain for f in factors]))
