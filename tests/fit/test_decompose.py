"""What every fit promises, and the options of `decompose`."""

import json
import sys

import numpy as np
import pytest

import ascpd
from ascpd._fit.clock import Clock
from helpers.checks import METHODS, assert_same_bits, assert_valid, match, true_error
from helpers.processes import run_script
from helpers.tensors import dense, planted

X, TRUTH = planted()
every_method = pytest.mark.parametrize("method", METHODS)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*degenera")


def fit(tensor=X, rank=3, **options):
    return ascpd.decompose(tensor, rank, **{"random_state": 0, "n_threads": 1, **options})


@every_method
@pytest.mark.parametrize("constraint", [None, "nonnegative"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(30, 20), (14, 12, 10), (7, 6, 5, 6), (4, 5, 4, 3, 4)])
def test_promises(method, constraint, dtype, shape):
    tensor = planted(shape)[0].astype(dtype)
    before = tensor.copy()
    result = fit(tensor, method=method, constraint=constraint, max_iter=400)
    assert_valid(result, tensor)
    np.testing.assert_array_equal(tensor, before)
    assert result.relative_error < (0.05 if method in ("auto", "nals", "ascpd") else 0.2)
    assert (np.diff(result.weights) <= 0).all()
    for factor in result.factors:
        np.testing.assert_allclose(np.linalg.norm(factor, axis=0), 1, rtol=10 * np.finfo(dtype).eps)
        assert constraint is None or factor.min() >= 0
    assert json.loads(json.dumps(result.settings, allow_nan=False))["method"] == method


@every_method
@pytest.mark.parametrize("n_threads", [1, 2])
def test_a_seed_fixes_the_bits(method, n_threads):
    tensor = planted((70, 60, 50), 6)[0]
    options = {"method": method, "n_threads": n_threads, "max_iter": 4}
    first = fit(tensor, 6, random_state=None, **options)
    assert_same_bits(first, fit(tensor, 6, random_state=first.settings["seed"], **options))
    assert not np.array_equal(first.weights, fit(tensor, 6, **options).weights)


@pytest.mark.parametrize("kind", [np.random.default_rng, np.random.RandomState])
def test_generators_as_seeds(kind):
    assert_same_bits(fit(random_state=kind(5)), fit(random_state=kind(5)))


@pytest.mark.parametrize("method", ["auto", "nals", "ascpd"])
@pytest.mark.parametrize("constraint", [None, "nonnegative"])
def test_noise_free_data_is_fitted_to_1e_10(method, constraint):
    tensor, truth = planted((20, 18, 16), noise=0, signed=constraint is None)
    result = fit(tensor, method=method, constraint=constraint, tol=1e-12, max_iter=5000, n_starts=2)
    assert_valid(result, tensor)
    assert result.relative_error < 1e-10
    assert result.converged
    assert match(result.factors, truth) > 1 - 1e-12


def test_noise_free_data_large_enough_to_compress():
    tensor = ascpd.datasets.synthetic((150, 140, 130), 5, seed=0, congruence=0.2)[0]
    assert fit(tensor, 5, tol=1e-12).relative_error < 1e-10


@pytest.mark.parametrize("noise", [1e-6, 3e-3, 0.1])
def test_the_error_of_a_large_float32_fit_is_right(noise):
    tensor = planted((60, 50, 40), noise=noise)[0].astype(np.float32)
    assert_valid(fit(tensor), tensor)


def test_an_error_of_1e_12_is_right():
    tensor, truth = planted(noise=1e-12)
    result = fit(tensor, init=truth, max_iter=0)
    assert result.relative_error == pytest.approx(1e-12, rel=1e-3, abs=0)


# Stopping, and watching


@every_method
def test_max_iter_and_history(method):
    result = fit(method=method, max_iter=7, tol=0)
    assert (result.stop_reason, result.converged) == ("max_iter", False)
    assert [row.iteration for row in result.history] == list(range(1, 8))
    assert (np.diff([0, *(row.time for row in result.history)]) >= 0).all()
    assert result.history[-1][2:] == (result.relative_error, False)


