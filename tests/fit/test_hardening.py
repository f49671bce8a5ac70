"""Arbitrary input, threads, forks, exceptions and memory."""

import ctypes
import gc
import os
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import HealthCheck, given, note, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import ascpd
from ascpd import constraints as c
from helpers.checks import METHODS, assert_feasible, assert_same_bits, assert_valid
from helpers.processes import run_script
from helpers.tensors import planted

X = planted()[0]
EXAMPLES = int(os.environ.get("ASCPD_TEST_EXAMPLES", "300"))
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /proc")

flags = st.booleans()
sizes = st.sampled_from([1, 0.1, 7, 1e-9, 1e9])
constraints = st.one_of(
    st.sampled_from(
        [None, c.NonNegative(), c.Orthogonal(), c.Box(-1, 2), c.Box(0.5), c.Box(upper=0)]
    ),
    st.builds(c.Simplex, st.sampled_from(["columns", "rows"]), sizes),
    *(
        st.builds(kind, sizes, nonnegative=flags)
        for kind in (c.L1, c.Ridge, c.GroupLasso, c.Smooth, c.L1Ball, c.L2Ball)
    ),
    st.builds(c.TopK, st.integers(1, 4), axis=st.sampled_from(["columns", "rows", "all"])),
    st.builds(c.Monotone, flags, nonnegative=flags),
    st.builds(c.Unimodal, nonnegative=flags),
)
batches = st.integers(1, 100)
methods = st.one_of(
    st.just("auto"),
    st.sampled_from(METHODS),
    st.one_of(
        st.builds(ascpd.ASCPD, batches, st.sampled_from([1, 10, 1e6]), flags),
        st.builds(ascpd.BrasCPD, batches, st.none() | sizes),
        st.builds(ascpd.AdaCPD, batches, st.none() | sizes),
    ),
)
# What valid settings can still be refused for.
REFUSALS = (
    "diverged", "no observed entry", "cannot take the constraint", "needs a rank of at most",
    "cannot stand beside a penalty", "rescale it", "scale the tensor down", "left the range",
    "nearer to the tensor's scale",
)  # fmt: skip


