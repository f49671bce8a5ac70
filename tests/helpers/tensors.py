"""Planted tensors, and the tensor of a model."""

import numpy as np


def dense(weights, factors, dtype=np.longdouble):
    product = np.asarray(weights, dtype)
    for factor in factors[:-1]:
        product = product[..., None, :] * factor.astype(dtype)
    return product @ factors[-1].T.astype(dtype)


def planted(shape=(14, 12, 10), rank=3, noise=0.05, seed=0, signed=False):
    rng = np.random.default_rng(seed)
    factors = [
        rng.standard_normal((n, rank)) if signed else rng.random((n, rank)) ** 2 for n in shape
    ]
    return noisy(factors, noise, seed), factors


def noisy(factors, noise, seed=0):
    tensor = dense(np.ones(factors[0].shape[1]), factors).astype(np.float64)
    draws = np.random.default_rng([seed, 1]).standard_normal(tensor.shape)
    return tensor + noise * np.linalg.norm(tensor) / np.linalg.norm(draws) * draws


def low_rank(shape, rank, noise=0.05, seed=0, dtype=np.float64):
    """The tensor alone of `planted`."""
    return planted(shape, rank, noise, seed)[0].astype(dtype)


def with_holes(tensor, share=0.2):
    return np.where(np.random.default_rng(1).random(tensor.shape) < share, np.nan, tensor)
