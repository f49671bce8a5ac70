"""The ways in which the same entries can lie in memory."""

import numpy as np


def _permuted(tensor):
    order = np.roll(np.arange(tensor.ndim), 1)
    return np.ascontiguousarray(tensor.transpose(order)).transpose(np.argsort(order))


def _strided(tensor):
    room = np.full([2 * length for length in tensor.shape], np.inf, tensor.dtype)
    view = room[(slice(1, None, 2),) * tensor.ndim]
    view[...] = tensor
    return view


def _read_only(tensor):
    copy = tensor.copy()
    copy.flags.writeable = False
    return copy


LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "permuted": _permuted,
    "strided": _strided,
    "reversed": lambda tensor: np.flip(np.flip(tensor).copy()),
    "read-only": _read_only,
    "uint16": lambda tensor: np.rint(tensor).astype(np.uint16),
    "swapped": lambda tensor: tensor.astype(tensor.dtype.newbyteorder()),
}


def assert_close(actual, expected, tolerance):
    """Equal to within `tolerance` of the largest entry."""
    assert np.shape(actual) == np.shape(expected)
    limit = tolerance * np.abs(expected).max()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=limit, equal_nan=False)
