"""The core's passes over a tensor against einsum, and its fiber sampler."""

import numpy as np
import pytest
from scipy import stats

from ascpd import _native
from ascpd._inputs.blocks import Block, memory_order
from ascpd._util.regions import tiles, whole
from helpers.layouts import LAYOUTS, assert_close

SHAPES = [
    (1, 1), (7, 1), (3, 1100), (1100, 3), (13, 1, 5), (1, 9, 1), (67, 35, 53), (2, 3, 900),
    (5, 4, 7, 3), (3, 2, 1, 4, 5), (2, 3, 2, 2, 3, 2),
]  # fmt: skip
RANK, OTHER_RANK = 50, 51  # einsum's labels

every_shape = pytest.mark.parametrize("shape", SHAPES, ids=str)
both_precisions = pytest.mark.parametrize("single", [False, True])
any_cache = pytest.mark.parametrize("cache", [0, 1e9])
any_storage = pytest.mark.parametrize("storage", ["C", "F", "permuted", "strided", "blocks"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def tolerance(single):
    return 1e-5 if single else 1e-12


def example(rng, shape, single=False, missing=0.0):
    values = (rng.random(shape) + 0.1).astype(np.float32 if single else np.float64)
    values.flat[1 + np.flatnonzero(rng.random(values.size - 1) < missing)] = np.nan
    return values


def random_factors(rng, shape, rank):
    return [rng.random((length, rank)) for length in shape]


def core_tensor(values, storage="C"):
    """With "blocks", a stream of uneven regions that cut every mode."""
    if storage == "blocks":
        order, region = list(range(values.ndim)), tuple(n // 2 + 1 for n in values.shape)
        everything = Block((0,) * values.ndim, values)

        def blocks():
            return map(everything.part, tiles(whole(values.shape), region, order))
    else:
        values = LAYOUTS[storage](values)
        order, region, blocks = (
            memory_order(values),
            values.shape,
            [Block((0,) * values.ndim, values)],
        )
    tensor = _native.Tensor(values.shape, region, order, blocks)
    tensor.energy = np.nansum(values.astype(float) ** 2)
    tensor.has_holes = bool(np.isnan(values).any())
    return tensor


def operands(factors, skipped=None, label=RANK):
    pairs = [(factor, [m, label]) for m, factor in enumerate(factors) if m != skipped]
    return [item for pair in pairs for item in pair]


def model(factors):
    return np.einsum(*operands(factors), list(range(len(factors))))


def mttkrp(values, factors, mode):
    return np.einsum(values, list(range(values.ndim)), *operands(factors, mode), [mode, RANK])


def gram(factors, mode):
    return np.prod([f.T @ f for m, f in enumerate(factors) if m != mode], axis=0)


def visits(rng, factors):
    """Modes in turn, then at random, while any factor may change: a stale cache would show."""
    modes = len(factors)
    for turn, mode in enumerate([*range(modes), *rng.integers(modes, size=modes + 2)]):
        yield mode
        changed = factors[mode if turn < modes else rng.integers(modes)]
        changed[-1] = rng.random(changed.shape[1])


@every_shape
@both_precisions
@any_cache
@any_storage
def test_full_equations(rng, shape, single, cache, storage):
    values, factors = example(rng, shape, single), random_factors(rng, shape, 9)
    source = _native.FullSource(core_tensor(values, storage), single, None, cache)
    for mode in visits(rng, factors):
        h, m, *_ = source.equations(mode, factors)
        assert_close(h, gram(factors, mode), 1e-12)
        assert_close(m, mttkrp(values, factors, mode), tolerance(single))


@pytest.mark.parametrize("shape", SHAPES[2:], ids=str)
@both_precisions
@any_cache
@pytest.mark.parametrize("storage", ["C", "F", "blocks"])
class TestMissingEntries:
    def test_row_grams(self, rng, shape, single, cache, storage):
        values, factors = example(rng, shape, single, 0.4), random_factors(rng, shape, 3)
        tensor = core_tensor(values, storage)
        source = _native.FullSource(tensor, single, tensor, cache)
        for mode in visits(rng, factors):
            _, m, packed, _ = source.equations(mode, factors)
            pairs = [*operands(factors, mode), *operands(factors, mode, OTHER_RANK)]
            grams = np.einsum(
                ~np.isnan(values), list(range(len(shape))), *pairs, [mode, RANK, OTHER_RANK]
            )
            assert_close(m, mttkrp(np.nan_to_num(values), factors, mode), tolerance(single))
            assert_close(packed, grams[(slice(None), *np.tril_indices(3))], tolerance(single))

    def test_imputation(self, rng, shape, single, cache, storage):
        """A cached pass serves several modes, so the holes may hold an earlier model's values."""
        values, factors = example(rng, shape, single, 0.4), random_factors(rng, shape, 5)
        source = _native.FullSource(core_tensor(values, storage), single, None, cache)
        for _ in range(2):
            filled = np.where(np.isnan(values), model(factors), values)
            for mode in range(len(shape)):
                expected = mttkrp(filled, factors, mode)
                assert_close(source.equations(mode, factors)[1], expected, tolerance(single))
            factors = random_factors(rng, shape, 5)


@every_shape
@both_precisions
@any_cache
def test_compressed_equations(rng, shape, single, cache):
    core = expanded = example(rng, shape, single)
    bases = [rng.random((n + 3, n) if m != 1 and n < 100 else (0, 0)) for m, n in enumerate(shape)]
    for mode, basis in enumerate(bases):
        if basis.size:
            expanded = np.moveaxis(np.tensordot(basis, expanded, (1, mode)), 0, mode)
    factors = random_factors(rng, expanded.shape, 5)
    source = _native.CompressedSource(core_tensor(core), bases, 1.0, 1.0, single, None, cache)
    for mode in visits(rng, factors):
        h, m, *_ = source.equations(mode, factors)
        assert_close(h, gram(factors, mode), 1e-12)
        assert_close(m, mttkrp(expanded, factors, mode), tolerance(single))


@every_shape
@both_precisions
@any_storage
@pytest.mark.parametrize("missing", [0, 0.4])
def test_squared_error(rng, shape, single, storage, missing):
    values, factors = example(rng, shape, single, missing), random_factors(rng, shape, 9)
    expected = np.nansum((values - model(factors)) ** 2)
    found = core_tensor(values, storage).squared_error(factors, single)
    assert found == pytest.approx(expected, rel=tolerance(single))


@every_shape
@pytest.mark.parametrize("layout", LAYOUTS)
def test_mode_product_and_gather(rng, shape, layout):
    values = LAYOUTS[layout](10 * example(rng, shape, single=True))
    order, block = memory_order(values), Block((0,) * len(shape), values)
    tensor = _native.Tensor(shape, shape, order, [block])
    for mode, length in enumerate(shape):
        basis = rng.random((length, 11))
        kept = [*(m for m in order if m != mode), RANK]
        expected = 2 * np.einsum(values, list(range(len(shape))), basis, [mode, RANK], kept)
        product, _ = tensor.mode_product(block, mode, basis, 2.0)
        assert_close(product[..., :11], expected, 1e-5)
        assert not product[..., 11:].any()

        fibers = rng.integers(shape, size=(403, len(shape)))
        fibers[:, mode] = 0
        rows = np.moveaxis(values, mode, -1)[tuple(np.delete(fibers, mode, axis=1).T)]
        sample = tensor.gather(block, mode, fibers, 2.0)
        np.testing.assert_array_equal(sample[:, :length], 2.0 * rows)
        assert not sample[:, length:].any()


@pytest.mark.parametrize(("count", "length"), [(1, 1), (5, 13), (700, 8), (1501, 131)])
@pytest.mark.parametrize("threads", [1, 2])
def test_covariance(rng, count, length, threads):
    sample = rng.standard_normal((count, length)).astype(np.float32)
    padded = np.pad(sample, [(0, 0), (0, -length % 8)])

    def covariance(given):
        return _native.with_threads(threads, lambda: _native.covariance(padded, length, given))

    expected = np.einsum("fi,fj->ij", sample, sample, dtype=float)
    assert_close(covariance(None), expected, 1e-5)
    directions = rng.standard_normal((length, 5))
    assert_close(covariance(directions), expected @ directions, 1e-5)


@every_shape
def test_fibers_are_distinct_and_inside(shape):
    for mode in range(len(shape)):
        others = [1 if m == mode else n for m, n in enumerate(shape)]
        total = np.prod(others)
        for count in (1, (total + 1) // 2, total):
            fibers = _native.draw_fibers(shape, mode, count, 3)
            assert len(set(np.ravel_multi_index(fibers.T, others))) == count


def test_every_set_of_fibers_is_as_likely():
    batches = [_native.draw_fibers((2, 5, 3), 1, 3, seed) for seed in range(6000)]
    sets = [np.sum(2 ** (3 * batch[:, 0] + batch[:, 2])) for batch in batches]
    counts = np.unique(sets, return_counts=True)[1]
    assert len(counts) == 20  # 6 choose 3
    assert stats.chisquare(counts).pvalue > 1e-3


def test_fibers_are_uniform_in_a_huge_tensor():
    length = 100_000
    fibers = _native.draw_fibers((length,) * 4, 0, 20_000, 0)
    for indices in fibers.T[1:]:
        assert stats.kstest(indices / length, "uniform").pvalue > 1e-3
