"""Results built without the solver, for the tests of what is done with one."""

import numpy as np

from ascpd._result import CPResult, Iteration


def make_result(shape=(4, 5, 6), rank=3, dtype=np.float64, **fields):
    rng = np.random.default_rng(0)
    factors = [rng.random((length, rank)) for length in shape]
    defaults = {
        "weights": np.arange(rank + 1, 1, -1).astype(dtype),
        "factors": [(f / np.linalg.norm(f, axis=0)).astype(dtype) for f in factors],
        "relative_error": 0.125,
        "history": [Iteration(1, 0.25, 0.5, True), Iteration(2, 0.75, 0.125, False)],
        "converged": True,
        "stop_reason": "tol",
        "settings": {"rank": rank, "method": "auto", "seed": 7},
    }
    return CPResult(**{**defaults, **fields})


def labelled_result(**fields):
    coords = (np.array(["a", "b", "c", "é"]), None, np.linspace(400, 650, 6))
    return make_result(dims=("sample", "time", "band"), coords=coords, **fields)


def einsum_tensor(weights, factors):
    operands = [item for mode, factor in enumerate(factors) for item in (factor, [mode + 1, 0])]
    return np.einsum(weights, [0], *operands, list(range(1, len(factors) + 1)))


def data_array(result):
    import xarray

    pairs = zip(result.dims, result.coords, strict=True)
    coords = {dim: labels for dim, labels in pairs if labels is not None}
    return xarray.DataArray(einsum_tensor(*result), coords, result.dims, "signal", {"unit": "V"})
