"""What the rest of the library does for a PARAFAC2 model."""

import csv
import json
import pickle

import numpy as np
import pytest
from scipy.io import loadmat

import ascpd
from ascpd import compat, diagnostics, parafac2
from ascpd._cli import main
from helpers.slices import error_of, planted, recovery, with_holes

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SLICES, TRUTH = planted("drifting", count=12, noise=0.02)
FRAMES = {
    f"run{k}": pd.DataFrame(x, np.arange(70) + 0.5, np.arange(24) + 200.0).iloc[k % 3 :]
    for k, x in enumerate(SLICES)
}


@pytest.fixture(scope="module")
def result():
    return parafac2(FRAMES, 3, constraint={"shared": "nonnegative"}, random_state=0)


@pytest.mark.parametrize("holes", [0, 0.2])
@pytest.mark.parametrize(
    "constraint", [None, "nonnegative", {0: ascpd.constraints.L1(1e-4, nonnegative=True)}]
)
def test_new_slices_get_their_true_scores(constraint, holes):
    model = parafac2(SLICES[:8], 3, constraint=constraint, random_state=0)
    scores, evolving = model.project(with_holes(SLICES[8:], holes), return_evolving=True)
    assert recovery([np.vstack([model.factors[0], scores])], TRUTH[:1]) > 0.999
    assert error_of(SLICES[8:], (model.weights, (scores, evolving, model.factors[2]))) < 0.025
    assert constraint != "nonnegative" or min(b.min() for b in evolving) >= 0


def test_projection_goes_by_label(result):
    wanted = result.factors[0]
    table = result.project({k: f.iloc[:, ::-1] for k, f in FRAMES.items()}, labelled=True)
    assert table.index.tolist() == list(FRAMES)
    np.testing.assert_allclose(table, wanted, atol=1e-4)
    np.testing.assert_allclose(result.project(FRAMES["run4"].iloc[:, 2:]), wanted[4], rtol=0.02)
    with pytest.raises(ValueError, match="has 5 columns, but the model has 24"):
        result.project(np.ones((9, 5)))


def test_a_saved_model_comes_back_whole(result, tmp_path):
    (path,) = result.save(tmp_path / "model.npz")
    for copy in (ascpd.load_result(path), pickle.loads(pickle.dumps(result))):
        assert isinstance(copy, ascpd.Parafac2Result)
        np.testing.assert_equal(vars(copy), vars(result))
    with np.load(path) as file:
        arrays = dict(file)
    for change, message in [
        ({"lengths": arrays["lengths"] + 1}, "damaged"),
        ({"ascpd_kind": "x"}, "upgrade"),
    ]:
        np.savez(path, **arrays | change)
        with pytest.raises(ValueError, match=message):
            ascpd.load_result(path)