@st.composite
def tensors(draw):
    lengths = st.sampled_from([3, 1, 2, 5, 8, 17, 33])
    shape = draw(st.lists(lengths, min_size=2, max_size=5).filter(lambda s: np.prod(s) < 6000))
    dtype = np.dtype(
        draw(st.sampled_from(["f8", "f4", ">f8", ">f4", "f2", "u2", ">i4", "i1", "?"]))
    )
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    values = rng.uniform(draw(st.sampled_from([0, -9])) if dtype.kind != "u" else 0, 9, shape)
    values *= rng.random(shape) < draw(st.sampled_from([1, 1, 0.1, 0]))
    if dtype.kind == "f":
        exponents = {2: [0], 4: [0, -30, 30], 8: [0, 0, -12, 12, -55, 55, -300, 300]}
        values *= 10.0 ** draw(st.sampled_from(exponents[dtype.itemsize]))
        values[rng.random(shape) < draw(st.sampled_from([0, 0, 0.3]))] = np.nan
    order = draw(st.permutations(range(len(shape))))
    steps = [draw(st.sampled_from([1, 1, -1, 2])) for _ in shape]
    stored = [shape[mode] * abs(steps[mode]) for mode in order]
    buffer = bytearray(int(np.prod(stored)) * dtype.itemsize + 1)
    tensor = np.ndarray(stored, dtype, buffer, offset=draw(st.integers(0, 1)))
    tensor = tensor.transpose(np.argsort(order))[tuple(slice(None, None, step) for step in steps)]
    tensor[...] = values
    repeated = draw(st.sampled_from([tensor, tensor, tensor[:1], tensor[..., :1]]))
    return np.broadcast_to(repeated, shape)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@settings(
    max_examples=EXAMPLES,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(tensors(), st.integers(1, 9), methods, st.data())
def test_every_outcome_is_a_valid_result_or_a_clear_error(tensor, rank, method, data):
    draw, rng = data.draw, np.random.default_rng(0)
    kinds = draw(st.sampled_from([st.sampled_from([None, c.NonNegative()]), constraints]))
    options = {
        "constraint": [draw(kinds) for _ in tensor.shape],
        "init": draw(st.sampled_from(["random", "svd", "given"])),
        "max_iter": draw(st.sampled_from([5, 0, 1, 40])),
        "tol": draw(st.sampled_from([None, 0, 0.1])),
        "target_error": draw(st.sampled_from([None, 0.5])),
        "n_starts": draw(st.integers(1, 2)),
        "n_threads": draw(st.integers(1, 3)),
    }
    note(f"{tensor.shape} {tensor.dtype} {tensor.strides} {options}")
    if options["init"] == "given":
        density = draw(st.sampled_from([1, 0.5, 0]))
        shapes = [(length, rank) for length in tensor.shape]
        options["init"] = [rng.normal(size=s) * (rng.random(s) < density) for s in shapes]
        options["fixed_modes"] = draw(st.sampled_from([(), (0,), (tensor.ndim - 1,)]))
    share = draw(st.sampled_from([None, 0.9, 0.1]))
    mask = None if share is None else rng.random(tensor.shape) < share
    before, refusal = tensor.tobytes(), None
    try:
        result = ascpd.decompose(tensor, rank, method=method, mask=mask, random_state=0, **options)
    except ValueError as error:
        refusal = str(error)
    assert tensor.tobytes() == before
    if refusal is not None:
        assert any(reason in refusal for reason in REFUSALS), refusal
        return
    assert_valid(result, tensor, True if mask is None else mask)
    for mode, constraint in enumerate(options["constraint"]):
        if mode not in options.get("fixed_modes", ()):
            assert_feasible(result.factors[mode], constraint)


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@pytest.mark.parametrize("n_threads", [1, 2])
def test_concurrent_fits_match_serial_ones_and_restore_blas(n_threads):
    tensor = planted((70, 60, 50), 6)[0]
    all_running = threading.Barrier(len(METHODS))

    def fit(method, callback=None):
        return ascpd.decompose(
            tensor,
            6,
            method=method,
            max_iter=5,
            random_state=0,
            n_threads=n_threads,
            callback=callback,
        )

    def meet(state):
        if state.iteration == 1:
            all_running.wait(60)

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(len(METHODS)) as pool:
        before = blas_threads()
        together = list(pool.map(lambda method: fit(method, meet), METHODS))
        assert blas_threads() == before
    for method, result in zip(METHODS, together, strict=True):
        assert_same_bits(result, fit(method))


@linux_only
@pytest.mark.parametrize("pool", ["fork", "joblib multiprocessing", "joblib loky"])
def test_workers_after_a_threaded_fit(pool, tmp_path):
    if pool != "fork":
        pytest.importorskip("joblib")
    source = f"""
        import multiprocessing
        import numpy as np, ascpd
        def fit(method):
            X = np.random.default_rng(0).random((90, 90, 90))
            result = ascpd.decompose(X, 16, method=method, max_iter=2, random_state=0, n_threads=2)
            return result.relative_error
        if __name__ == "__main__":
            methods = ["auto", "ascpd"]
            expected = list(map(fit, methods))
            if {pool == "fork"}:
                with multiprocessing.get_context("fork").Pool(2) as pool:
                    found = pool.map_async(fit, methods).get(60)
            else:
                from joblib import Parallel, delayed
                parallel = Parallel(2, backend={pool.split()[-1]!r}, timeout=60)
                found = parallel(delayed(fit)(method) for method in methods)
            print(found == expected == list(map(fit, methods)))
    """
    assert run_script(source, tmp_path) == "True"


class Mine(Exception):
    pass


@pytest.mark.parametrize("method", ["auto", "ascpd", "brascpd", "nals"])
@pytest.mark.parametrize("place", ["callback", "prox", "penalty"])
@pytest.mark.parametrize("calls", [1, 9])
def test_exceptions_come_out_intact(method, place, calls):
    error, count = Mine("mine"), iter(range(1, 10**9))

    def fail(value):
        if next(count) == calls:
            raise error
        return value

    options = {
        "callback": {"callback": fail},
        "prox": {"constraint": c.Custom(lambda matrix, step: fail(matrix))},
        "penalty": {"constraint": c.Custom(lambda m, step: m, penalty=lambda matrix: fail(0.0))},
    }[place]
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with pytest.raises(Mine) as caught:
            ascpd.decompose(X, 3, method=method, tol=0, n_threads=2, random_state=0, **options)
        assert blas_threads() == before
    assert caught.value is error
    assert caught.traceback[-1].name == "fail"


@pytest.mark.parametrize("method", METHODS)
def test_a_result_does_not_keep_the_tensor_alive(method):
    tensor = X.copy()
    reference = weakref.ref(tensor)
    gc.disable()
    try:
        result = ascpd.decompose(tensor, 3, method=method, max_iter=3)
        del tensor
        assert reference() is None
    finally:
        gc.enable()
    assert result.n_iter == 3


@linux_only
def test_a_thousand_fits_leak_nothing(tmp_path):
    if not hasattr(ctypes.CDLL(None), "mallinfo2"):
        pytest.skip("needs glibc 2.33")
    source = f"""
        import ctypes, gc, os, sys
        import numpy as np, ascpd
        class Heap(ctypes.Structure):
            names = "arena ordblks smblks hblks hblkhd usmblks fsmblks uordblks fordblks keepcost"
            _fields_ = [(name, ctypes.c_size_t) for name in names.split()]
        mallinfo = ctypes.CDLL(None).mallinfo2
        mallinfo.restype = Heap
        X = np.random.default_rng(0).random((12, 11, 10))
        def fail(matrix, step):
            raise KeyError
        def usage_after(fits):
            for n in range(fits):
                options = dict(method={METHODS}[n % 5], mask=X > 0.1 if n % 2 else None)
                if n % 25 == 0:
                    options["constraint"] = ascpd.constraints.Custom(fail)
                try:
                    ascpd.decompose(X, 3, max_iter=2, n_threads=2, random_state=n, **options)
                except KeyError:
                    pass
            gc.collect()
            sys._clear_type_cache()  # it slowly fills with names, up to a fixed number
            # The resident size would also move with the heap's fragmentation.
            heap = mallinfo()
            in_use = heap.uordblks + heap.hblkhd
            handles = len(os.listdir("/proc/self/fd")) + len(os.listdir("/proc/self/task"))
            return np.array([in_use, sys.getallocatedblocks(), sys.getrefcount(X), handles])
        before = usage_after(200)
        print(*(usage_after(1000) - before))
    """
    heap_bytes, objects, references, handles = map(int, run_script(source, tmp_path).split())
    assert heap_bytes < 100_000
    assert objects < 500
    assert references == handles == 0


@linux_only
def test_running_out_of_memory_raises(tmp_path):
    source = f"""
        import resource
        import numpy as np, ascpd
        small = np.random.default_rng(0).random((90, 90, 90))
        tall = np.random.default_rng(0).random((40_000, 3, 3))
        expected = ascpd.decompose(small, 16, max_iter=2, n_threads=2, random_state=0)
        ascpd.decompose(tall, 100, max_iter=0, n_threads=2)
        limits = resource.getrlimit(resource.RLIMIT_AS)
        for method in {METHODS}:
            for room in (10, 110):  # too little for NumPy's arrays, and for the core's
                with open("/proc/self/statm") as file:
                    used = int(file.read().split()[0]) * resource.getpagesize()
                resource.setrlimit(resource.RLIMIT_AS, (used + room * 2**20, limits[1]))
                try:
                    ascpd.decompose(tall, 100, method=method, max_iter=2, n_threads=2)
                except MemoryError:
                    print("MemoryError")
                resource.setrlimit(resource.RLIMIT_AS, limits)
        again = ascpd.decompose(small, 16, max_iter=2, n_threads=2, random_state=0)
        assert again.relative_error == expected.relative_error
    """
    assert run_script(source, tmp_path).split() == ["MemoryError"] * 2 * len(METHODS)
