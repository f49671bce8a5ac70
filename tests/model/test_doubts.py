"""One list of doubts, which everything that speaks of a model shows."""

import csv
import html
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import ascpd
from ascpd._cli import main
from ascpd._fit import arguments, doubts
from ascpd._model.doubts import of_components
from ascpd.constraints import GroupLasso
from helpers.results import einsum_tensor, make_result

SAVED = Path(__file__).parents[1] / "saved"


def planted(rank=2, noise=0.01, shape=(12, 10, 8)):
    rng = np.random.default_rng(0)
    factors = [rng.standard_normal((length, rank)) for length in shape]
    return einsum_tensor(np.ones(rank), factors) + noise * rng.standard_normal(shape)


def without_a_best_fit():
    """It has rank 3, and is the limit of tensors of rank 2."""
    tensor = np.zeros((2, 2, 2))
    tensor[0, 0, 1] = tensor[0, 1, 0] = tensor[1, 0, 0] = 1
    return tensor


def with_an_empty_slice():
    tensor = planted()
    tensor[3] = np.nan
    return tensor


DOUBTFUL = {
    "nearly cancel": (without_a_best_fit(), 2, {"max_iter": 300}),
    "nothing is observed": (with_an_empty_slice(), 2, {}),
    "the model is zero": (-np.ones((3, 4, 5)), 1, {"constraint": "nonnegative"}),
    "rank is only 2": (planted(), 4, {"constraint": GroupLasso(1.0, axis="columns")}),
    "another start": (planted(3, shape=(12, 10)), 3, {"n_starts": 4}),
    "log-odds": (planted(1, 0) > 0, 1, {"loss": "bernoulli"}),
}


def fit(tensor, rank, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = ascpd.decompose(tensor, rank, random_state=0, **options)
    return result, tuple(str(warning.message) for warning in caught)


@pytest.mark.parametrize("words", DOUBTFUL)
def test_everything_shows_the_same_doubts(words, tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    result, warned = fit(*DOUBTFUL[words])
    assert any(words in doubt for doubt in result.doubts)
    assert warned == result.doubts
    assert f"doubts={len(warned)}" in repr(result)
    assert pickle.loads(pickle.dumps(result)).doubts == warned
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the log-odds
        for extension in ("npz", "mat", "csv", "ktensor"):
            result.save(f"m.{extension}")
    assert ascpd.load_result("m.npz").doubts == warned
    assert tuple(cell.item() for cell in loadmat("m.mat")["doubts"].ravel()) == warned
    with open("m_weights.csv", encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["doubts"] == " | ".join(warned)

    assert main(["info", "m.npz", "--json"]) == 0
    assert tuple(json.loads(capsys.readouterr().out)["doubts"]) == warned
    assert main(["info", "m.npz"]) == 0
    summary = capsys.readouterr().out
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(["report", "m.npz"]) == 0
    assert capsys.readouterr().err.splitlines() == [f"ascpd: warning: {text}" for text in warned]
    page = html.unescape(Path("m_report.html").read_text(encoding="utf-8"))
    for text in (summary, page, Path("m.ktensor").read_text()):
        assert [text.count(doubt) for doubt in warned] == [1] * len(warned)


@pytest.mark.parametrize(
    "options",
    [{}, {"n_starts": 3}, {"loss": "huber"}, {"max_iter": 2}, {"method": "ascpd", "max_iter": 50}],
)
def test_a_sound_fit_has_none(options, tmp_path):
    result, warned = fit(planted(), 2, options)
    assert result.doubts == warned == ()
    result.save(tmp_path / "m.npz")
    assert ascpd.load_result(tmp_path / "m.npz").doubts == ()


def test_starts_that_fit_different_noise_are_rivals_but_a_worse_minimum_is_not():
    def doubted(other_error):
        starts = {"start_errors": (0.125, other_error), "start_agreement": (1, 0.5)}
        return bool(of_components(make_result((100, 100, 100), **starts)))

    assert doubted(0.12501)
    assert not doubted(0.1255)


def test_a_fit_that_outlasts_the_default_limit_is_doubted(monkeypatch):
    for module in (arguments, doubts):
        monkeypatch.setattr(module, "_AUTO_MAX_ITER", 2)
    (doubt,) = fit(planted(), 2, {})[0].doubts
    assert "stopped by max_iter before it converged" in doubt


def test_an_interrupted_fit_says_so():
    def interrupt(state):
        if state.iteration == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        ascpd.decompose(planted(), 2, callback=interrupt, random_state=0)
    assert "interrupted before it converged" in caught.value.result.doubts[0]


def test_empty_slices_are_named_by_label():
    xarray = pytest.importorskip("xarray")
    days = np.arange(12) * 10
    tensor = xarray.DataArray(with_an_empty_slice(), {"day": days}, ["day", "b", "c"])
    assert "('day') at index 3 (labelled 30)" in fit(tensor, 2, {})[0].doubts[0]


def test_results_that_were_saved_without_doubts_get_those_that_still_show(tmp_path):
    result = fit(*DOUBTFUL["nearly cancel"])[0]
    expected = vars(result).pop("doubts")
    assert pickle.loads(pickle.dumps(result)).doubts == expected
    result.save(tmp_path / "new.npz")
    with np.load(tmp_path / "new.npz") as file:
        np.savez(tmp_path / "old.npz", **{key: file[key] for key in file if key != "doubts"})
    assert ascpd.load_result(tmp_path / "old.npz").doubts == expected
    for name in ("result_v1.npz", "result_v2.npz"):
        assert ascpd.load_result(SAVED / name).doubts == ()
