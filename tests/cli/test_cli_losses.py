"""The flags --loss and --entry-weights."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ascpd
from ascpd._cli import main
from helpers.losses import drawn, entry_losses
from helpers.processes import child_environment
from helpers.results import einsum_tensor

COUNTS = drawn("poisson")[0]
WEIGHTS = np.random.default_rng(0).choice([0, 0.5, 2], COUNTS.shape, p=[0.1, 0.45, 0.45])
FIT = "fit x.npy -r 3 --seed 0 --threads 1 -o m.npz"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", COUNTS)
    np.save("w.npy", WEIGHTS)


@pytest.fixture
def run(capsys):
    def run(line, code=0):
        assert main(line.split()) == code, capsys.readouterr().err
        return capsys.readouterr()[bool(code)]

    return run


def saved_objective(name, tensor=COUNTS, weights=WEIGHTS, threshold=None):
    model = einsum_tensor(*ascpd.load_result("m.npz"))
    return (weights * entry_losses(name, tensor, model, threshold)).sum()


@pytest.mark.parametrize("flag", ["poisson", "huber:0.5", "Huber:threshold=0.5", "squared"])
def test_fit_minimizes_the_weighted_loss(flag, run):
    name = flag.lower().partition(":")[0]
    printed = json.loads(run(f"{FIT} --loss {flag} --entry-weights w.npy --json"))
    assert printed["loss"] == name
    assert printed["objective"] == pytest.approx(saved_objective(name, threshold=0.5))
    assert f"objective       {printed['objective']:.6g}\n" in run("info m.npz")


def test_weights_are_cropped_and_left_out_of_means(run):
    printed = json.loads(run(f"{FIT} --entry-weights w.npy --crop 1=3:12 --center 0 --json"))
    part, weights = COUNTS[:, 3:13], WEIGHTS[:, 3:13]
    centred = part - part.mean(axis=0, where=weights > 0)
    assert printed["objective"] == pytest.approx(saved_objective("squared", centred, weights))
    printed = json.loads(run(f"{FIT} --entry-weights w.npy --center 0 --json"))
    centred = COUNTS - COUNTS.mean(axis=0, where=WEIGHTS > 0)
    assert printed["objective"] == pytest.approx(saved_objective("squared", centred))


def test_ranks_and_project_take_both_flags(run):
    flags = "--loss poisson --entry-weights w.npy --json"
    table = json.loads(run(f"ranks x.npy --ranks 2-4 --seed 0 --n-starts 1 {flags}"))
    options = {"loss": "poisson", "entry_weights": WEIGHTS, "random_state": 0, "n_starts": 1}
    wanted = ascpd.diagnostics.rank_sweep(COUNTS, [2, 3, 4], **options)
    assert_allclose(table["held_out_error"], wanted.held_out_error, rtol=1e-4)
    assert table["suggested_rank"] == 3

    run(f"{FIT} {flags} --shrinkage 0")
    fitted = ascpd.load_result("m.npz").factors[0]
    scores = json.loads(run("project m.npz x.npy --entry-weights w.npy --json"))["scores"]
    assert_allclose(scores, fitted, atol=1e-3)
    other = json.loads(run("project m.npz x.npy --entry-weights w.npy --loss squared --json"))
    assert np.abs(other["scores"] - fitted).max() > 5e-3


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("--loss gamma", 2, "poisson, bernoulli"),
        ("--loss poisson:2", 2, "huber:0.5"),
        ("--loss huber:-1", 2, "above 0"),
        ("--loss bernoulli", 1, "between 0 and 1"),
        ("--loss poisson --method nals", 1, "method='auto'"),
        ("--entry-weights m.npz", 2, "overwrite the entries' weights"),
        ("--entry-weights absent.npy", 1, "absent.npy"),
    ],
)
def test_bad_flags_are_explained(flags, code, message, run):
    assert message in run(f"{FIT} {flags}", code)


@pytest.mark.parametrize("weights", [WEIGHTS, WEIGHTS[:, :1] + 1, WEIGHTS[:1] + 1])
def test_both_flags_go_with_mpi(weights):
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if mpiexec is None:
        pytest.skip("needs mpiexec")
    np.save("w.npy", weights)
    line = f"-m ascpd {FIT} --loss poisson --entry-weights w.npy --mpi --json --max-iter 10"
    command = [mpiexec, "-n", "2", sys.executable, *line.split()]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=120, env=child_environment()
    )
    assert done.returncode == 0, done.stderr
    wanted = saved_objective("poisson", weights=weights)
    assert json.loads(done.stdout)["objective"] == pytest.approx(wanted)
