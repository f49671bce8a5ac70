"""A core must hold what a model could use of the tensor."""

import numpy as np
import pytest

from ascpd._data.compression.subspace import dominant_subspace
from ascpd._data.opening import open_data


def lost_share(tensor, basis):
    unfolded = tensor.reshape(len(tensor), -1)
    return 1 - np.sum((basis.T @ unfolded) ** 2) / np.sum(unfolded**2)


@pytest.mark.parametrize("length", [40, 200], ids=["whole covariance", "iterated"])
@pytest.mark.parametrize("sides", [(30, 35), (50, 17), (9, 100)], ids=str)
def test_a_few_bright_fibers_are_found_though_memory_holds_few(length, sides):
    rng = np.random.default_rng(0)
    tensor = 1e-3 * rng.standard_normal((length, np.prod(sides)))
    tensor[:, rng.choice(tensor.shape[1], 8, replace=False)] = rng.standard_normal((length, 8))
    tensor = tensor.reshape(length, *sides)
    basis, shares = dominant_subspace(open_data(tensor), None, 0, 32, 4 * length * 100, rng)
    best = np.linalg.svd(tensor.reshape(length, -1), full_matrices=False)[0][:, :32]
    assert lost_share(tensor, basis) < 1.1 * lost_share(tensor, best)
    assert 0.5 < shares.sum() <= 1 - lost_share(tensor, basis) + 1e-4  # they never promise more


@pytest.mark.parametrize(("directions", "width"), [(64, 64), (400, 56)], ids=["steep", "flat"])
def test_a_core_is_widened_only_if_the_next_directions_hold_most_of_the_loss(directions, width):
    rng = np.random.default_rng(0)
    span = np.linalg.qr(rng.standard_normal((400, directions)))[0]
    tensor = (span @ rng.standard_normal((directions, 3600))).reshape(400, 60, 60)
    data = open_data(tensor)
    core = data.compressor(43).compress(1e-3 * data.energy, None, rng)
    assert core.shape == (width, 60, 60)
