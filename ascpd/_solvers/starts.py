"""Starting factors that suit both the data's scale and the constraints."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ascpd._methods import Auto
from ascpd._native import Scale
from ascpd._solvers.base import Factors, Problem
from ascpd._util.norms import safe_norms
from ascpd._util.random import generator
from ascpd.constraints._gauge import move_scale

_LOPSIDED_BITS = 20  # a given column further than this from unit norm shares its scale out
_LARGEST_BITS = 450  # of a given component, so that its square stays within float64


class Origin(NamedTuple):
    """Where a start begins. The user's "given" factors are improved, but never given up. A
    "resumed" fit has its factors from a checkpoint."""

    factors: Factors
    kind: Literal["drawn", "given", "resumed"] = "drawn"
    number: int = 0  # among the starts
    seed: int = 0

    def resumed_at(self, factors: Factors) -> "Origin":
        """The same start, going on from a later model."""
        return self._replace(factors=factors, kind="given" if self.kind == "given" else "resumed")


def origin_of(problem: Problem, number: int) -> Origin:
    """The first start follows `init`. Later ones are random, but for the fixed modes."""
    rng, init, given = generator(problem.seed, 0, number), problem.init, False
    if isinstance(init, str):
        factors = (svd_start if (init, number) == ("svd", 0) else random_start)(problem, rng)
    else:
        factors = given_start(problem, *init)
        given = number == 0 or None in problem.plan.effective
        if number > 0:
            factors = redrawn(problem, factors, rng)
    return Origin(factors, "given" if given else "drawn", number, int(rng.integers(2**63)))


def random_start(problem: Problem, rng: np.random.Generator) -> Factors:
    """Entries uniform on [0, 1], as in the paper, scaled to the data."""
    factors = [rng.random((length, problem.rank)) for length in problem.data.shape]
    if isinstance(problem.method, Auto) and problem.data.mostly_observed:
        # Where signs are free, columns that are less alike end in fewer degenerate minima.
        for factor, nonnegative in zip(factors, problem.plan.nonnegative, strict=True):
            factor -= 0 if nonnegative else 1 / 3
    return _suited(problem, factors)


def svd_start(problem: Problem, rng: np.random.Generator) -> Factors:
    """Each mode's leading singular vectors, from sampled fibers, filled up with random columns."""
    data, factors = problem.data, []
    for mode, length in enumerate(data.shape):
        factor = rng.random((length, problem.rank)) / math.sqrt(length)
        basis = data.leading_directions(mode, problem.rank, rng)
        basis = basis * np.where(basis.sum(axis=0) < 0, -1, 1)
        factor[:, : basis.shape[1]] = np.abs(basis) if problem.plan.nonnegative[mode] else basis
        factors.append(factor)
    return _suited(problem, factors)


def given_start(problem: Problem, weights: np.ndarray, given: Sequence[np.ndarray]) -> Factors:
    """The user's model, with its scale in a mode that can hold it."""
    plan = problem.plan
    factors = [factor.astype(np.float64) for factor in given]
    carriers = plan.carriers or list(plan.free)[:1]
    signed = [mode for mode, constraint in plan.free.items() if constraint._is_symmetric()]
    factors[(signed or carriers)[0]] *= np.sign(weights)

    # Logarithms, since in extreme units a product of these could overflow.
    logs = np.log2(np.where(weights == 0, 1, np.abs(weights)), dtype=np.float64)
    logs += math.log2(problem.data.scale)
    for mode, role in enumerate(plan.scales):
        sizes = np.ones(problem.rank)
        if role == Scale.BOUNDED:
            sizes = np.maximum(safe_norms(factors[mode]), 1)
        elif role == Scale.FREE:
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


def redrawn(problem: Problem, given: Factors, rng: np.random.Generator) -> Factors:
    """A random start that keeps the fixed modes."""
    factors = random_start(problem, rng)
    free = list(problem.plan.free)
    for mode in set(range(len(given))).difference(free):
        factors[free[0]] *= safe_norms(factors[mode]) / safe_norms(given[mode])
        factors[mode] = given[mode]
    return move_scale(problem.plan, factors)


def without_unobserved(problem: Problem, factors: Factors) -> Factors:
    """Zero, in place, the rows of which the data say nothing."""
    for mode, unseen in problem.unobserved.items():
        factors[mode][unseen] = 0
    return factors


def _suited(problem: Problem, factors: Factors) -> Factors:
    """In the shapes that the constraints ask for, and with the data's norm."""
    for mode, constraint in problem.plan.free.items():
        factors[mode] = constraint._shaped(factors[mode])
    energy = problem.mean_square * problem.data.size
    model_energy = math.prod(factor.T @ factor for factor in factors).sum()  # type: ignore[union-attr]
    gain = (energy / model_energy) ** (0.5 / len(factors)) if model_energy > 0 else 0
    factors = problem.leveled([factor * gain for factor in factors])
    return without_unobserved(problem, move_scale(problem.plan, factors))
