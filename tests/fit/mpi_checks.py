"""The checks that every process of an MPI job runs; test_mpi.py launches them."""

import os
import signal
import sys
import traceback
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from mpi4py import MPI
from scipy.io import netcdf_file

import ascpd
from ascpd import constraints, distributed
from ascpd._data.mpi_group import MpiGroup
from ascpd._fit import mpi
from ascpd._inputs.given import Input
from ascpd._util import cgroups, cores
from helpers import deviances
from helpers.checks import assert_same_fit, assert_same_model, true_error
from helpers.lists import blocks, listed, write_text
from helpers.tensors import low_rank, with_holes

COMM = MPI.COMM_WORLD
IS_LAST = COMM.rank == COMM.size - 1
TENSOR = low_rank((23, 19, 17), 3)
SWEEPS = {"method": "nals", "max_iter": 3, "random_state": 0}


def slab(tensor, axis=0, cuts=None):
    """This process's part; by default the parts are uneven."""
    cuts = cuts or [tensor.shape[axis] // 5, tensor.shape[axis] // 2]
    return np.split(tensor, cuts[: COMM.size - 1], axis)[COMM.rank]


def fit(local, rank=3, **options):
    result = distributed.decompose(local, rank, **options)
    assert_same_fit(result, COMM.bcast(result))
    return result


def check_quality(tensor, local, rank=3, axis=0, slack=1.01, **options):
    found = fit(local, rank, axis=axis, random_state=0, **options)
    expected = ascpd.decompose(tensor, rank, random_state=0, **options)
    assert found.relative_error <= slack * expected.relative_error
    assert found.relative_error == pytest.approx(true_error(tensor, found), rel=1e-5)
    return found


def nals_along_every_axis():
    for tensor in (TENSOR, low_rank((15, 12), 3), low_rank((7, 6, 8, 5), 3)):
        expected = ascpd.decompose(tensor, 3, **SWEEPS)
        for axis in range(tensor.ndim):
            assert_same_model(fit(slab(tensor, axis), axis=axis, **SWEEPS), expected)


def quality_of_auto_and_ascpd():
    for axis in range(3):
        check_quality(TENSOR, slab(TENSOR, axis), axis=axis, init="svd")
        options = {"method": "ascpd", "max_iter": 10, "constraint": "nonnegative"}
        check_quality(TENSOR, slab(TENSOR, axis), axis=axis, **options)


def empty_slabs():
    for cuts in ([0, 9], [23, 23]):
        local = slab(TENSOR, cuts=cuts)
        assert_same_model(fit(local, **SWEEPS), ascpd.decompose(TENSOR, 3, **SWEEPS))
        check_quality(TENSOR, local, init="svd", max_iter=15)
        check_quality(TENSOR, local, method="ascpd", max_iter=3)


def compressed_tensors_in_different_layouts():
    tensor = low_rank((110, 100, 90), 4, dtype=np.float32)
    for axis, cuts in ((0, None), (2, [8, 40]), (1, [0, 50])):
        local = slab(tensor, axis, cuts)
        check_quality(tensor, np.asfortranarray(local) if IS_LAST else local, 4, axis)


def one_slab_streamed_and_one_turned():
    tensor = low_rank((110, 100, 90), 4)
    local, limit = slab(tensor), None
    if IS_LAST:
        np.save("slab.npy", np.asfortranarray(local))
        local, limit = "slab.npy", "4 MiB"
    found = fit(local, 4, memory_limit=limit, **SWEEPS)
    assert_same_model(found, ascpd.decompose(tensor, 4, **SWEEPS))
    assert true_error(tensor, fit(local, 4, memory_limit=limit, random_state=0)) < 0.05
    with pytest.raises(ValueError, match="needs each slab in memory"):
        fit(local, 4, memory_limit=limit, method="ascpd")


def streamed_slabs_are_read_three_times():
    tensor, entries, read = low_rank((110, 100, 90), 4), [], Input.read

    def counted(*arguments):
        block = read(*arguments)
        entries.append(block.values.size)
        return block

    for cuts in ([20, 50], [0, 50]):
        local, path = slab(tensor, cuts=cuts), f"part{COMM.rank}.npy"
        np.save(path, np.asfortranarray(local) if IS_LAST else local)
        entries.clear()
        with mock.patch.object(Input, "read", counted):
            found = fit(path if local.size else local, 4, memory_limit="3 MiB", random_state=0)
        assert sum(entries) <= 3 * local.size
        assert found.converged
        assert found.relative_error == pytest.approx(true_error(tensor, found), rel=1e-12)
        assert found.relative_error < 0.05


def holes_in_one_slab():
    holed = TENSOR.copy()
    holed[:3, ::2, 1::3] = np.nan
    local = slab(holed)
    mask = ~np.isnan(local) if COMM.rank == 0 else None
    for rank in (3, 13):  # with a Gram matrix a row, and with imputation
        expected = ascpd.decompose(holed, rank, **SWEEPS)
        assert_same_model(fit(slab(TENSOR), rank, mask=mask, **SWEEPS), expected, 1e-7)
    check_quality(holed, local, max_iter=15)
    check_quality(holed, local, method="ascpd", max_iter=3)


def holes_in_different_layouts():
    scattered, cut = with_holes(TENSOR, 0.3), low_rank((60, 70, 50), 3)
    cut[:40, :, :30] = np.nan
    for tensor, axis, cuts in [(scattered, 1, [1, 9]), (scattered, 1, [0, 9]), (cut, 0, None)]:
        local = slab(tensor, axis, cuts)
        local = np.asfortranarray(local) if IS_LAST else np.ascontiguousarray(local)
        check_quality(tensor, local, axis=axis, constraint="nonnegative")
    large = with_holes(low_rank((110, 100, 90), 4), 0.2)
    check_quality(large, slab(large), 4, constraint="nonnegative")


def constraints_across_the_split():
    constraint = [constraints.Simplex(axis="columns"), constraints.L1(1e-3), "nonnegative"]
    found = check_quality(TENSOR, slab(TENSOR), constraint=constraint, max_iter=30, n_starts=2)
    np.testing.assert_allclose(found.factors[0].sum(axis=0), 1)
    assert found.factors[0].min() >= 0


def checkpoints():
    for method in ("auto", "ascpd"):
        options = {"method": method, "random_state": 0, "memory_limit": 2**24 + COMM.rank}
        path = f"{method}.npz" if COMM.rank == 0 else "only/the/first/reads/it.npz"
        fit(slab(TENSOR), checkpoint=path, max_iter=2, **options)
        steps = []
        found = fit(slab(TENSOR), checkpoint=path, max_iter=5, callback=steps.append, **options)
        assert steps[0].iteration == 3
        if method == "ascpd":
            assert_same_fit(found, fit(slab(TENSOR), max_iter=5, **options))
        else:  # the default goes on from its best model
            assert found.relative_error < found.history[1].relative_error
    with pytest.raises(ValueError, match="axis was 0 and is now 1"):
        fit(slab(TENSOR, 1), axis=1, checkpoint=path, **options)


def one_process_stops_all():
    found = fit(slab(TENSOR), callback=lambda state: IS_LAST and state.iteration == 2)
    assert (found.stop_reason, len(found.history)) == ("callback", 2)


def errors_at_validation():
    local = slab(TENSOR)
    for change, message in [
        ({"local": local.astype(complex)}, "real numbers"),
        ({"local": local[:, 1:]}, "same lengths"),
        ({"local": local.astype(np.float32)}, "float32"),
        ({"local": local * np.inf}, "infinity"),
        ({"local": "absent.npy"}, "absent.npy"),
        ({"rank": 0}, "rank"),
        ({"rank": 2}, "rank must be the same"),
        ({"axis": 5}, "axis"),
        ({"memory_limit": 10}, "memory_limit"),
        ({"colour": 1}, "colour"),
    ]:
        with pytest.raises((ValueError, TypeError, OSError), match=message):
            fit(**{"local": local, **(change if IS_LAST else {})})


def starts_that_differ():
    ones, twos = ([np.full((length, 3), value) for length in TENSOR.shape] for value in (1.0, 2.0))
    for usual, last in [("random", "svd"), ("random", ones), (ones, twos)]:
        with pytest.raises(ValueError, match="init must be the same"):
            fit(slab(TENSOR), init=last if IS_LAST else usual, **SWEEPS)
    assert fit(slab(TENSOR), init=ones, **SWEEPS).settings["init"] == "given"


def threads_share_what_is_allowed():
    def threads(allowed, quotas=None, host="node", variable="", **options):
        with (
            mock.patch.object(cores, "allowed_cores", return_value=frozenset(allowed)),
            mock.patch.object(cgroups, "cpu_quotas", return_value=quotas or {}),
            mock.patch.object(MpiGroup, "host", host),
            mock.patch.object(os, "cpu_count", return_value=128),
            mock.patch.dict(os.environ, OMP_NUM_THREADS=variable),
        ):
            return fit(slab(TENSOR), **SWEEPS, **options).settings["n_threads"]

    job, task = Path.cwd(), Path(f"task{COMM.rank}")
    task.mkdir()
    assert threads(range(6)) == 6 // COMM.size
    assert threads(range(4 * COMM.rank, 4 * COMM.rank + 4)) == 4
    assert threads(range(6), host=f"node{COMM.rank}") == 6
    assert threads(range(128), {job: 6.0}) == 6 // COMM.size
    assert threads(range(128), {job: 60.0, task: 4.0}) == 4
    assert threads(range(2), variable="5") == 5
    assert threads(range(2), n_threads=3 if IS_LAST else 4) == 3


def named_modes_in_another_order():
    tensor = TENSOR[:, :17]
    path = f"named{COMM.rank}.nc"
    with netcdf_file(path, "w") as file:
        for dim, length in zip("txy", slab(tensor).shape, strict=True):
            file.createDimension(dim, length)
        file.createVariable("v", "d", tuple("tyx" if IS_LAST else "txy"))[:] = slab(tensor)
    with pytest.raises(ValueError, match="modes in one order"):
        fit(path)


def error_in_a_callback():
    with pytest.raises((ZeroDivisionError, RuntimeError), match="by zero"):
        fit(slab(TENSOR), callback=lambda state: 1 / (not IS_LAST or state.iteration < 2))


def error_in_a_read():
    path = Path(f"slab{COMM.rank}.npy")
    np.save(path, low_rank((50, 45, 40), 3))
    with pytest.raises(ValueError, match="cut off"):
        fit(path, memory_limit=2**20, callback=lambda _: IS_LAST and path.write_bytes(b""))


class Interrupting:
    """A communicator that gets Ctrl-C while it waits in its n-th exchange."""

    def __init__(self, count):
        self.count = count

    def __getattr__(self, name):
        return getattr(COMM, name)

    def Allreduce(self, *arguments):
        COMM.Allreduce(*arguments)
        self.count -= 1
        if self.count == 0:
            signal.raise_signal(signal.SIGINT)


def interrupt_within_an_exchange():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for count in (30, 31, 32):
        with pytest.raises(KeyboardInterrupt) as interrupt:
            fit(slab(TENSOR), comm=Interrupting(count if IS_LAST else 0), method="nals", tol=0)
        assert interrupt.value.result.stop_reason == "interrupted"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def a_shared_file_and_mask():
    mask = np.random.default_rng(0).random((3, 40, 30)) < 0.9
    tensor = low_rank(mask.shape, 3)
    if COMM.rank == 0:
        np.save("x.npy", tensor)
        np.save("mask.npy", mask)
    COMM.Barrier()
    found = mpi.decompose_file("x.npy", 3, comm=COMM, mask="mask.npy", **SWEEPS)
    assert_same_model(found, ascpd.decompose(tensor, 3, mask=mask, **SWEEPS))


def listed_entries():
    ratings = with_holes(low_rank((60, 50, 40), 3), 0.9)
    leverage = {**SWEEPS, "method": ascpd.ASCPD(sampling="leverage"), "max_iter": 1}
    for tensor in (blocks()[0], ratings):
        whole = listed(tensor)
        mine = np.arange(len(whole.values)) ** 2 % 5 % COMM.size == COMM.rank
        own = ascpd.SparseTensor(
            whole.indices[mine], whole.values[mine], whole.shape, unlisted=whole.unlisted
        )
        expected = ascpd.decompose(whole, 3, **SWEEPS)
        assert_same_model(fit(own, axis=None, **SWEEPS), expected)
        assert_same_model(fit(listed(slab(tensor, 1)), axis=1, **SWEEPS), expected)
        assert_same_model(fit(slab(tensor, 2), axis=2, **SWEEPS), expected)
        assert_same_model(fit(own, axis=None, **leverage), ascpd.decompose(whole, 3, **leverage))
        check_quality(tensor, own, axis=None, init="svd", constraint="nonnegative")
    assert_same_model(fit(slab(TENSOR), **leverage), ascpd.decompose(TENSOR, 3, **leverage), 1e-6)
    with pytest.raises(ValueError, match="listed by only one process"):
        fit(whole, axis=None)
    with pytest.raises(ValueError, match="must agree in shape"):
        fit(ascpd.SparseTensor([[0, COMM.rank]], [1]), axis=None)
    with pytest.raises(ValueError, match="needs a sparse tensor"):
        fit(TENSOR, axis=None)


def a_shared_file_of_entries():
    tensor = listed(blocks()[0])
    if COMM.rank == 0:
        write_text(tensor, "x.tns")
    COMM.Barrier()
    found = mpi.decompose_file("x.tns", 3, comm=COMM, **SWEEPS)
    assert_same_model(found, ascpd.decompose(tensor, 3, **SWEEPS))


def other_losses():
    for name in deviances.LOSSES:
        tensor, _ = deviances.planted(name, (23, 19, 17), size=2)
        weights = np.random.default_rng(0).gamma(2, 1, tensor.shape)
        weights[:4] = 1  # all of the first slab's
        expected = ascpd.decompose(tensor, 2, loss=name, entry_weights=weights, random_state=0)
        for axis, cuts in ((0, None), (2, [0, 9])):
            mine = {"axis": axis, "entry_weights": slab(weights, axis, cuts), "random_state": 0}
            found = fit(slab(tensor, axis, cuts), 2, loss=name, **mine)
            model = deviances.model_of(found.factors, found.weights)
            threshold = getattr(found.loss, "threshold", None)
            exact = deviances.total(name, tensor, model, weights, threshold)
            assert found.objective == pytest.approx(exact, rel=1e-10), name
            assert found.objective == pytest.approx(
                expected.objective, rel=0.02 if threshold else 1e-5
            )
    counts, _ = deviances.planted("poisson", (60, 50, 40), size=0.02)
    for name, tensor in (("poisson", counts), ("bernoulli", counts.clip(0, 1))):
        options = {"loss": name, "random_state": 0, "max_iter": 40}
        found = fit(deviances.listed(slab(tensor), "zero"), 2, **options)
        model = deviances.model_of(found.factors, found.weights)
        assert found.objective == pytest.approx(deviances.total(name, tensor, model), rel=1e-10)
    with pytest.raises(Exception, match="at least 0"):
        distributed.decompose(slab(counts) - IS_LAST, 2, loss="poisson")


def a_communicator_of_ones_own():
    found = distributed.decompose(TENSOR + COMM.rank, 3, comm=MPI.COMM_SELF, **SWEEPS)
    assert_same_model(found, ascpd.decompose(TENSOR + COMM.rank, 3, **SWEEPS))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        try:
            globals()[name]()
        except BaseException:
            traceback.print_exc()
            sys.stderr.flush()
            COMM.Abort(1)
        COMM.Barrier()
        if COMM.rank == 0:
            print("passed", name, flush=True)
