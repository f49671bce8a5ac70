"""Each loss in NumPy and SciPy's own terms, and planted data for it."""

import numpy as np
from scipy import special

import ascpd

THRESHOLD = 0.25
LOSSES = {
    "squared": ascpd.losses.Squared(),
    "huber": ascpd.losses.Huber(THRESHOLD),
    "poisson": ascpd.losses.Poisson(),
    "bernoulli": ascpd.losses.Bernoulli(),
}


def model_of(factors, weights=1.0):
    operands = [item for mode, f in enumerate(factors) for item in (f, [mode, len(factors)])]
    operands[0] = factors[0].astype(float) * weights
    return np.einsum(*operands, list(range(len(factors))))


def half_deviances(name, x, m, threshold=THRESHOLD):
    if name == "poisson":
        return special.kl_div(x, m)
    if name == "bernoulli":
        entropy = special.entr(x) + special.entr(1 - x)
        return np.logaddexp(0, m) - x * m - entropy
    return special.huber(threshold if name == "huber" else np.inf, x - m)


def total(name, x, m, weights=1.0, threshold=THRESHOLD):
    return np.nansum(weights * half_deviances(name, x, m, threshold))


def slopes(name, x, m):
    if name == "poisson":
        return np.where(x == 0, 1, 1 - x / np.where(x == 0, 1, m))
    if name == "bernoulli":
        return special.expit(m) - x
    return np.clip(m - x, -THRESHOLD, THRESHOLD) if name == "huber" else m - x


def gradient(name, x, factors, mode, weights=1.0):
    left = np.nan_to_num(weights * slopes(name, x, model_of(factors)))
    modes = len(factors)
    others = [item for m, f in enumerate(factors) if m != mode for item in (f, [m, modes])]
    return np.einsum(left, list(range(modes)), *others, [mode, modes])


def planted(name, shape=(14, 12, 10), rank=2, seed=0, size=1.0):
    """Data of that kind, and the factors behind them."""
    rng = np.random.default_rng(seed)
    if name == "poisson":
        factors = [rng.gamma(1, 1, (length, rank)) for length in shape]
        return rng.poisson(size * model_of(factors)).astype(float), factors
    factors = [rng.normal(size=(length, rank)) for length in shape]
    model = size * model_of(factors)
    if name == "bernoulli":
        return (rng.random(shape) < special.expit(model)).astype(float), factors
    return model + 0.2 * rng.standard_t(3, shape), factors


def listed(x, unlisted):
    indices = np.argwhere(~np.isnan(x) if unlisted == "missing" else x != 0)
    return ascpd.SparseTensor(indices, x[tuple(indices.T)], x.shape, unlisted=unlisted)
