"""How well each loss finds planted factors. Nothing here is timed."""

from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np
from peers import rules
from peers.scoring import Model, as_model, factor_match_score

import ascpd

from .tables import markdown

SHAPE, RANK = (60, 50, 40), 5
OUTLIERS = 0.05

Planted = tuple[np.ndarray, Model]


def low_counts(mean: float, rng: np.random.Generator) -> Planted:
    """Skewed factors, as in real counts: a few entries of each are large."""
    truth = [rng.gamma(0.5, size=(length, RANK)) for length in SHAPE]
    rates = np.einsum("ir,jr,kr->ijk", *truth)
    return rng.poisson(rates * mean / rates.mean()).astype(np.float64), truth


def gross_outliers(size: float, rng: np.random.Generator) -> Planted:
    """Noise of 10%, and spikes of up to `size` times the root mean square."""
    truth = [rng.random((length, RANK)) for length in SHAPE]
    tensor = np.einsum("ir,jr,kr->ijk", *truth)
    unit = np.sqrt(np.mean(tensor**2))
    spikes = (rng.random(SHAPE) < OUTLIERS) * rng.uniform(size / 2, size, SHAPE)
    return tensor + unit * (0.1 * rng.standard_normal(SHAPE) + spikes), truth


PROBLEMS: dict[str, tuple[Callable[[np.random.Generator], Planted], str]] = {
    **{f"counts with mean {m}": (partial(low_counts, m), "poisson") for m in (0.02, 0.1, 0.5)},
    **{
        f"{OUTLIERS:.0%} outliers of {s // 2}–{s} × RMS": (partial(gross_outliers, s), "huber")
        for s in (10, 50)
    },
}


def table() -> str:
    rows = [["data", "loss", "its factor match", "that of least squares"]]
    for title, (plant, loss) in PROBLEMS.items():
        problems = [plant(np.random.default_rng([1, seed])) for seed in rules.OUR_SEEDS]
        rows.append([title, loss, _matches(problems, loss), _matches(problems, "squared")])
    size = " × ".join(map(str, SHAPE))
    note = f"{size}, rank {RANK}, nonnegative fits. The median of five problems, and the lowest."
    return f"{note}\n\n{markdown(rows)}"


def _matches(problems: list[Planted], loss: str) -> str:
    options = {"loss": loss, "constraint": "nonnegative", "random_state": 0, "progress": False}
    scores = [
        factor_match_score(as_model(*ascpd.decompose(tensor, RANK, **options)), truth)
        for tensor, truth in problems
    ]
    return f"{median(scores):.3f} ({min(scores):.3f})"
