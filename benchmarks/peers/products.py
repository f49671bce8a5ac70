"""What an expert would put in place of TensorLy's slowest parts, in the data's own precision."""

from typing import Any

import numpy as np


def mttkrp(tensor: np.ndarray, model: Any, mode: int) -> np.ndarray:
    """The numbers of TensorLy's `unfolding_dot_khatri_rao`, without its copy of the tensor."""
    from tensorly.tenalg import khatri_rao

    weights, factors = model
    length, before, after = tensor.shape[mode], list(factors[:mode]), list(factors[mode + 1 :])
    if not before:
        product = tensor.reshape(length, -1) @ khatri_rao(after)
    elif not after:
        product = (khatri_rao(before).T @ tensor.reshape(-1, length)).T
    else:
        near, far = khatri_rao(before), khatri_rao(after)
        # The longer side goes first, which leaves the least for the slower second step.
        if len(far) >= len(near):
            rest = (far.T @ tensor.reshape(-1, len(far)).T).reshape(-1, len(near), length)
            product = (near.T.copy()[:, None] @ rest)[:, 0].T
        else:
            rest = (near.T @ tensor.reshape(len(near), -1)).reshape(-1, length, len(far))
            product = (rest @ far.T.copy()[:, :, None])[:, :, 0].T
    return product if weights is None else product * weights


def gram_svd(matrix: np.ndarray, n_eigenvecs: int, **_: Any) -> tuple[np.ndarray, ...]:
    """The leading singular triplets, from the Gram matrix of the shorter side."""
    if len(matrix) > matrix.shape[1]:
        right, values, left = gram_svd(matrix.T, n_eigenvecs)
        return left.T, values, right.T
    left = _leading_directions(matrix, n_eigenvecs)
    right = left.T @ matrix
    values = np.maximum(np.linalg.norm(right, axis=1), np.finfo(matrix.dtype).tiny)
    return left, values, right / values[:, None]


def tucker(tensor: np.ndarray, lengths: list[int]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The core and bases of a sequentially truncated HOSVD."""
    core, bases = tensor, []
    for length in lengths:
        # Each product moves its mode from first to last, so nothing is ever transposed in memory.
        unfolded = core.reshape(len(core), -1)
        if length < unfolded.shape[1] < len(core):
            bases.append(gram_svd(unfolded, length)[0])
        elif length < len(core):
            bases.append(_leading_directions(unfolded, length))
        else:
            bases.append(np.eye(length, dtype=tensor.dtype))
        core = (unfolded.T @ bases[-1]).reshape(*core.shape[1:], length)
    return core, bases


def _leading_directions(matrix: np.ndarray, count: int) -> np.ndarray:
    return np.linalg.eigh(matrix @ matrix.T)[1][:, ::-1][:, :count].copy()
