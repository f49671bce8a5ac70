"""Planted PARAFAC2 models, and the textbook algorithm in plain NumPy."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def rebuilt(weights, factors):
    scores, evolving, shared = factors
    return [b * (weights * a) @ shared.T for a, b in zip(scores, evolving, strict=True)]


def planted(kind="ragged", count=10, rank=3, columns=24, noise=0.0, seed=0):
    """The slices and their factors. Drifting peaks are nonnegative and unimodal."""
    rng = np.random.default_rng(seed)
    scores, shared = 0.3 + rng.random((count, rank)), rng.random((columns, rank)) ** 2
    if kind == "ragged":
        mixing = np.eye(rank) + 0.25 * rng.random((rank, rank))
        shapes = [(rows, rank) for rows in rng.integers(12, 40, count)]
        evolving = [np.linalg.qr(rng.standard_normal(shape))[0] @ mixing for shape in shapes]
    else:
        times, centres = np.arange(70)[:, None], np.linspace(28, 42, rank)
        shifts = rng.uniform(-8, 8, count)
        evolving = [np.exp(-0.5 * ((times - centres - shift) / 3) ** 2) for shift in shifts]
    slices = rebuilt(1, (scores, evolving, shared))
    size = noise * np.concatenate(slices).std()
    return [x + size * rng.standard_normal(x.shape) for x in slices], (scores, evolving, shared)


def with_holes(slices, share, seed=1):
    rng = np.random.default_rng(seed)
    return [np.where(rng.random(x.shape) < share, np.nan, x) for x in slices]


def error_of(slices, model):
    given = np.concatenate(slices).astype(float)
    residual = given - np.concatenate(rebuilt(*model))
    return np.sqrt(np.nansum(residual**2) / np.nansum(given**2))


def recovery(found, truth):
    """The lowest congruence of any component in any mode."""
    cosines = []
    for pair in zip(found, truth, strict=True):
        one, other = (np.vstack(f) / np.linalg.norm(np.vstack(f), axis=0) for f in pair)
        cosines.append(np.abs(one.T @ other))
    rows, columns = linear_sum_assignment(np.prod(cosines, axis=0), maximize=True)
    return np.array(cosines)[:, rows, columns].min()


def polar(matrix):
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def projected(slices, scores, mixing, shared):
    bases = [polar(x @ shared * a @ mixing.T) for x, a in zip(slices, scores, strict=True)]
    return bases, np.array([p.T @ x for p, x in zip(bases, slices, strict=True)])


def normal_equations(tensor, factors, mode):
    first, second = (f for m, f in enumerate(factors) if m != mode)
    mttkrp = np.einsum("ijk,jr,kr->ir", np.moveaxis(tensor, mode, 0), first, second)
    return (first.T @ first) * (second.T @ second), mttkrp


def reference(slices, start, iterations):
    """Kiers, ten Berge and Bro's direct fitting, with the holes filled by the model."""
    scores, evolving, shared = start
    factors = [scores, np.linalg.qr(evolving[0])[1], shared]
    for _ in range(iterations):
        model = rebuilt(1, (factors[0], evolving, factors[2]))
        filled = [np.where(np.isnan(x), m, x) for x, m in zip(slices, model, strict=True)]
        bases, tensor = projected(filled, *factors)
        for mode in range(3):
            gram, mttkrp = normal_equations(tensor, factors, mode)
            factors[mode] = np.linalg.solve(gram, mttkrp.T).T
        evolving = [basis @ factors[1] for basis in bases]
    return factors[0], evolving, factors[2]
