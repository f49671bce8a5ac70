"""Planted models of several terms, and a general optimizer to check their fits against."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, kl_div

from helpers import tensors as arrays

LETTERS = "abcdefg"
# Each gives the entries' losses and their derivatives.
LOSSES = {
    "squared": lambda x, m: ((x - m) ** 2 / 2, m - x),
    "poisson": lambda x, m: (kl_div(x, m + 1e-300), 1 - x / (m + 1e-300)),
    "bernoulli": lambda x, m: (kl_div(x, expit(m)) + kl_div(1 - x, expit(-m)), expit(m) - x),
    "huber": lambda x, m: (
        np.where(abs(x - m) < 0.1, (x - m) ** 2 / 2, 0.1 * abs(x - m) - 0.005),
        np.clip(m - x, -0.1, 0.1),
    ),
}


def dense(weights, factors):
    return arrays.dense(weights, factors).astype(float)


def planted(terms, lengths, rank, seed=0, noise=0.0, positive=False, weights=None):
    """A tensor for each term, which is a string with a letter for each mode, and the factors."""
    rng = np.random.default_rng(seed)
    draw = (lambda size: rng.random(size) ** 2) if positive else rng.standard_normal
    factors = {mode: draw((length, rank)) for mode, length in lengths.items()}
    tensors = []
    for at, term in enumerate(terms):
        own = rng.uniform(1, 2, rank) if weights is None else np.array(weights[at], float)
        tensor = dense(own, [factors[mode] for mode in term])
        tensors.append(tensor + noise * tensor.std() * rng.standard_normal(tensor.shape))
    return tensors, factors


def objective(terms, tensors, losses, scales, weights, factors):
    """Its value, and its gradients for each term's weights and for each factor."""
    total, by_weights = 0.0, []
    by_factor = {mode: np.zeros_like(factor) for mode, factor in factors.items()}
    for term, tensor, loss, scale, own in zip(terms, tensors, losses, scales, weights, strict=True):
        used, letters = [factors[mode] for mode in term], LETTERS[: len(term)]
        values, slopes = LOSSES[loss](np.nan_to_num(tensor), dense(own, used))
        total += scale * values[~np.isnan(tensor)].sum()
        slopes = scale * np.where(np.isnan(tensor), 0, slopes)
        for at, mode in enumerate(term):
            others = "".join(f",{letter}r" for letter in letters if letter != letters[at])
            pull = np.einsum(
                f"{letters}{others}->{letters[at]}r", slopes, *used[:at], *used[at + 1 :]
            )
            by_factor[mode] += pull * own
        by_weights.append((pull * used[-1]).sum(axis=0))
    return total, by_weights, by_factor


def polished(terms, tensors, weights, factors, losses=None, scales=None, nonnegative=""):
    """The objective of that model, and the lowest that L-BFGS-B reaches from it."""
    losses, scales = losses or ["squared"] * len(terms), scales or [1] * len(terms)
    weights, rank = np.array(weights, float), len(weights[0])
    ends = np.cumsum([len(terms), *map(len, factors.values())])

    def evaluate(point):
        gains, *parts = np.split(point.reshape(-1, rank), ends[:-1])
        model = gains * weights, dict(zip(factors, parts, strict=True))
        value, by_weights, by_factor = objective(terms, tensors, losses, scales, *model)
        return value, np.vstack([by_weights * weights, *by_factor.values()]).ravel()

    start = np.vstack([np.ones_like(weights), *factors.values()])
    lower = np.full(start.shape, -np.inf)
    lower[: len(terms)] = 0
    for mode, first, end in zip(factors, ends, ends[1:], strict=False):
        lower[first:end] = 0 if mode in nonnegative else -np.inf
    first = evaluate(start.ravel())[0]
    found = minimize(
        lambda point: tuple(part / first for part in evaluate(point)),
        start.ravel(),
        jac=True,
        bounds=[(bound, None) for bound in lower.ravel()],
        options={"maxiter": 200, "ftol": 1e-14, "gtol": 1e-12},
    )
    return first, found.fun * first
