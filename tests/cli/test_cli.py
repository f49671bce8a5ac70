"""The ascpd command: in this process through main, and as a real one where that matters."""

import json
import os
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import ascpd
from ascpd._cli import main, statistics
from ascpd.constraints import L1, Box, Monotone, NonNegative, Simplex, TopK

COMMAND = [sys.executable, "-m", "ascpd"]
PNG = b"\x89PNG"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def tensor(tmp_path, monkeypatch):
    """A tensor of rank 3 with 1% noise, as x.npy in an empty working folder."""
    monkeypatch.chdir(tmp_path)
    values, _ = ascpd.datasets.synthetic((12, 15, 18), 3, snr=40, seed=0)
    np.save("x.npy", values)
    return values


@pytest.fixture
def run(capsys):
    return lambda line: Outcome(main(line.split()), *capsys.readouterr())


@pytest.fixture
def calls(monkeypatch):
    """The keywords of each call of decompose."""
    seen, decompose = [], ascpd.decompose

    def spy(*arguments, **keywords):
        seen.append(keywords)
        return decompose(*arguments, **keywords)

    monkeypatch.setattr(ascpd, "decompose", spy)
    return seen


@pytest.fixture
def model(tensor):
    result = ascpd.decompose(tensor, 3, random_state=0)
    result.save("model.npz")
    return result


def error_of(path, tensor):
    with np.load(path) as saved:
        factors = [saved[f"factor_{mode}"] for mode in range(3)]
        fitted = np.einsum("r,ir,jr,kr->ijk", saved["weights"], *factors)
    return np.linalg.norm(tensor - fitted) / np.linalg.norm(tensor)


def assert_fails(outcome, code, words):
    assert (outcome.code, outcome.out) == (code, "")
    assert outcome.err.startswith("ascpd: error: ")
    assert outcome.err.count("\n") == 1
    assert words in outcome.err


def test_fit_reports_the_error_of_the_model_it_saves(run, tensor):
    outcome = run("fit x.npy --rank 3 --nonnegative --seed 0 -o m.npz --json")
    record = outcome.json()
    assert record["relative_error"] == pytest.approx(error_of("m.npz", tensor), rel=1e-9)
    assert record["relative_error"] < 0.0105
    assert (record["shape"], record["rank"], record["output"]) == ([12, 15, 18], 3, ["m.npz"])
    assert min(factor.min() for factor in ascpd.load_result("m.npz").factors) >= 0
    assert outcome.err == ""


def test_summary_is_on_stdout_and_progress_on_stderr(run, tensor):
    outcome = run("fit x.npy -r 3 --n-starts 2 --progress -o m.npz")
    assert f"{error_of('m.npz', tensor):.6g}" in outcome.out
    assert "start agreement" in outcome.out
    assert "\r" in outcome.err
    assert "\r" not in outcome.out


def test_fit_matches_the_library(run, tensor):
    run("fit x.npy -r 2 --seed 5 --threads 1 --max-iter 7 --tol 0 --method nals -o m.npz")
    expected = ascpd.decompose(
        tensor, 2, random_state=5, n_threads=1, max_iter=7, tol=0, method="nals"
    )
    np.testing.assert_allclose(ascpd.load_result("m.npz").to_tensor(), expected.to_tensor())


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--target-error 0.5 --max-time 60", {"target_error": 0.5, "max_time": 60}),
        (
            "--random-state 3 --n-threads 1 -q",
            {"random_state": 3, "n_threads": 1, "progress": False},
        ),
        ("--init svd --memory-limit 512MiB", {"init": "svd", "memory_limit": "512MiB"}),
        ("--memory-limit 900000000", {"memory_limit": 900_000_000}),
        ("--checkpoint state.npz", {"checkpoint": "state.npz"}),
        ("--constraint l1:0.1,nonnegative", {"constraint": [L1(0.1, nonnegative=True)] * 3}),
        ("--constraint 1=box:-1,inf", {"constraint": [None, Box(-1), None]}),
        (
            "--constraint 0=simplex:rows,total=2 --nonnegative --constraint=-1=none",
            {"constraint": [Simplex("rows", 2), NonNegative(), None]},
        ),
        (
            "--constraint 0=top-k:2,axis=rows --constraint 2=Monotone:decreasing",
            {"constraint": [TopK(2, axis="rows"), None, Monotone(decreasing=True)]},
        ),
    ],
)
def test_flags_reach_the_solver(run, calls, flags, expected):
    outcome = run(f"fit x.npy -r 2 --max-iter 3 {flags}")
    assert outcome.code == 0, outcome.err
    assert {name: calls[0][name] for name in expected} == expected