@every_method
def test_no_iterations_return_the_start(method):
    result = fit(method=method, init=TRUTH, max_iter=0)
    assert result.history == []
    np.testing.assert_allclose(result.to_tensor(), dense(np.ones(3), TRUTH).astype(float))


@every_method
def test_target_error(method):
    result = fit(method=method, target_error=0.2)
    assert (result.stop_reason, result.converged) == ("target_error", True)
    assert true_error(X, result) <= 0.2
    assert fit(method=method, target_error=0.01, max_iter=30).stop_reason != "target_error"


@every_method
def test_a_looser_tol_stops_sooner(method):
    loose, tight = (fit(method=method, tol=tol, max_iter=3000) for tol in (1e-2, 1e-10))
    assert (loose.stop_reason, loose.converged) == ("tol", True)
    assert loose.n_iter < tight.n_iter


@every_method
@pytest.mark.parametrize("seconds", [0, 0.02])
def test_max_time(method, seconds):
    result = fit(method=method, max_time=seconds, tol=0, max_iter=10**9, n_starts=3)
    assert result.stop_reason == "max_time"
    if method != "auto" or not seconds:  # the default's starts race, and so share the time
        assert len(result.start_errors) == 1
    assert_valid(result, X)


@every_method
@pytest.mark.parametrize("constraint", [None, "nonnegative", {0: ascpd.constraints.L1(1e-3)}])
def test_max_time_keeps_the_work_so_far(method, constraint, monkeypatch):
    """The clock moves only with the iterations, so that no machine is too slow for the test."""
    states, options = [], {"method": method, "constraint": constraint, "tol": 0}
    monkeypatch.setattr(Clock, "__call__", lambda self: len(states))
    result = fit(max_time=4, callback=states.append, **options)
    assert (result.stop_reason, result.n_iter) == ("max_time", 4)
    assert_same_bits(result, fit(max_iter=4, **options))
    if method in ("auto", "nals"):  # the first sampled steps may raise the error
        assert result.relative_error < 0.9 * fit(max_iter=0, **options).relative_error


@every_method
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_callback_sees_each_iteration_and_can_stop(method, dtype):
    states, tensor = [], X.astype(dtype)

    def watch(state):
        states.append(state)
        return state.iteration == 5

    result = fit(tensor, method=method, callback=watch, tol=0)
    assert (result.stop_reason, result.n_iter) == ("callback", 5)
    assert_same_bits(result, fit(tensor, method=method, max_iter=5, tol=0))
    assert [state.iteration for state in states] == [1, 2, 3, 4, 5]
    for state in states:
        error = true_error(tensor, state.model())
        assert state.relative_error == pytest.approx(error, rel=0.02 if state.estimated else 1e-5)


@pytest.mark.parametrize(("progress", "drawn"), [(None, False), (False, False), (True, True)])
def test_progress(progress, drawn, capsys):
    fit(progress=progress)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "error" in printed.err if drawn else printed.err == ""


def interrupt_at(iteration):
    def interrupt(state):
        if state.iteration == iteration:
            raise KeyboardInterrupt

    return interrupt


@every_method
def test_an_interrupt_carries_the_model(method):
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(method=method, callback=interrupt_at(3), tol=0)
    assert (caught.value.result.stop_reason, caught.value.result.n_iter) == ("interrupted", 3)
    assert_valid(caught.value.result, X)


