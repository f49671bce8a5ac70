"""Labels with typeset spaces, and dates that a spreadsheet has left as numbers."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ascpd

pandas = pytest.importorskip("pandas")
pytest.importorskip("pyarrow")
pytestmark = pytest.mark.filterwarnings("error")
SPACES = pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u2009"])


def matrix(path, labels, corner="id"):
    rows = (f"{label},{n}.5,{7 - n * n}.25\n" for n, label in enumerate(labels))
    path.write_text(f"{corner},first,second\n" + "".join(rows), "utf-8")
    return path


def long_table(path, labels, name="key"):
    rows = (f"{site},{label},1.5\n" for site in ("north", "south") for label in labels)
    path.write_text(f"site,{name},level\n" + "".join(rows), "utf-8")
    return ascpd.from_table(path, ["site", name], "level")


@SPACES
def test_text_keeps_its_spaces(tmp_path, space):
    labels = [f"gene{space}a", "gene b"]
    assert ascpd.load(matrix(tmp_path / "m.csv", labels)).coords[0].tolist() == labels


@SPACES
@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["Ex_240_nm", "Ex 250 nm"], [240, 250]),
        (["\u22125_h", "10_h"], [-5, 10]),
        (["15_Jan_2024", "2 Feb 2024"], np.array(["2024-01-15", "2024-02-02"], "M8[D]")),
        (
            ["1/15/2024 9:00_AM", "1/15/2024 1:00_PM"],
            np.array(["2024-01-15T09", "2024-01-15T13"], "M8[s]"),
        ),
    ],
)
def test_any_space_serves_in_measures_and_dates(tmp_path, space, labels, expected):
    path = matrix(tmp_path / "m.csv", [label.replace("_", space) for label in labels])
    assert_array_equal(ascpd.load(path).coords[0], expected)


@SPACES
@pytest.mark.parametrize(
    "labels", [["30_min", "2_h"], ["day_-7", "day_-1"], ["9:00_AM", "1:00_PM"]]
)
def test_any_space_serves_in_the_order(tmp_path, space, labels):
    labels = [label.replace("_", space) for label in labels]
    assert long_table(tmp_path / "t.csv", labels[::-1]).coords[1].tolist() == labels


def test_a_margin_with_a_typeset_space(tmp_path):
    with pytest.warns(UserWarning, match="is read as data"):
        ascpd.load(matrix(tmp_path / "m.csv", ["a", "b", "Grand\u00a0Total"]))


@pytest.mark.parametrize(
    "twin", ["gene\u00a0a", "gene  a", "Gene a", "ge\u200bne a", "gene a.", "\x1b[1mgene a"]
)
def test_twins_stay_apart_with_a_warning_wherever_they_meet(tmp_path, twin):
    files = [matrix(tmp_path / f"{n}.csv", [own, "b"]) for n, own in enumerate(["gene a", twin])]
    frame = pandas.DataFrame({"gene": ["gene a", twin], "site": ["north", "south"]})
    for read in (
        lambda: ascpd.load(files).coords[1],
        lambda: ascpd.load(matrix(tmp_path / "m.csv", ["gene a", twin])).coords[0],
        lambda: long_table(tmp_path / "t.csv", ["gene a", twin]).coords[1],
        lambda: ascpd.from_table(frame, ["gene", "site"]).coords[0],
    ):
        with pytest.warns(UserWarning, match="look alike"):
            assert {"gene a", twin} <= set(read())


@pytest.mark.parametrize("name", ["day", "VisitDate", "day_of_visit", "Time", "month", "Datum"])
def test_serial_dates_stay_numbers_with_a_warning(tmp_path, name):
    days, message = [45306, 45345.5], "45306.0 means 2024-01-15"
    with pytest.warns(UserWarning, match=message):
        assert_array_equal(long_table(tmp_path / "t.csv", days, name).coords[1], days)
    with pytest.warns(UserWarning, match=message):
        tensor = ascpd.load(matrix(tmp_path / "m.csv", days, name), labels="both")
    assert_array_equal(tensor.coords[0], days)
    with pytest.warns(UserWarning, match=message):
        assert_array_equal(ascpd.load(tmp_path / "t.csv").coords[1], days)


@pytest.mark.parametrize(
    ("name", "labels"), [("day", [1, 45306]), ("zip", [45306, 45345]), ("time_s", [30000, 40000])]
)
def test_other_numbers_are_not_taken_for_dates(tmp_path, name, labels):
    assert_array_equal(long_table(tmp_path / "t.csv", labels, name).coords[1], labels)


def workbook(path, rows):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("number", [1.234, 0.125, 240.125, -7.001])
def test_a_sheets_number_among_words_keeps_its_digits(tmp_path, number):
    rows = [["id", "site", "level"], ["blank", 3, 1.125], [number, 3, 2.375], ["control", 4, 7]]
    path = workbook(tmp_path / "m.xlsx", rows)
    tensor = ascpd.load(path, labels="both")
    assert tensor.coords[0].tolist() == ["blank", str(number), "control"]
    assert_array_equal(tensor[:, 1], [1.125, 2.375, 7])
    assert str(number) in ascpd.from_table(path, ["id", "site"], "level").coords[0]


def test_a_sheets_number_is_not_multiplied_by_a_comma_in_its_text(tmp_path):
    path = workbook(tmp_path / "m.xlsx", [["id", "a", "b"], ["x", "1,5", 2], ["y", 1.234, 3]])
    with pytest.raises(ValueError, match="decimal mark"):
        ascpd.load(path)


@pytest.mark.parametrize(
    "times",
    [[1, 1.333, 1.667, 2, 2.333, 2.667, 3], [9.667, 10, 10.333, 10.667, 11, 11.333, 11.667]],
)
def test_an_axis_with_three_decimals_is_not_read_as_data(tmp_path, times):
    rows = [["t", "first", "second"], *([t, n % 3 + 0.5, 7 - n % 4] for n, t in enumerate(times))]
    for path in matrix(tmp_path / "m.csv", times, "t"), workbook(tmp_path / "m.xlsx", rows):
        assert_array_equal(ascpd.load(path).coords[0], times)


@pytest.mark.parametrize(("group", "decimal"), [(",", "."), (".", ",")])
def test_an_axis_with_grouped_thousands_is_not_read_as_data(tmp_path, group, decimal):
    speeds = [500, 750, 1000, 1250]
    rows = (f"{speed:_};{n % 2}.5;{n % 3}.25\n" for n, speed in enumerate(speeds))
    text = "rpm;first;second\n" + "".join(rows).replace(".", decimal).replace("_", group)
    (tmp_path / "m.csv").write_text(text)
    assert_array_equal(ascpd.load(tmp_path / "m.csv").coords[0], speeds)