@pytest.mark.parametrize(
    ("name", "flags", "settings"),
    [
        (
            "ASCPD",
            "--batch-size 20,30,40 --condition 50 --no-momentum",
            {"batch_size": [20, 30, 40], "condition": 50, "momentum": False},
        ),
        ("BrasCPD", "--alpha 0.01 --beta 0.001", {"alpha": 0.01, "beta": 0.001}),
        (
            "AdaCPD",
            "--batch-size 9 --eta 0.5 --b 0.001 --epsilon 0.01",
            {"batch_size": 9, "eta": 0.5, "b": 0.001, "epsilon": 0.01},
        ),
    ],
)
def test_method_settings(run, calls, name, flags, settings):
    outcome = run(f"fit x.npy -r 2 --max-iter 3 --method {name} {flags}")
    assert outcome.code == 0, outcome.err
    assert calls[0]["method"] == getattr(ascpd, name)(**settings)


def test_mask_hides_entries(run, tensor):
    observed = np.random.default_rng(0).random(tensor.shape) > 0.2
    np.save("mask.npy", observed)
    np.savez("two.npz", spoiled=np.where(observed, tensor, 1e3), other=tensor[:5])
    run("fit two.npz --variable spoiled --mask mask.npy -r 3 --seed 0 -o m.npz --json").json()
    assert error_of("m.npz", tensor) < 0.012


def test_the_mask_may_share_the_tensors_file(run, tensor):
    pixels = np.random.default_rng(0).random((12, 15, 1)) > 0.2
    np.savez("both.npz", cube=np.where(pixels, tensor, 1e3), good=pixels, other=tensor[:5])
    flags = "both.npz --variable cube --mask both.npz"
    assert_fails(run(f"fit {flags} -r 3"), 1, "--mask: cannot read")
    run(f"fit {flags} --mask-variable good -r 3 --seed 0 -o m.npz --json").json()
    assert error_of("m.npz", tensor) < 0.012
    assert run(f"plot m.npz --tensor {flags} --mask-variable good --components 1").code == 0


def test_fixed_modes_keep_the_saved_start(run, model):
    run("fit x.npy -r 3 --init model.npz --fixed-modes 1,2 -o m.npz --json").json()
    for mode in (1, 2):
        np.testing.assert_array_equal(ascpd.load_result("m.npz").factors[mode], model.factors[mode])


def test_modes_go_by_name(run, tensor):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("netCDF4")
    labels = {"band": np.arange(400, 418)}
    xarray.DataArray(tensor, dims=("y", "x", "band"), coords=labels, name="v").to_netcdf("x.nc")
    outcome = run("fit x.nc -r 2 --max-iter 5 --nonnegative --constraint band=unimodal")
    assert "0=nonnegative 1=nonnegative 2=unimodal" in outcome.out
    assert "12 x 15 x 18 (y, x, band)" in outcome.out
    assert "400 ... 417" in run("info x.nc").out


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("", 2, "required"),
        ("fit x.npy", 2, "--rank"),
        ("fit x.npy -r 0", 2, "positive integer"),
        ("fit x.npy -r 2 --constraint positive", 2, "nonnegative"),
        ("fit x.npy -r 2 --constraint l1", 2, "strength"),
        ("fit x.npy -r 2 --constraint l1:-1", 2, "strength"),
        ("fit x.npy -r 2 --nonnegative --constraint l1:1", 2, "l1:0.1,nonnegative"),
        ("fit x.npy -r 2 --constraint 0=none --constraint 0=simplex", 2, "twice"),
        ("fit x.npy -r 2 --constraint 3=simplex", 1, "got 3"),
        ("fit x.npy -r 2 --eta 1", 2, "--method adacpd"),
        ("fit x.npy -r 2 --no-momentum", 2, "--no-momentum needs --method ascpd"),
        ("fit x.npy -r 2 --mask-variable good", 2, "needs --mask"),
        ("ranks x.npy --rank 2", 2, "--rank 2 (see 'ascpd ranks --help')"),
        ("fit x.npy -r 2 --init sdv", 1, "random, svd"),
        ("fit x.npy -r 2 --tol -1", 1, "tol"),
        ("fit absent.npy -r 2", 1, "absent.npy: No such file"),
        ("info absent.npy", 1, "absent.npy: No such file"),
        ("ranks x.npy --ranks 4-2", 2, "1-4,8,16"),
        ("ranks x.npy --plot absent/r.png", 1, "absent/r.png"),
        ("plot x.npy", 1, "not an .npz"),
        ("plot m.npz --kind convergence --components 2", 2, "--components"),
        ("plot m.npz --mask x.npy", 2, "needs --tensor"),
        ("demo -o demo.doc", 2, ".png"),
    ],
)
def test_errors_are_one_line(run, line, code, words):
    assert_fails(run(line), code, words)


