"""The sampled methods on lists of entries, and fibers drawn by leverage."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ascpd
from ascpd import ASCPD
from ascpd._data.opening import prepare
from ascpd._inputs.given import interpret
from helpers.checks import assert_same_fit, assert_valid, match
from helpers.lists import blocks, listed
from helpers.tensors import dense, low_rank, with_holes

COUNTS, TRUTH = blocks()
RATINGS = with_holes(low_rank((60, 50, 40), 3), 0.9)
LEVERAGE = ASCPD(200, condition=10, sampling="leverage")


def source_of(tensor, batch_size, rank):
    data = prepare(interpret(tensor, None), None)
    return data.batches(batch_size, rank, list(range(tensor.ndim))).source


def full_equations(tensor, factors, mode):
    """H and M, with the model in the holes."""
    tensor = np.where(np.isnan(tensor), dense(np.ones(2), factors, float), tensor)
    first, second = (f for m, f in enumerate(factors) if m != mode)
    product = (first[:, None] * second).reshape(-1, 2)
    return product.T @ product, np.moveaxis(tensor, mode, 0).reshape(-1, len(product)) @ product


@pytest.mark.parametrize("tensor", [COUNTS, RATINGS], ids=["zero", "missing"])
def test_a_batch_of_all_fibers_gives_the_full_equations(tensor):
    factors = [np.random.default_rng(n).random((n, 2)) for n in tensor.shape]
    source = source_of(listed(tensor), 10**6, 2)
    for mode in range(3):
        pairs = zip(
            source.equations(mode, factors, 1), full_equations(tensor, factors, mode), strict=True
        )
        for found, expected in pairs:
            assert_allclose(found, expected, 1e-11)


@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_batches_drawn_by_leverage_are_unbiased(kind, missing, dtype, forced):
    tensor = with_holes(low_rank((6, 30, 25), 2), 0.3).astype(dtype)
    tensor = tensor if missing else np.nan_to_num(tensor)
    factors = [0.2 + np.random.default_rng(n).random((n, 2)) ** 4 for n in tensor.shape]
    with forced(kind):
        source = source_of(listed(tensor), 500, 2)
    source.draw_by_leverage()
    draws = [source.equations(0, factors, steps) for steps in range(1, 41)]
    for part, expected in enumerate(full_equations(tensor, factors, 0)):
        values = np.array([draw[part] for draw in draws]) * 750 / 500
        error = values.std(axis=0) / np.sqrt(len(draws))
        assert (np.abs(values.mean(axis=0) - expected) < 4.5 * error).all()
        assert error.max() < 0.05 * expected.max()


@pytest.mark.parametrize("tensor", [COUNTS, RATINGS], ids=["zero", "missing"])
@pytest.mark.parametrize("method", ["ascpd", "brascpd", "adacpd", LEVERAGE], ids=str)
def test_sampled_methods_descend(tensor, method):
    options = {"method": method, "constraint": "nonnegative", "random_state": 0}
    result = ascpd.decompose(listed(tensor), 3, max_iter=30, **options)
    assert_valid(result, tensor)
    start = ascpd.decompose(listed(tensor), 3, max_iter=0, **options)
    assert result.relative_error < 0.8 * start.relative_error


@pytest.mark.parametrize("form", [np.asarray, listed])
def test_leverage_finds_sparse_components(form):
    options = {"init": "svd", "constraint": "nonnegative", "max_iter": 20, "random_state": 0}
    result = ascpd.decompose(form(COUNTS), 3, method=LEVERAGE, **options)
    assert match(result.factors, TRUTH) > 0.98
    assert result.settings["method_settings"]["sampling"] == "leverage"


@pytest.mark.parametrize("method", ["ascpd", LEVERAGE], ids=str)
def test_more_fibers_than_64_bits_can_count(method):
    tensor = ascpd.SparseTensor([[7] * 8], [2.0], (1000,) * 8)
    result = ascpd.decompose(tensor, 1, method=method, init="svd", max_iter=2, random_state=0)
    # Uniform draws meet neither the entry nor the model, and leave the start as it is.
    assert result.relative_error < 1e-6


@pytest.mark.parametrize("form", [np.asarray, listed])
def test_a_resumed_fit_has_the_same_bits(form, tmp_path):
    options = {"method": LEVERAGE, "random_state": 0}
    ascpd.decompose(form(COUNTS), 3, max_iter=2, checkpoint=tmp_path / "x", **options)
    resumed = ascpd.decompose(form(COUNTS), 3, max_iter=4, checkpoint=tmp_path / "x", **options)
    assert_same_fit(resumed, ascpd.decompose(form(COUNTS), 3, max_iter=4, **options))
    with pytest.raises(ValueError, match="other settings"):
        ascpd.decompose(
            form(COUNTS), 3, method=ASCPD(200, 10), random_state=0, checkpoint=tmp_path / "x"
        )


def test_a_pickle_from_before_the_choice_samples_uniformly():
    old = ASCPD(7)
    del vars(old)["sampling"]
    assert pickle.loads(pickle.dumps(old)) == ASCPD(7, sampling="uniform")


def test_refusals(tmp_path):
    with pytest.raises(ValueError, match="sampling must be one of 'uniform', 'leverage'"):
        ASCPD(sampling="norm")
    np.save(tmp_path / "x.npy", np.ones((100, 100, 30)))
    with pytest.raises(ValueError, match="sampling='leverage' needs a dense tensor in memory"):
        ascpd.decompose(tmp_path / "x.npy", 2, method=LEVERAGE, memory_limit="2 MiB")
