"""Held-out ratings, predicted by a model and by the means of users and films."""

import time
import warnings

import numpy as np

import ascpd

_HELD_OUT = 0.1
_MEAN_PRIOR = 5  # ratings at the overall mean that steady a rare user's or film's own


def table(ratings: ascpd.SparseTensor, ranks: tuple[int, ...] = (2, 4, 8, 16)) -> str:
    """`ratings` has users and films as its first two modes."""
    held = np.random.default_rng(0).random(len(ratings.values)) < _HELD_OUT
    known, wanted = ratings.indices[~held], ratings.indices[held]
    values, truth = ratings.values[~held], ratings.values[held]
    # A model knows nothing of a film that it has never seen, and takes it for a typical one.
    seen = np.all([np.isin(new, old) for new, old in zip(wanted.T, known.T, strict=True)], axis=0)

    def row(name: str, predicted: np.ndarray, note: str = "") -> str:
        squares = (np.clip(predicted, values.min(), values.max()) - truth) ** 2
        errors = np.sqrt([squares[seen].mean(), squares.mean()])
        return f"| {name} | {errors[0]:.4f} | {errors[1]:.4f} | {note} |\n"

    text = f"RMS error on held-out ratings. {1 - seen.mean():.1%} lie in a slice with no other.\n\n"
    text += "| prediction | without those | with them | fit |\n| --- | --- | --- | --- |\n"
    for name, prior in (("user and film means", 0), ("the same, steadied", _MEAN_PRIOR)):
        text += row(name, _means(known, values, wanted, ratings.shape, prior))
    training = ascpd.SparseTensor(known, values, ratings.shape, unlisted="missing")
    for rank in ranks:
        started = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # some films have only held-out ratings
            result = ascpd.decompose(training, rank, random_state=0, progress=False)
        note = f"{time.perf_counter() - started:.2f} s"
        text += row(f"ascpd, rank {rank}", result.predict(*wanted.T), note)
    return text


def _means(
    known: np.ndarray, values: np.ndarray, wanted: np.ndarray, shape: tuple, prior: float
) -> np.ndarray:
    """The overall mean, plus the film's mean departure from it, plus the user's from both."""
    predicted, rest = np.full(len(wanted), values.mean()), values - values.mean()
    for mode in (1, 0):
        counts = np.bincount(known[:, mode], minlength=shape[mode])
        means = np.bincount(known[:, mode], rest, shape[mode]) / np.maximum(counts + prior, 1)
        predicted, rest = predicted + means[wanted[:, mode]], rest - means[known[:, mode]]
    return predicted