def test_traceback_on_request(run):
    with pytest.raises(FileNotFoundError):
        run("info absent.npy --traceback")


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("-o absent/m.npz", 1, "No such folder"),
        ("-o m.xlsx", 1, ".npz"),
        ("-o ./x.npz", 2, "the tensor"),
        ("-o link.npz", 2, "the tensor"),
        ("--checkpoint x.npz", 2, "the tensor"),
        ("-o m.npz --checkpoint m.npz", 2, "the checkpoint"),
        ("-o m.npz --mask m.npz", 2, "the mask"),
    ],
)
def test_bad_outputs_are_found_before_the_fit(run, calls, tensor, flags, code, words):
    np.savez("x.npz", tensor)
    os.link("x.npz", "link.npz")
    assert_fails(run(f"fit x.npz -r 2 {flags}"), code, words)
    assert calls == []


def test_warnings_are_one_line(run):
    Path("unsure.tns").write_text("sptensor\n3\n3 3 3\n1\n1 1 1 5\n")
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        outcome = run("info unsure.tns")
    assert outcome.code == 0
    assert outcome.err.startswith("ascpd: warning: ")
    assert outcome.err.count("\n") == 1


@pytest.mark.parametrize("layout", ["C", "F", "chunked"])
def test_info_streams_its_statistics(run, monkeypatch, tensor, layout):
    monkeypatch.setattr(statistics, "_BLOCK_ENTRIES", 130)
    values = tensor - 0.2
    values[0, :4], values[5, 5, 5] = np.nan, np.inf
    if layout == "chunked":
        with pytest.importorskip("h5py").File("y.h5", "w") as file:
            file.create_dataset("y", data=values, chunks=(5, 4, 5))
    else:
        np.save("y.npy", np.asarray(values, order=layout))
    record = run(f"info {'y.h5' if layout == 'chunked' else 'y.npy'} --json").json()
    finite = values[np.isfinite(values)]
    expected = {"missing": 72, "infinite": 1, "negative": (finite < 0).sum()}
    expected |= {"min": finite.min(), "max": finite.max(), "mean": finite.mean()}
    expected |= {"norm": np.linalg.norm(finite)}
    assert {name: record[name] for name in expected} == pytest.approx(expected, rel=1e-12)


def test_info_without_statistics_or_observed_entries(run):
    np.save("empty.npy", np.full((2, 3, 4), np.nan))
    assert run("info empty.npy --json").json()["mean"] is None
    assert "2 x 3 x 4" in run("info empty.npy").out
    assert "mean" not in run("info x.npy --no-statistics --json").json()


def test_info_lists_several_tensors(run, tensor):
    np.savez("two.npz", first=tensor, second=tensor[:5])
    outcome = run("info two.npz")
    assert outcome.code == 0
    assert "first: 12 x 15 x 18" in outcome.out
    assert "second: 5 x 15 x 18" in outcome.out
    assert run("info two.npz --variable second --json").json()["shape"] == [5, 15, 18]
    assert_fails(run("fit two.npz -r 2"), 1, "second")


def test_info_on_a_model(run, model):
    record = run("info model.npz --json").json()
    assert (record["kind"], record["relative_error"]) == ("model", model.relative_error)
    assert f"{model.relative_error:.6g}" in run("info model.npz").out


def test_ranks_finds_the_true_rank(run):
    pytest.importorskip("matplotlib")
    record = run("ranks x.npy --ranks 1-3,4 --seed 0 --n-starts 2 --json --plot r.png").json()
    assert (record["ranks"], record["suggested_rank"]) == ([1, 2, 3, 4], 3)
    assert Path("r.png").read_bytes().startswith(PNG)
    assert "suggested" in run("ranks x.npy --ranks 1,2 --nonnegative --max-iter 5").out.lower()


