"""Predictions by label, in Python and from the command."""

import csv
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ascpd._cli import main
from helpers.results import einsum_tensor, make_result

DAYS = np.array(["2024-01-02", "2024-02-01", "2024-03-13"], "M8[D]")
COORDS = (np.array(["007", "12", "=x", "é"]), np.array([3, 1, 2, 9, 5]), DAYS)
MODEL = make_result((4, 5, 3), dims=("user", "plot", "day"), coords=COORDS)
PLACES = ([1, 0, 1], [3, 0, 1], [1, 0, 1])
TABLE = pd.DataFrame({dim: c[at] for dim, c, at in zip(MODEL.dims, COORDS, PLACES, strict=True)})
EXPECTED = einsum_tensor(*MODEL)[PLACES]


def test_rows_are_found_in_frames_and_files(tmp_path):
    arrow = pytest.importorskip("pyarrow")
    TABLE.to_csv(tmp_path / "rows.csv", sep=";", index=False)
    TABLE.to_parquet(tmp_path / "rows.parquet")
    TABLE.to_excel(tmp_path / "rows.xlsx", index=False)
    frames = TABLE.iloc[:, ::-1], TABLE.set_index("plot"), TABLE.astype(str), arrow.table(TABLE)
    for table in (*frames, TABLE.astype("category"), *tmp_path.iterdir()):
        assert_allclose(MODEL.predict_table(table), EXPECTED)
    assert MODEL.predict_table(TABLE[:0]).shape == (0,)


def test_unlabelled_modes_take_positions_and_the_loss_gives_expected_values():
    model = make_result((4, 5, 3), settings={"loss": {"name": "bernoulli"}})
    table = pd.DataFrame(dict(zip(["mode_0", "mode_1", "mode_2"], PLACES, strict=True)))
    assert_allclose(model.predict_table(table), 1 / (1 + np.exp(-EXPECTED)))


@pytest.mark.parametrize(
    ("plots", "message"), [([9, 4, 1], "'plot' has 4, which"), ([9, None, 1], "empty in row 2")]
)
def test_an_unknown_label_is_refused_or_missing(plots, message):
    table = TABLE.assign(plot=plots)
    with pytest.raises(ValueError, match=message):
        MODEL.predict_table(table)
    assert_allclose(MODEL.predict_table(table, unknown="missing"), EXPECTED * [1, np.nan, 1])


@pytest.mark.parametrize(
    "column",
    [
        {"plot": ["9.0", "n/a", "1.0"]},
        {"day": ["1 Feb 2024", "soon", "1 Feb 2024"]},
        {"day": ["1 Feb 2024", "30 Feb 2024", "1 Feb 2024"]},
    ],
)
def test_a_stray_word_spoils_only_its_own_row(column):
    table, (cells,) = TABLE.assign(**column), column.values()
    with pytest.raises(ValueError, match=f"has '{cells[1]}', which"):
        MODEL.predict_table(table)
    assert_allclose(MODEL.predict_table(table, unknown="missing"), EXPECTED * [1, np.nan, 1])


def test_dates_in_two_orders_are_refused():
    table = TABLE.assign(day=["13/03/2024", "03/13/2024", "13/03/2024"])
    with pytest.raises(ValueError, match="some have the day first"):
        MODEL.predict_table(table, unknown="missing")


def test_what_is_no_such_table_is_refused():
    with pytest.raises(ValueError, match="no column 'day'"):
        MODEL.predict_table(TABLE.drop(columns="day"))
    with pytest.raises(TypeError, match="table must be a DataFrame"):
        MODEL.predict_table(np.ones((2, 3)))


def test_a_keyword_is_a_position_and_warns_among_other_integers():
    model = make_result(dims=MODEL.dims, coords=(None, np.arange(2, 7), None))
    with pytest.warns(UserWarning, match="plot=1 means position 1, which has the label 3"):
        assert_allclose(model.predict(plot=1), model.to_tensor()[:, 1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for index in ({"plot": 2}, {"plot": -1}, {"plot": slice(2)}, {"user": 1}, {"day": 1}):
            MODEL.predict(**index)


def test_the_command_adds_a_column_and_copies_all_but_formulas(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    MODEL.save("model.npz")
    lines = ["Notes", "Day;user;plot;prediction", "01/02/2024;=x;9;-1,5", "", "02/01/2024;007;4;@a"]
    (tmp_path / "rows.csv").write_text("\n".join(lines))
    command = ["predict", "model.npz", "rows.csv", "--dayfirst"]
    assert main(command) == 1
    assert "'plot' has '4'" in capsys.readouterr().err
    assert main([*command, "-o", "rows.csv"]) == 2
    assert main([*command, "--unknown", "missing", "-o", "out.csv"]) == 0
    with open("out.csv", encoding="utf-8-sig") as file:
        header, first, second = csv.reader(file)
    assert header == ["Day", "user", "plot", "prediction", "prediction_"]
    assert first[:4] == ["01/02/2024", "'=x", "9", "-1,5"]
    assert float(first[4]) == pytest.approx(einsum_tensor(*MODEL)[2, 3, 1])
    assert second[1:] == ["007", "4", "'@a", ""]


def test_the_command_asks_for_the_encoding_of_any_cell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    MODEL.save("model.npz")
    (tmp_path / "rows.csv").write_text("user,plot,day,note\n12,9,2024-02-01,Москва", "cp1251")
    assert main(["predict", "model.npz", "rows.csv"]) == 1
    assert "set encoding" in capsys.readouterr().err
    assert main(["predict", "model.npz", "rows.csv", "--encoding", "cp1251"]) == 0
    assert "12,9,2024-02-01,Москва," in capsys.readouterr().out