def test_other_programs_get_the_profiles(result, tmp_path):
    evolving = result.factors[1]
    cells = loadmat(result.save(tmp_path / "m.mat")[0], simplify_cells=True)["factors"][1]
    np.testing.assert_array_equal(cells[4], evolving[4])
    with result.save(tmp_path / "m.csv")[2].open(encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    assert header[:3] == ["slice", "evolving", "component_0"]
    assert rows[70] == ["run1", "1.5", *map(str, evolving[1][0])]
    np.testing.assert_array_equal(result.to_pandas("evolving").loc["run4"], evolving[4])
    assert result.to_pandas()[1][2].index[0] == 200


def test_what_is_only_for_cp_is_refused_by_name(result, tmp_path):
    for call in (
        lambda: result.save(tmp_path / "m.ktensor"),
        lambda: result.predict(0, 0, 0),
        lambda: diagnostics.core_consistency(np.array(SLICES), result),
        lambda: diagnostics.leverage(result),
        lambda: ascpd.decompose(np.array(SLICES), 3, init=result),
        lambda: diagnostics.rank_sweep(SLICES, [1], kind="parafac2", holdout_by="fibers"),
        lambda: diagnostics.split_half(SLICES, 1, kind="parafac2", mode=2),
    ):
        with pytest.raises((ValueError, TypeError, AttributeError), match="PARAFAC2"):
            call()


@pytest.mark.parametrize("holdout", [0.1, 0])
def test_a_sweep_finds_the_planted_rank(holdout):
    slices = planted(count=12, noise=0.1)[0]
    table = diagnostics.rank_sweep(
        slices, range(1, 5), kind="parafac2", holdout=holdout, max_iter=150, random_state=0
    )
    assert table.suggested_rank == 3
    assert table.split_half[2] > 0.95
    assert error_of(slices, table.suggested_result) == pytest.approx(table.relative_error[2])


def test_halves_validate_only_the_right_model(result):
    halves = diagnostics.split_half(FRAMES, 3, model=result, repeats=2, random_state=0)
    assert halves.validated
    assert sorted(n for half in halves.results for n in half.coords[0]) == sorted(FRAMES)
    other = parafac2(planted("drifting", seed=5)[0], 3, random_state=0)
    assert not diagnostics.split_half(SLICES, 3, model=other, random_state=0).validated


def test_every_profile_is_drawn_along_its_own_rows(result):
    pytest.importorskip("matplotlib")
    for color_by in (None, ["a", "b"] * 6, np.arange(12.0)):
        lines = ascpd.plot.factors(result, color_by=color_by).axes[4].lines
        for line, frame, profile in zip(lines, FRAMES.values(), result.factors[1], strict=True):
            np.testing.assert_array_equal(line.get_xydata().T, [frame.index, profile[:, 1]])
    assert len(ascpd.plot.scores(result).axes) == 3
    assert ascpd.plot.convergence(result).axes[0].lines


def test_the_report_names_an_outlying_slice(result, tmp_path):
    pytest.importorskip("matplotlib")
    frames = dict(reversed(FRAMES.items()))
    ascpd.plot.report(result, tmp_path / "a.html", frames)
    page = (tmp_path / "a.html").read_text()
    assert "PARAFAC2 model of rank 3" in page
    assert "There are none" in page
    frames["run7"] = frames["run7"] + 0.1
    ascpd.plot.report(result, tmp_path / "a.html", frames)
    page = (tmp_path / "a.html").read_text()
    assert "<td>run7</td>" in page
    assert "the fit recorded" in page


def test_the_command_goes_from_a_folder_to_a_report(tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs").mkdir()
    for name, frame in FRAMES.items():
        frame.to_csv(f"runs/{name}.csv")

    def run(command, code=0):
        assert main(command.split()) == code, capsys.readouterr().err
        return capsys.readouterr()[bool(code)]

    reading = "--dims run,time,nm --crop time=5:65"
    fit = f"fit runs --model parafac2 -r 3 --seed 0 {reading}"
    assert "PARAFAC2" in run(f"{fit} --constraint evolving=nonnegative -o m.npz")
    model = ascpd.load_result("m.npz")
    assert (model.dims, model.shape) == (("run", "time", "nm"), (12, 60, 24))
    assert recovery(model.factors[::2], TRUTH[::2]) > 0.999
    assert json.loads(run("info m.npz --json"))["model"] == "parafac2"
    scored = json.loads(run(f"project m.npz runs/run3.csv --json {reading}"))
    assert scored["labels"] == ["run3"]
    np.testing.assert_allclose(scored["scores"][0], model.factors[0][3], rtol=5e-3)
    run("plot m.npz --components 1")
    run(f"report m.npz --tensor runs --split-half {reading}")
    assert "is validated" in (tmp_path / "m_report.html").read_text()
    assert "held-out" in run("ranks runs --model parafac2 --ranks 1-2 --n-starts 1")
    for command, code in [
        (f"{fit} --center 0", 2),
        (f"{fit} --loss huber", 1),
        (f"{fit} -o m.tns", 1),
        ("predict m.npz runs/run0.csv", 1),
    ]:
        assert "PARAFAC2" in run(command, code)


@pytest.mark.parametrize("nn_modes", [None, [0, 2], "all"])
def test_compat_returns_tensorlys_form(nn_modes):
    forms = pytest.importorskip("tensorly.parafac2_tensor")
    model, errors = compat.parafac2(
        SLICES, 3, nn_modes=nn_modes, random_state=0, return_errors=True
    )
    residual = np.array(forms.parafac2_to_slices(model)) - SLICES
    assert errors[-1] == pytest.approx(np.linalg.norm(residual) / np.linalg.norm(SLICES))
    assert recovery(model.factors[::2], TRUTH[::2]) > 0.999
    assert (model.weights == 1).all()
    assert compat.parafac2(SLICES, 3, init=model, n_iter_max=2, return_errors=True)[1][-1] < 0.021
