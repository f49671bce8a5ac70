"""Ways out of the commonest local minimum: two components share one job, and another is undone."""

import math
from typing import NamedTuple

import numpy as np

from ascpd import _native
from ascpd._solvers.base import Problem
from ascpd.constraints import Box

_POWER_ITERATIONS = 3


class Vacancy(NamedTuple):
    """A model whose `component` has been handed over to the others, at a `cost` in error."""

    factors: list[np.ndarray]
    component: int
    cost: float

    def filled(self, columns: list[np.ndarray]) -> list[np.ndarray]:
        """The model with `columns` as that component."""
        factors = [factor.copy() for factor in self.factors]
        for factor, column in zip(factors, columns, strict=True):
            factor[:, self.component] = column
        return factors


def orthogonalized(problem: Problem, factors: list[np.ndarray]) -> list[np.ndarray] | None:
    """The model with orthogonal columns in its unconstrained modes, or None if it has none.

    From a random start, several columns crowd onto each strong component, and the weak ones are
    never found. This keeps them apart, as in Sharan and Valiant's orthogonalized ALS.
    """
    plan = problem.plan
    modes = [m for m in problem.free_modes if plan.effective[m] == Box() and plan.scale_free[m]]
    if not modes or problem.rank == 1 or not problem.data.mostly_observed:
        return None
    norms = np.array([np.linalg.norm(factor, axis=0) for factor in factors])
    order = np.argsort(-norms.prod(axis=0), kind="stable")
    factors = [factor[:, order] for factor in factors]
    for mode in modes:
        count = min(factors[mode].shape)
        basis, triangle = np.linalg.qr(factors[mode][:, :count])
        factors[mode][:, :count] = basis * np.copysign(
            norms[mode, order[:count]], triangle.diagonal()
        )
    return factors


def vacate_weakest(factors: list[np.ndarray]) -> Vacancy:
    """Free the component that the others make up for best by refitting one of their factors."""
    norms = np.array([np.linalg.norm(factor, axis=0) for factor in factors])
    sizes = norms.prod(axis=0)
    if not sizes.all():
        return Vacancy(factors, int(sizes.argmin()), 0.0)
    units = [factor / norm for factor, norm in zip(factors, norms, strict=True)]
    cosines = [unit.T @ unit for unit in units]
    grams = [math.prod(cosines[:mode] + cosines[mode + 1 :]) for mode in range(len(factors))]
    inverses = np.linalg.inv(np.array(grams) + 1e-10 * np.eye(len(sizes)))
    costs = sizes**2 / inverses.diagonal(axis1=1, axis2=2)
    mode, index = divmod(int(costs.argmin()), len(sizes))
    shares = -inverses[mode, index] / inverses[mode, index, index] * sizes[index] / sizes
    merged = list(factors)
    merged[mode] = factors[mode] + np.outer(units[mode][:, index], shares * norms[mode])
    return Vacancy(merged, index, float(costs[mode, index]))


def missed_component(
    problem: Problem,
    source: _native.SweepSource,
    factors: list[np.ndarray],
    order: list[int],
    rng: np.random.Generator,
) -> tuple[list[np.ndarray], float]:
    """A good rank-1 fit of the residual, and its squared norm. The tensor must have no holes.

    A source contracts R columns at once, so R power iterations run side by side.
    """
    trials = [rng.standard_normal(factor.shape) for factor in factors]
    sizes = np.zeros(problem.rank)
    for step, mode in enumerate(order * _POWER_ITERATIONS):
        overlaps = math.prod(factors[m].T @ trials[m] for m in order if m != mode)
        pull = source.equations(mode, trials)[1] - factors[mode] @ overlaps
        if problem.plan.nonnegative[mode]:
            if step < len(order) - 1:  # the modes still to come have arbitrary signs
                pull *= np.where(pull.max(axis=0) < -pull.min(axis=0), -1, 1)
            pull = np.maximum(pull, 0)
        sizes = np.linalg.norm(pull, axis=0)
        trials[mode] = pull / np.where(sizes > 0, sizes, 1)
    best = int(sizes.argmax())
    return [trial[:, best] * sizes[best] ** (1 / len(order)) for trial in trials], float(
        sizes[best] ** 2
    )
