"""Models in which several modes have the same factor."""

from collections.abc import Sequence

import numpy as np

from ascpd._util.norms import column_norms, safe_norms


def averaged(
    weights: np.ndarray, factors: Sequence[np.ndarray], modes: Sequence[int]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """A nearby tied model, as weights and one factor for each number in `modes`. Copies that
    differ are turned the same way and averaged."""
    weights, shared = weights.astype(np.float64), []
    for number in sorted(set(modes)):
        copies = [f.astype(np.float64) for f, m in zip(factors, modes, strict=True) if m == number]
        if all(np.array_equal(copy, copies[0]) for copy in copies[1:]):
            shared.append(copies[0])
            continue
        total = np.zeros_like(copies[0])
        for copy in copies:
            signs = np.where((copy * copies[0]).sum(axis=0) < 0, -1, 1)
            total += copy * (signs / safe_norms(copy))
            weights *= signs * column_norms(copy)
        shared.append(total / safe_norms(total))
    return weights, shared
