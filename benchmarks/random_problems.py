"""Seeded random CP problems of many awkward kinds, and the error TensorLy reaches on them.

`problem(index)` is the same problem on every machine. Every tenth is large; the others have at
most `SMALL_ENTRIES` entries and suit a test suite.
"""

import math
import warnings
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
from peers.products import mttkrp
from peers.scoring import as_model, relative_error

SMALL_ENTRIES = 60_000
NAMED_SHAPES = {9: (512, 3, 3, 512), 19: (12, 3000, 3000), 29: (512, 3, 3, 512)}
PEER_ITERATIONS = 100
TOLERATED_RATIO = 1.01
NEGLIGIBLE_ERROR = 1e-6


@dataclass(frozen=True)
class Problem:
    index: int
    shape: tuple[int, ...]
    true_rank: int
    rank: int
    constraint: str | None
    texture: str
    noise: float
    unit: float

    @property
    def is_small(self) -> bool:
        return math.prod(self.shape) <= SMALL_ENTRIES

    def __str__(self) -> str:
        return (
            f"#{self.index} {'x'.join(map(str, self.shape))}, rank {self.rank} of "
            f"{self.true_rank}, {self.constraint or 'unconstrained'}, {self.texture}, "
            f"noise {self.noise:g}, unit {self.unit:g}"
        )

    def tensor(self) -> np.ndarray:
        """The data, with a root mean square of `unit`."""
        rng = np.random.default_rng([self.index, 1])
        factors = [self._factor(rng, size) for size in self.shape]
        tensor = (_khatri_rao(factors[:-1], self.true_rank) @ factors[-1].T).reshape(self.shape)
        if self.noise:
            noise = rng.standard_normal(self.shape)
            if self.texture == "sparse factors":
                noise *= tensor != 0
            noise *= self.noise * np.linalg.norm(tensor) / np.linalg.norm(noise)
            tensor += noise
        if self.texture == "scattered zeros":
            tensor *= rng.random(self.shape) < 0.1
        if self.texture == "bright fibers":
            fibers = np.moveaxis(tensor, rng.integers(tensor.ndim), -1)
            for _ in range(rng.integers(1, 6)):
                fibers[tuple(rng.integers(fibers.shape[:-1]))] *= 10 ** rng.uniform(1.5, 3)
        tensor *= self.unit * math.sqrt(tensor.size) / np.linalg.norm(tensor)
        return tensor

    def _factor(self, rng: np.random.Generator, size: int) -> np.ndarray:
        shape = (size, self.true_rank)
        signed = self.constraint is None and self.index % 3 > 0
        factor = rng.standard_normal(shape) if signed else rng.random(shape)
        if self.texture == "sparse factors":
            # Each component covers about 2% of the tensor, and at least one entry.
            kept = rng.random(shape) < 0.02 ** (1 / len(self.shape))
            kept[rng.integers(size, size=self.true_rank), np.arange(self.true_rank)] = True
            factor *= kept
        if self.texture == "uneven weights":
            factor *= np.logspace(0, -2 / len(self.shape), self.true_rank)
        return factor


def problem(index: int) -> Problem:
    rng = np.random.default_rng([index, 0])
    large = index % 10 == 9
    entries = 10 ** (rng.uniform(6.05, 6.55) if large else rng.uniform(3, 4.6))
    shape = NAMED_SHAPES.get(index) or _shape(rng, entries)
    true_rank = int(rng.integers(2, 13)) if math.prod(shape) < 10**7 else 3
    ranks = [true_rank, true_rank, true_rank // 2, true_rank + 1 + true_rank // 2]
    textures = ["plain", "uneven weights", "sparse factors", "scattered zeros", "bright fibers"]
    return Problem(
        index=index,
        shape=shape,
        true_rank=true_rank,
        rank=int(rng.choice(ranks)),
        constraint="nonnegative" if rng.random() < 0.6 else None,
        texture=str(rng.choice(textures, p=[0.4, 0.15, 0.15, 0.1, 0.2])),
        noise=float(rng.choice([0, 0.001, 0.01, 0.03, 0.1, 0.3, 1])),
        unit=10.0 ** int(rng.choice([-12, -6, -3, 0, 0, 3, 6, 12])),
    )


def _shape(rng: np.random.Generator, entries: float) -> tuple[int, ...]:
    n_modes = rng.choice([2, 3, 4, 5, 6], p=[0.12, 0.43, 0.23, 0.12, 0.1])
    evenness = rng.choice([1.5, 30])
    while True:
        shape = np.rint(entries ** rng.dirichlet(np.full(n_modes, evenness))).astype(int)
        if shape.min() >= 2 and shape.max() <= 5000 and 0.9 < shape.prod() / entries < 1.12:
            return tuple(shape.tolist())


def _khatri_rao(factors: list[np.ndarray], rank: int) -> np.ndarray:
    rows = np.ones((1, rank))
    for factor in factors:
        rows = (rows[:, None] * factor).reshape(-1, rank)
    return rows


def peer_errors(problem: Problem, tensor: np.ndarray) -> dict[str, float]:
    """The error each TensorLy solver ends at; infinite where it breaks down."""
    from tensorly import decomposition

    if problem.constraint is None:
        solvers = {
            "ALS": (decomposition.parafac, {"tol": 0}),
            "ALS with line search": (
                decomposition.parafac,
                {"tol": 0, "linesearch": True, "return_errors": True},
            ),
        }
    else:
        solvers = {
            "HALS": (decomposition.non_negative_parafac_hals, {"tol": 0}),
            "AO-ADMM": (decomposition.constrained_parafac, {"tol_outer": 0, "non_negative": True}),
        }
    # TensorLy's random start ignores the data's units, so it gets data of that start's size.
    scaled = tensor * (problem.rank * 0.5**tensor.ndim / problem.unit)
    errors = {}
    for name, (solver, options) in solvers.items():
        # TensorLy's own copies the tensor, which is most of a large fit's time.
        slow_mttkrp = f"{solver.__module__}.unfolding_dot_khatri_rao"
        with warnings.catch_warnings(), patch(slow_mttkrp, mttkrp):
            warnings.simplefilter("ignore")
            try:
                fit = solver(
                    scaled, problem.rank, PEER_ITERATIONS, init="random", random_state=0, **options
                )
            except np.linalg.LinAlgError:
                errors[name] = math.inf
                continue
            model = as_model(*(fit[0] if "return_errors" in options else fit))
            errors[name] = relative_error(scaled, model)
    return errors


def loses(error: float, best_peer_error: float) -> bool:
    """Whether `error` is more than 1% above the peer's; errors under 1e-6 count as equal."""
    return not error <= TOLERATED_RATIO * max(best_peer_error, NEGLIGIBLE_ERROR)
