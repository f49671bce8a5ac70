"""Data and results for the tests of what is done with a model of another loss."""

import numpy as np
from scipy import special

from ascpd import SparseTensor
from helpers.results import einsum_tensor, labelled_result


def result_of(name, threshold=None, **fields):
    """A labelled result, built without the solver. Log-odds have both signs."""
    loss = {"name": name, **({"threshold": threshold} if name == "huber" else {})}
    result = labelled_result(**{"objective": 12.5, **fields})
    result.settings["loss"] = loss
    result.weights = result.weights * ([9, -9, -3] if name == "bernoulli" else 9)
    result.weights = result.weights.astype(result.factors[0].dtype)
    return result


def expected(result):
    model = einsum_tensor(*result)
    return 1 / (1 + np.exp(-model)) if result.settings["loss"]["name"] == "bernoulli" else model


def drawn(name, shape=(24, 20, 16), rank=3, seed=0):
    """Data that suit the loss, and the factors of their model."""
    rng = np.random.default_rng(seed)
    if name == "poisson":
        factors = [rng.gamma(0.7, 1, (length, rank)) for length in shape]
    else:
        factors = [1.1 * rng.standard_normal((length, rank)) for length in shape]
    model = einsum_tensor(np.ones(rank), factors)
    if name == "poisson":
        return rng.poisson(model).astype(float), factors
    if name == "bernoulli":
        return (rng.random(shape) < special.expit(model)).astype(float), factors
    spikes = (name == "huber") * (rng.random(shape) < 0.05) * rng.choice([-300, 300], shape)
    return model + 0.2 * rng.standard_normal(shape) + spikes, factors


def entry_losses(name, data, model, threshold=None):
    """By SciPy's formulas."""
    if name == "poisson":
        return special.kl_div(data, model)
    if name == "bernoulli":
        ones, zeros = special.expit(model), special.expit(-model)
        return special.rel_entr(data, ones) + special.rel_entr(1 - data, zeros)
    return special.huber(threshold, data - model) if name == "huber" else (data - model) ** 2 / 2


def as_list(tensor, unlisted):
    """With its zeros, or else its NaNs, left out."""
    kept = tensor != 0 if unlisted == "zero" else ~np.isnan(tensor)
    return SparseTensor(np.argwhere(kept), tensor[kept], tensor.shape, unlisted=unlisted)
