"""Sparse tensors for tests."""

import numpy as np

import ascpd


def listed(tensor, **options):
    """The observed entries of an array with NaN, or else its nonzeros."""
    missing = np.isnan(tensor).any()
    indices = np.argwhere(~np.isnan(tensor) if missing else tensor)
    indices = np.random.default_rng(0).permutation(indices)
    unlisted = "missing" if missing else "zero"
    values = tensor[tuple(indices.T)]
    return ascpd.SparseTensor(indices, values, tensor.shape, unlisted=unlisted, **options)


def blocks(shape=(60, 50, 40), rank=3, support=0.15, noise=0.1, seed=0):
    """A mostly empty array, with noise on its nonzeros, and its sparse factors."""
    rng = np.random.default_rng(seed)
    factors = []
    for length in shape:
        used = np.arange(length)[:, None] < np.full(rank, max(support * length, 2))
        factors.append(rng.permuted(used, axis=0) * (0.5 + rng.random((length, rank))))
    operands = [item for mode, factor in enumerate(factors) for item in (factor, [mode + 1, 0])]
    tensor = np.einsum(*operands, range(1, len(shape) + 1))
    return tensor * (1 + noise * rng.standard_normal(shape)), factors


def write_text(tensor, path):
    """As Tensor Toolbox's sptensor."""
    shape = " ".join(map(str, tensor.shape))
    header = f"sptensor indices-start-at-zero\n{tensor.ndim}\n{shape}\n{len(tensor.values)}"
    rows = np.column_stack([tensor.indices, tensor.values])
    np.savetxt(path, rows, "%.17g", header=header, comments="")
    return path


def spread_out(tensor, step=500):
    """The same entries with empty slices between them, in a shape too large to be made dense."""
    shape = [length * step for length in tensor.shape]
    return ascpd.SparseTensor(tensor.indices * step, tensor.values, shape, unlisted=tensor.unlisted)
