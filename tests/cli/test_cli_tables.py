"""The command on folders of spectra and on long tables."""

import json
from pathlib import Path

import numpy as np
import pytest

import ascpd
from ascpd._cli import main

EM, EX = np.arange(300, 500, 10), np.arange(250, 400, 25)
SIGNAL = np.outer(EM * (EM > 350), EX)  # nothing is emitted below the light that is absorbed


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Spectra of rank 1 under a Rayleigh line, with 0 for what was not measured; a long table."""
    monkeypatch.chdir(tmp_path)
    Path("eem").mkdir()
    for number in (1, 2, 10):
        values = number * SIGNAL + 1 + 1e7 * (abs(EM[:, None] - EX) < 10)
        values[-1, -1] = 0
        header = ",".join(["", *map(str, EX)])
        np.savetxt(f"eem/s{number}.csv", np.c_[EM, values], "%d", ",", header=header, comments="")
    rows = [f"00{s};{t};{f};{s * t * f},0" for s in (1, 2) for t in (2, 3) for f in (4, 5, 6)]
    Path("long.csv").write_text("\n".join(["subject;time;feature;level", *rows]))


@pytest.fixture
def run(capsys):
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.mark.parametrize("source", ["eem", "eem/*.csv", "eem/s1.csv eem/s10.csv eem/s2.csv"])
def test_spectra_are_stacked_masked_and_scaled(run, source):
    flags = "--dims sample,em,ex --missing 0 --mask-scatter --scale sample --nonnegative"
    assert run(f"fit {source} -r 1 {flags} -o m.npz")[0] == 0
    result = ascpd.load_result("m.npz")
    assert result.relative_error < 1e-3
    assert result.dims == ("sample", "em", "ex")
    assert result.coords[0].tolist() == ["s1", "s2", "s10"]
    assert np.ptp(result.factors[0]) < 1e-3


def test_a_mask_and_the_scatter_both_count(run):
    np.save("mask.npy", np.asarray(ascpd.load("eem")) != 0)
    line = "fit eem -r 1 --json --mask mask.npy --mask-scatter --center 0 --scatter-widths"
    assert json.loads(run(f"{line} 15,none,none")[1])["relative_error"] < 1e-3


def test_light_below_the_scatter_counts_as_zero(run):
    stray = np.asarray(ascpd.load("eem")) + 1e6 * (EM[:, None] < EX - 15)
    stray[:, -1, -1] = np.nan
    Path("stray").mkdir()
    for number, values in enumerate(stray):
        header = ",".join(["", *map(str, EX)])
        np.savetxt(f"stray/{number}.csv", np.c_[EM, values], "%g", ",", header=header, comments="")
    assert run("fit stray -r 1 --mask-scatter -o m.npz")[0] == 0
    model = ascpd.load_result("m.npz").to_tensor()
    assert np.abs(model[:, EM[:, None] < EX - 15]).max() < 1e-4 * model.max()


def test_cropping_keeps_the_labels_and_the_mask(run):
    flags = "--mask-scatter --crop row=310:480 --crop 2=:300"
    assert run(f"fit eem -r 1 {flags} -o m.npz")[0] == 0
    result = ascpd.load_result("m.npz")
    assert result.relative_error < 1e-3
    assert result.coords[1].tolist() == list(range(310, 490, 10))
    assert result.coords[2].tolist() == [250, 275, 300]


def test_a_long_table(run):
    pytest.importorskip("pandas")
    pytest.importorskip("pyarrow")
    flags = "long.csv --modes subject,time,feature --value level"
    assert run(f"fit {flags} -r 1 -o m.npz")[0] == 0
    result = ascpd.load_result("m.npz")
    assert result.relative_error < 1e-5
    assert result.coords[0].tolist() == ["001", "002"]
    assert json.loads(run(f"info {flags} --json")[1])["entries"] == 12
    assert run(f"ranks {flags} --ranks 1 --holdout 0")[0] == 0


def test_info_on_a_folder(run):
    record = json.loads(run("info eem --missing 0 --json")[1])
    assert (record["shape"], record["missing"]) == ([3, 20, 6], 3)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("eem -o eem/s2.csv", 2, "would overwrite the tensor"),
        ("eem --scatter-widths 1,2,3", 2, "needs --mask-scatter"),
        ("eem --mask-scatter --scatter-widths 1,2", 2, "three widths"),
        ("eem --crop row=300", 2, "emission=300:580"),
        ("eem --crop row=1:2", 1, "whose labels are 300 ... 490"),
        ("eem --crop sample=1:2", 1, "finds no numbers"),
        ("long.csv --value level", 2, "--value needs --modes"),
        ("long.csv --modes a,b --dims a,b", 2, "does not go with --modes"),
        ("long.csv", 1, "--modes"),
        ("eem --modes a,b,c", 1, "dims names their modes"),
    ],
)
def test_mistakes_are_named(run, line, code, message):
    found, _, error = run(f"fit {line} -r 1")
    assert found == code
    assert message in error


def test_info_points_a_long_table_to_modes(run):
    rows = [f"{n},{'ABC'[n % 3]},{n % 4},{n}.5,2" for n in range(12)]
    Path("visits.csv").write_text("\n".join(["record,arm,week,Na,K", *rows]))
    for name in ("long.csv", "visits.csv"):
        code, output, _ = run(f"info {name}")
        assert code == 0
        assert "--modes" in output
    record = json.loads(run("info visits.csv --modes arm,week --value Na,K --json")[1])
    assert record["shape"] == [3, 4, 2]