def test_an_interrupt_during_the_last_measurement_carries_the_model(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("ascpd._solvers.base.Problem.measure", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(max_iter=3)
    result = caught.value.result
    assert result.history[-1].estimated
    assert result.relative_error == pytest.approx(true_error(X, result), rel=0.02)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_endless_fits(tmp_path):
    source = f"""
        import os, signal, threading
        import numpy as np, ascpd
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X = np.random.default_rng(0).random((80, 80, 80))
        def arm(state):
            if state.iteration == 1:
                threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGINT)).start()
        endless = dict(tol=0, max_iter=10**9, callback=arm, n_threads=2)
        for method in {METHODS}:
            try:
                ascpd.decompose(X, 10, method=method, **endless)
            except KeyboardInterrupt as interrupt:
                result = interrupt.result
                error = np.linalg.norm(X - result.to_tensor()) / np.linalg.norm(X)
                assert abs(error - result.relative_error) < 1e-9
                print(result.stop_reason)
    """
    assert run_script(source, tmp_path).split() == ["interrupted"] * len(METHODS)


# Starts


@every_method
def test_svd_start(method):
    assert (
        fit(method=method, init="svd", constraint="nonnegative", max_iter=400).relative_error < 0.1
    )


@pytest.mark.parametrize("form", ["result", "pair", "tensorly", "pyttb"])
def test_models_as_starts(form):
    first = fit()
    if form in ("tensorly", "pyttb"):
        pytest.importorskip(form)
        init = getattr(first, f"to_{form}")()
    else:
        init = first if form == "result" else tuple(first)
    before = first.to_tensor()
    assert fit(init=init, max_iter=1).relative_error == pytest.approx(
        first.relative_error, rel=1e-6
    )
    np.testing.assert_array_equal(first.to_tensor(), before)


@pytest.mark.parametrize("method", ["auto", "nals", "ascpd"])
@pytest.mark.parametrize("unit", [1e-300, 1e-40, 1e40, 1e300])
@pytest.mark.parametrize("fixed_modes", [(), (1,)])
def test_a_start_whose_units_lie_in_one_mode(method, unit, fixed_modes):
    init = [TRUTH[0] * unit, *TRUTH[1:]]
    result = fit(X * unit, method=method, init=init, fixed_modes=fixed_modes)
    assert_valid(result, X * unit)
    assert result.relative_error < 0.05


def test_a_negative_weight_goes_to_a_signed_mode():
    weights = np.array([1, -1.0, 1])
    tensor = dense(weights, TRUTH).astype(float)
    result = fit(tensor, init=(weights, TRUTH), constraint={0: "nonnegative"}, max_iter=0)
    assert result.relative_error < 1e-14


@every_method
@pytest.mark.parametrize("fixed", [(0,), (1, 2), (-1,)])
@pytest.mark.parametrize("n_starts", [1, 2])
def test_fixed_modes(method, fixed, n_starts):
    init = [np.random.default_rng(n).random(f.shape) for n, f in enumerate(TRUTH)]
    for mode in fixed:
        init[mode] = TRUTH[mode] * [1, 2, 3]
    result = fit(method=method, init=init, fixed_modes=fixed, n_starts=n_starts, max_iter=500)
    assert_valid(result, X)
    assert result.relative_error < 0.06
    for mode in fixed:
        np.testing.assert_array_equal(result.factors[mode], init[mode])


@every_method
def test_the_best_start_is_returned(method):
    options = {"method": method, "max_iter": 2}
    result = fit(n_starts=4, **options)
    assert len(set(result.start_errors)) == 4
    assert result.start_errors[0] == fit(**options).relative_error
    assert result.relative_error == min(result.start_errors)
    assert result.start_agreement[np.argmin(result.start_errors)] == 1


def test_starts_agree_on_an_easy_problem():
    assert min(fit(n_starts=3).start_agreement) > 0.999


# Awkward input


@every_method
@pytest.mark.parametrize("init", ["random", "svd"])
@pytest.mark.parametrize("constraint", [None, "nonnegative"])
def test_a_zero_tensor(method, init, constraint):
    tensor = np.zeros((5, 4, 3))
    result = fit(tensor, method=method, init=init, constraint=constraint)
    assert_valid(result, tensor)
    assert (result.relative_error, result.weights.max(), result.converged) == (0, 0, True)


@every_method
@pytest.mark.parametrize("init", ["random", "svd"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (8, 1, 7), (1, 1, 6), (2, 9, 8)])
def test_modes_shorter_than_the_rank(method, init, shape):
    tensor = planted(shape, noise=0)[0]
    result = fit(tensor, 4, method=method, init=init, max_iter=1000)
    assert_valid(result, tensor)
    assert result.relative_error < (1e-4 if method == "auto" else 0.1)


@pytest.mark.parametrize("kind", [ascpd.ASCPD, ascpd.BrasCPD, ascpd.AdaCPD])
@pytest.mark.parametrize("batch_size", [2, 10**9, (5, 50, 500)])
def test_batch_sizes(kind, batch_size):
    settings = {"condition": 2} if kind is ascpd.ASCPD else {}
    result = fit(method=kind(batch_size, **settings), constraint="nonnegative")
    assert_valid(result, X)
    assert result.relative_error < 0.3


@every_method
def test_negative_entries_under_nonnegative_factors(method):
    result = fit(-np.abs(X), method=method, constraint="nonnegative")
    assert_valid(result, -np.abs(X))
    assert result.relative_error == pytest.approx(1, abs=1e-3)


def unaligned(tensor):
    copy = np.ndarray(tensor.shape, tensor.dtype, bytearray(tensor.nbytes + 1), offset=1)
    copy[...] = tensor
    return copy


LAYOUTS = {
    "fortran": np.asfortranarray,
    "permuted": lambda x: x.transpose(1, 2, 0).copy().transpose(2, 0, 1),
    "strided": lambda x: np.repeat(x, 2, axis=2)[..., ::2],
    "reversed": lambda x: np.flip(np.flip(x).copy()),
    "swapped": lambda x: x.astype(x.dtype.newbyteorder()),
    "unaligned": unaligned,
    "read-only": lambda x: np.broadcast_to(x, x.shape),
}


@every_method
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_layouts(method, layout, dtype):
    tensor = X.astype(dtype)
    result = fit(LAYOUTS[layout](tensor), method=method)
    assert_valid(result, tensor)
    assert result.relative_error == pytest.approx(
        fit(tensor, method=method).relative_error, rel=0.01
    )


@every_method
@pytest.mark.parametrize("dtype", ["?", "i1", "u1", "u2", ">i2", "i4", "u4", "i8", "u8", "f2", "g"])
def test_other_dtypes_are_read_as_float64(method, dtype):
    tensor = (np.abs(X) * 60).astype(int).astype(dtype)
    result = fit(tensor, method=method)
    assert_valid(result, tensor)
    assert result.relative_error == pytest.approx(
        fit(tensor.astype(float), method=method).relative_error, rel=0.01
    )


@every_method
@pytest.mark.parametrize(
    ("dtype", "exponent"),
    [("f8", e) for e in (-300, -150, -59, -30, -12, 12, 30, 59, 150, 300)]
    + [("f4", e) for e in (-35, -12, 12, 35)],
)
def test_units(method, dtype, exponent):
    tensor = (X * 10.0**exponent).astype(dtype)
    result = fit(tensor, method=method)
    assert_valid(result, tensor)
    assert result.relative_error == pytest.approx(fit(method=method).relative_error, rel=1e-3)


@pytest.mark.parametrize("variant", [*LAYOUTS, 1e-300, 1e-50, 1e-12, 1e12, 1e50, 1e300])
def test_layouts_and_units_of_a_tensor_large_enough_to_compress(variant):
    tensor = ascpd.datasets.synthetic((130, 120, 110), 5, snr=20, seed=0)[0]
    tensor = LAYOUTS[variant](tensor) if variant in LAYOUTS else tensor * variant
    assert fit(tensor, 5, constraint="nonnegative").relative_error < 0.0996  # the noise: 0.0995


def test_nested_lists():
    assert_same_bits(fit(X.tolist()), fit())


def test_xarray():
    xarray = pytest.importorskip("xarray")
    tensor = xarray.DataArray(X, dims=("x", "y", "band"), coords={"band": np.arange(10) * 5})
    result = fit(tensor, constraint={"x": "nonnegative"}, init=TRUTH, fixed_modes=["band"])
    assert_same_bits(result, fit(constraint={0: "nonnegative"}, init=TRUTH, fixed_modes=[2]))
    assert result.dims == ("x", "y", "band")
    np.testing.assert_array_equal(result.coords[2], np.arange(10) * 5)


def test_pyttb():
    pyttb = pytest.importorskip("pyttb")
    assert_valid(fit(pyttb.tensor(X)), X)
    assert_valid(fit(pyttb.tensor(X).to_sptensor()), X)


def test_tensorly():
    tensorly = pytest.importorskip("tensorly")
    result = fit(tensorly.cp_tensor.CPTensor((np.ones(3), TRUTH)))
    assert match(result.factors, TRUTH) > 1 - 1e-6
    np.testing.assert_allclose(tensorly.cp_to_tensor(result), result.to_tensor())


# Errors


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("method", "setting"),
    [
        (ascpd.BrasCPD(alpha=1e3), "alpha"),
        (ascpd.BrasCPD(alpha=1e300), "alpha"),
        (ascpd.AdaCPD(eta=1e12), "eta"),
        (ascpd.AdaCPD(eta=1e300), "eta"),
        (ascpd.ASCPD(batch_size=1, condition=1e12), "condition"),
    ],
)
def test_divergence_names_the_setting(method, setting, dtype):
    with pytest.raises(ValueError, match=f"diverged.*{setting}"):
        fit(X.astype(dtype), method=method)


@pytest.mark.parametrize(
    ("name", "value", "error", "message"),
    [
        ("rank", 0, ValueError, "at least 1, got 0"),
        ("rank", 2.0, TypeError, "integer.*2.0"),
        ("rank", True, TypeError, "True"),
        ("rank", 10**9, (ValueError, MemoryError), "lower rank"),
        ("tensor", np.ones(4), ValueError, r"two or more.*\(4,\)"),
        ("tensor", np.ones((3, 0)), ValueError, "length 0"),
        ("tensor", X + 0j, TypeError, "real.*complex"),
        ("tensor", X.astype(object), TypeError, "real.*object"),
        ("tensor", [[1, 2], [3]], ValueError, "rectangular.*list whose items differ in shape"),
        ("tensor", (X, TRUTH), ValueError, "tuple whose items differ in shape.*unpack"),
        ("tensor", (X, np.ones(3)), ValueError, "tuple whose items differ in shape.*unpack"),
        ("tensor", np.array([[1, -np.inf], [2, 3]]), ValueError, "infinity"),
        ("method", "als", ValueError, "'nals'.*'als'"),
        ("method", ascpd.ASCPD, TypeError, "an object such as"),
        ("constraint", "positive-ish", ValueError, "nonnegative"),
        ("constraint", ["nonnegative"], ValueError, "3"),
        ("init", "zeros", ValueError, "'svd'.*'zeros'"),
        ("init", TRUTH[:2], ValueError, "shapes"),
        ("init", [f * np.nan for f in TRUTH], ValueError, "finite"),
        ("init", [f * 1e100 for f in TRUTH], ValueError, "scale"),
        ("mask", np.ones((2, 2), bool), ValueError, r"\(14, 12, 10\).*\(2, 2\)"),
        ("fixed_modes", [0], ValueError, "init"),
        ("fixed_modes", [3], ValueError, "3"),
        ("fixed_modes", [0, 1, 2], ValueError, "leave a mode"),
        ("fixed_modes", np.array(1.5), TypeError, "1.5"),
        ("max_iter", -1, ValueError, "-1"),
        ("tol", np.nan, ValueError, "nan"),
        ("tol", "1e-3", TypeError, "1e-3"),
        ("tol", 10**400, ValueError, "finite"),
        ("target_error", -0.1, ValueError, "-0.1"),
        ("max_time", -1, ValueError, "-1"),
        ("n_starts", 0, ValueError, "0"),
        ("random_state", -1, ValueError, "-1"),
        ("random_state", "a", TypeError, "Generator"),
        ("n_threads", 0, ValueError, "0"),
        ("progress", "yes", TypeError, "True"),
        ("callback", 3, TypeError, "function"),
        ("memory_limit", "lots", ValueError, "lots"),
        ("checkpoint", 3, TypeError, "path"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments(name, value, error, message):
    with pytest.raises(error, match=message) as caught:
        fit(**{name: value})
    assert name in str(caught.value)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (ascpd.ASCPD, "batch_size", 0),
        (ascpd.ASCPD, "batch_size", 2.5),
        (ascpd.ASCPD, "batch_size", (5, 5)),
        (ascpd.ASCPD, "condition", 0.5),
        (ascpd.ASCPD, "momentum", "no"),
        (ascpd.BrasCPD, "alpha", 0),
        (ascpd.BrasCPD, "beta", -1),
        (ascpd.AdaCPD, "eta", np.inf),
    ],
)
def test_bad_method_settings(kind, name, value):
    with pytest.raises((ValueError, TypeError), match=f"{name} must be"):
        fit(method=kind(**{name: value}))