@pytest.mark.parametrize(
    ("flags", "picture", "start"),
    [
        ("", "model_factors.png", PNG),
        ("--kind convergence -o c.pdf", "c.pdf", b"%PDF"),
        ("--tensor x.npy --mask mask.npy --components 1", "model_components.png", PNG),
    ],
)
def test_plot(run, model, flags, picture, start):
    pytest.importorskip("matplotlib")
    np.save("mask.npy", np.ones(model.shape, bool))
    assert run(f"plot model.npz {flags}") == (0, f"{picture}\n", "")
    assert Path(picture).read_bytes().startswith(start)


def test_demo(run):
    pytest.importorskip("tensorly")
    pytest.importorskip("matplotlib")
    outcome = run("demo --rank 2")
    assert outcome.code == 0
    assert "relative error  0.1" in outcome.out
    assert "Baumgardner" in outcome.out
    assert "\r" in outcome.err
    assert Path("ascpd_demo.png").read_bytes().startswith(PNG)


def test_demo_without_matplotlib_names_the_extra(run, monkeypatch, tensor):
    monkeypatch.setattr(ascpd.datasets, "indian_pines", lambda: tensor)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    outcome = run("demo --rank 2")
    assert outcome.code == 0
    assert "'plot' extra" in outcome.err
    assert not Path("ascpd_demo.png").exists()


@pytest.mark.parametrize("command", ["", "fit", "info", "ranks", "plot", "demo"])
def test_help(run, command):
    outcome = run(f"{command} --help")
    assert outcome.code == 0
    assert outcome.out.startswith(f"usage: ascpd {command}")
    assert ">>>" not in outcome.out


def test_version():
    done = subprocess.run([*COMMAND, "--version"], capture_output=True, text=True, check=True)
    assert done.stdout == f"ascpd {ascpd.__version__}\n"


@posix_only
def test_ctrl_c_saves_the_best_model_so_far(tensor):
    endless = "fit x.npy -r 3 --method ascpd --tol 0 --max-iter 1000000000 --max-time 60"
    with subprocess.Popen(
        [*COMMAND, *endless.split(), "--progress", "--json", "-o", "m.npz"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A shell starts background jobs with SIGINT ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        shown = b""
        while shown.count(b"\r") < 3:  # the bar is redrawn only once the fit is under way
            shown += (more := os.read(process.stderr.fileno(), 4096))
            assert more, shown
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert process.returncode == 130
    assert b"Traceback" not in err
    assert b"the best model so far is in m.npz" in err
    assert json.loads(out)["stop_reason"] == "interrupted"
    assert error_of("m.npz", tensor) < 0.1


def test_ctrl_c_before_any_model_writes_nothing(run, monkeypatch):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr(ascpd, "decompose", interrupt)
    assert run("fit x.npy -r 2 -o m.npz") == (130, "", "ascpd: interrupted\n")
    assert os.listdir() == ["x.npy"]


@posix_only
def test_a_closed_pipe_is_quiet_and_the_model_is_saved(tensor):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        line = "fit x.npy -r 3 --seed 0 -o m.npz"
        done = subprocess.run([*COMMAND, *line.split()], stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")
    assert error_of("m.npz", tensor) < 0.0105


def test_mpi_without_mpi4py_names_the_extra(run, monkeypatch):
    for name in ("mpi4py", "mpi4py.MPI"):
        monkeypatch.setitem(sys.modules, name, None)
    assert_fails(run("fit x.npy -r 2 --mpi"), 1, "'mpi' extra")


def test_mpi_prints_and_fails_once(tensor):
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if mpiexec is None:
        pytest.skip("needs mpiexec")

    def run(output):
        line = f"fit x.npy -r 3 --nonnegative --seed 0 --threads 1 --mpi --json -o {output}"
        command = [mpiexec, "-n", "2", *COMMAND, *line.split()]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        return Outcome(done.returncode, done.stdout, done.stderr)

    assert run("m.npz").json()["relative_error"] == pytest.approx(error_of("m.npz", tensor))
    failed = run("absent/m.npz")
    assert failed.code == 1
    assert failed.err.count("ascpd: error: ") == 1
