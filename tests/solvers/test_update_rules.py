"""The core's published methods follow the NumPy transcription step for step."""

from functools import partial

import numpy as np
import pytest
import reference
from internals import open_solver

import ascpd
from ascpd._util.threads import with_threads
from ascpd.constraints import L1
from helpers.layouts import LAYOUTS, assert_close

# Each rule's settings for the core, and its transcription.
RULES = {
    "ascpd": (partial(ascpd.ASCPD, condition=100), partial(reference.Ascpd, condition=100)),
    "no momentum": (
        partial(ascpd.ASCPD, condition=10, momentum=False),
        partial(reference.Ascpd, condition=10, momentum=False),
    ),
    "brascpd": (
        partial(ascpd.BrasCPD, alpha=0.1, beta=0.3),
        partial(reference.BrasCpd, alpha=0.1, beta=0.3),
    ),
    "adacpd": (
        partial(ascpd.AdaCPD, eta=0.2, b=0.01, epsilon=0.05),
        partial(reference.AdaCpd, eta=0.2, b=0.01, epsilon=0.05),
    ),
    "plain adacpd": (
        partial(ascpd.AdaCPD, eta=0.2, b=0.01),
        partial(reference.AdaCpd, eta=0.2, b=0.01),
    ),
}
SHAPES = [(23, 17), (11, 9, 13), (5, 7, 4, 6), (4, 3, 5, 2, 6)]
STRENGTH = 0.3

every_method = pytest.mark.parametrize("name", [*RULES, "nals"])
every_sampled_method = pytest.mark.parametrize("name", RULES)
both_precisions = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def example(shape, rank, dtype=np.float64):
    rng = np.random.default_rng(0)
    truth, start = ([rng.random((n, rank)) for n in shape] for _ in range(2))
    signal = (truth[0] @ reference.khatri_rao(truth, 0).T).reshape(shape)
    return (signal + rng.random(shape)).astype(dtype), start


def compare(*arguments, threads=1, **options):
    with_threads(threads, partial(compare_here, *arguments, **options))


def compare_here(
    name, tensor, start, batch=12, prox=reference.nonnegative, penalty=None, **options
):
    """The transcription runs in float64, and neither side is ever reset to the other."""
    entries = np.where(options.get("mask", True), tensor, np.nan).astype(np.float64)
    single = tensor.dtype.type is np.float32
    if name == "nals":
        solver = open_solver(tensor, start, "nals", **options)
        plain = reference.Nals(entries, start, prox, penalty or (lambda factor: 0))
        for sweep in range(1, 4):
            (squared_error, *_), _ = solver.iterate(sweep)
            plain.sweep()
            assert_same_factors(solver, plain, 1e-3 if single else 1e-10)
            error = reference.squared_error(entries, plain.factors)
            assert squared_error == pytest.approx(error, rel=1e-3 if single else 1e-9)
        return

    settings, transcription = RULES[name]
    solver = open_solver(tensor, start, settings(batch_size=batch), **options)
    plain = transcription(entries, start, prox=prox)
    rng = np.random.default_rng(1)
    for mode in rng.permutation(3 * tensor.ndim) % tensor.ndim:
        others = [1 if m == mode else n for m, n in enumerate(tensor.shape)]
        rows = rng.permutation(np.prod(others))[:batch]
        solver.method.step(mode, np.stack(np.unravel_index(rows, others), axis=1))
        plain.step(mode, rows)
        assert_same_factors(solver, plain, 2e-5 if single else 1e-12)


def assert_same_factors(solver, plain, tolerance):
    for actual, expected in zip(solver.model.factors, plain.factors, strict=True):
        assert_close(actual, expected, tolerance)


@every_method
@both_precisions
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout(name, dtype, shape, layout):
    tensor, start = example(shape, 3, dtype)
    for copies, threads in [(True, 1), (False, 2)]:
        compare(name, LAYOUTS[layout](tensor), start, copies=copies, threads=threads)


@every_method
@both_precisions
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("shape", "rank", "batch", "missing"),
    [((61, 50, 43), 21, 700, 0), ((801, 15, 9), 11, 130, 0), ((401, 15, 9), 9, 130, 0.2)],
    ids=str,
)
def test_work_that_spans_threads_and_tiles(name, dtype, threads, shape, rank, batch, missing):
    tensor, start = example(shape, rank, dtype)
    tensor[np.random.default_rng(2).random(shape) < missing] = np.nan
    compare(name, tensor, start, batch, threads=threads, copies=threads == 1)


@every_method
@both_precisions
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("copies", [True, False])
def test_missing_entries(name, dtype, shape, copies):
    tensor, start = example(shape, 3, dtype)
    observed = np.random.default_rng(2).random(shape) < 0.7
    compare(name, np.where(observed, tensor, np.nan), start, copies=copies)
    tensor[~observed] = 1e9
    compare(name, tensor, start, mask=np.asfortranarray(observed), copies=copies)


@every_method
@both_precisions
def test_a_penalty(name, dtype):
    compare(
        name,
        *example(SHAPES[1], 3, dtype),
        constraint=L1(STRENGTH),
        prox=lambda point, step: np.sign(point) * np.maximum(np.abs(point) - STRENGTH * step, 0),
        penalty=lambda factor: STRENGTH * np.abs(factor).sum(),
    )


@every_method
def test_no_constraint(name):
    tensor, start = example(SHAPES[1], 3)
    compare(name, tensor - 1, start, constraint=None, prox=lambda point, step: point)


@every_sampled_method
@both_precisions
@pytest.mark.parametrize("batch", [1, 4, 10_000])
def test_batches_below_the_rank_and_above_the_fibers(name, dtype, batch):
    compare(name, *example(SHAPES[1], 6, dtype), batch)


@every_method
def test_a_zero_factor(name):
    tensor, start = example(SHAPES[1], 3)
    start[1][:] = 0
    compare(name, tensor, start)


def test_nals_shortens_its_extrapolation_after_failures():
    tensor, start = example(SHAPES[1], 4)
    solver, plain = open_solver(tensor, start, "nals"), reference.Nals(tensor, start)
    for sweep in range(1, 41):
        solver.iterate(sweep)
        plain.sweep()
        assert_same_factors(solver, plain, 1e-8)
    assert solver.method.state["failures"] == plain.failures > 5
