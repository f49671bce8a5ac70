"""One matrix in a text file or a workbook, however it is laid out."""

import datetime
import gzip
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ascpd

pytestmark = pytest.mark.filterwarnings("error")

ROWS, COLUMNS = [400, 402.5, 405], [250, 260, 270]
VALUES = [[1234.5, 2, -3.25], [4, 0.5, 6], [9, 8, 1.5]]
BODY = "400,1234.5,2,-3.25\n402.5,4,0.5,6\n405,9,8,1.5\n"
PLAIN = ",250,260,270\n" + BODY
TABS = PLAIN.replace(",", "\t")
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
GRID = [[None, *COLUMNS], *([label, *row] for label, row in zip(ROWS, VALUES, strict=True))]


@pytest.fixture
def read(tmp_path):
    def read(content, name="m.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return ascpd.load(tmp_path / name, **options)

    return read


def assert_is_the_matrix(tensor):
    assert_array_equal(tensor, VALUES)
    assert [labels.tolist() for labels in tensor.coords] == [ROWS, COLUMNS]


LAYOUTS = {
    "plain": PLAIN,
    "corner": "em/ex" + PLAIN,
    "tabs": TABS,
    "bars": PLAIN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1234", "1.234"),
    "quoted thousands": PLAIN.replace("1234.5", '"1,234.5"'),
    "aligned by spaces": PLAIN.replace(",", "   "),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "space after commas": PLAIN.replace(",", ", "),
    "no corner": '"250","260","270"\n' + BODY,
    "trailing separators": PLAIN.replace("\n", ",\n", 2) + ",,,,\n",
    "empty rows": PLAIN.replace("\n", "\n\n"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": TABS.encode("utf-16"),
    "preamble": ("Cell:\t20 °C\nSlit\t5\n3\t3\n\nData\n" + TABS).encode("cp1252"),
    "padded title": "Run 4,,,\nGain,7,,\n,,,\n" + PLAIN,
    "units": "Wavelength,250,260,270\nnm,µA,µA,µA\nGain,2,2,2\n" + BODY,
    "measures": "Scan,Ex 250.0nm,Ex 260.0nm,Ex 270.0nm\n" + BODY,
    "footer": PLAIN + "\nOperator,AB\nEnd of data\n",
    "descending": ",270,260,250\n405,1.5,8,9\n402.5,6,0.5,4\n400,-3.25,2,1234.5\n",
    "typographic minus": PLAIN.replace("-", "\u2212"),
    "listed": "em,ex,value\n"
    + "".join(f"{ROWS[i]},{COLUMNS[j]},{VALUES[i][j]}\n" for j in (2, 0, 1) for i in range(3)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_give_the_same_matrix(read, layout):
    assert_is_the_matrix(read(LAYOUTS[layout]))


@pytest.mark.parametrize("name", ["m.TXT", "m.dat", "m.tsv", "m.xls", "m.csv.gz"])
def test_text_under_other_names(read, name):
    assert_is_the_matrix(read(gzip.compress(TABS.encode()) if "gz" in name else TABS, name))


@pytest.mark.parametrize(
    ("content", "rows", "columns"),
    [
        ("id,Na,K,Ca\n007,5,1,3\n12,2,9,4\n", None, None),
        (",Na,K,Ca\n007,5,1,3\n12,2,9,4\n", ["007", "12"], ["Na", "K", "Ca"]),
        ("Title\nid,S1,S2,S3\nb,5,1,3\na,2,9,4\n", ["b", "a"], ["S1", "S2", "S3"]),
        ("id,10,20,30\nb,5,1,3\na,2,9,4\n", ["b", "a"], [10, 20, 30]),
    ],
)
def test_labels_of_text(read, content, rows, columns):
    if rows is None:
        with pytest.raises(ValueError, match="first column may be labels or data"):
            read(content)
        assert read(content, labels="columns").shape == (2, 4)
    else:
        tensor = read(content)
        assert_array_equal(tensor, [[5, 1, 3], [2, 9, 4]])
        assert [labels.tolist() for labels in tensor.coords] == [rows, columns]


def test_bare_numbers_are_data_only_where_they_cannot_be_labels(read):
    values = [[0.5, 2.5, 1.5, 3.5], [4.5, 1.5, 2.5, 0.5], [1.5, 0.5, 7.5, 2.5]]
    tensor = read("\n".join(" ".join(map(str, row)) for row in values))
    assert_array_equal(tensor, values)
    assert tensor.coords is None
    with pytest.raises(ValueError, match="row 1 may be labels or data"):
        read("0" + PLAIN)
    assert_is_the_matrix(read("0" + PLAIN, labels="both"))
    assert read("0" + PLAIN, labels="none").shape == (4, 4)
    assert_array_equal(read(BODY, labels="rows"), VALUES)


def test_missing_values(read):
    content = ",250,260,270\n400,,,\n402.5,NA,0,n.d.\n405,9,8,\n"
    tensor = read(content, missing=[0, "N.D."], dims=["em", "ex"])
    for copy in (tensor, pickle.loads(pickle.dumps(tensor))):
        assert_array_equal(copy, [[np.nan] * 3, [np.nan] * 3, [9, 8, np.nan]])
        assert copy.dims == ("em", "ex")


def test_dims_and_missing_serve_other_formats(tmp_path):
    np.save(tmp_path / "x.npy", np.array([[1, -99], [3, 4]], np.int16))
    tensor = ascpd.load(tmp_path / "x.npy", dims=["a", "b"], missing=-99)
    assert_array_equal(tensor, [[1, np.nan], [3, 4]])
    assert tensor.dims == ("a", "b")


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("\ta\tb\nx\t1,250\t7\n", {"decimal": ","}, 1.25),
        (";a;b\nx;1.250;7\n", {"decimal": ","}, 1250),
        (",a,b\n01/02/2024,1,7\n", {"dayfirst": True}, 1),
        (",a,b\nПроба,1,7\n".encode("cp1251"), {"encoding": "cp1251"}, 1),
    ],
)
def test_what_is_ambiguous_is_asked_for(read, content, options, expected):
    with pytest.raises(ValueError, match=f"set {next(iter(options))} to"):
        read(content)
    assert_array_equal(read(content, **options), [[expected, 7]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("0.5", "sat"), "row 3 has 'sat'"),
        (PLAIN.replace("0.5", "1_0"), "row 3 has '1_0'"),
        (PLAIN.replace("0.5", "10²"), "row 3 has '10²'"),
        (PLAIN.replace("1234", "1,234"), "row 2.*has 5 cells"),
        (PLAIN[:-5], "row 4.*has 3 cells"),
        (PLAIN + "Total,9,9,9\n", "row 5 holds numbers"),
        (PLAIN + "\n" + PLAIN, "has no label"),
        (PLAIN.replace("405", "400"), "'400.0' occurs more than once"),
        (PLAIN.replace("260", "250"), "empty or repeated labels"),
        (PLAIN.replace("402", '"402'), "quotation mark"),
        (EUROPEAN.replace("0,5", "0.5"), "the decimal mark is ','"),
        ("Notes on the samples\n", "no matrix of numbers"),
        (
            "a,b,c,v\n" + "".join(f"{n % 2},{n % 3},{n % 5},{n}.5\n" for n in range(30)),
            "from_table",
        ),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",250,260,270\nTemp,20.1,20.3,20.2\n" + BODY, "row 2, 'Temp', is taken for a setting"),
        (",a,b,c,d\nnm,1,2,3,4\nx,5,1,7,2\n", "row 2 is read as data"),
        (",a,b\nx,1,2\nTotal,1,2\n", "'Total' is read as data"),
        (PLAIN.replace("260", "26O"), "read as text, because of '26O'"),
        (",1,2\n" + "".join(f"{n},1,2{',3' * (n > 4)}\n" for n in range(8)), "rows 7 to 9 go on"),
    ],
)
def test_doubts_are_warned_of(read, content, message):
    with pytest.warns(UserWarning, match=f"in m.csv, .*{message}"):
        read(content)


@pytest.mark.parametrize(
    "options",
    [{"decimal": ";"}, {"labels": True}, {"encoding": "hex"}, {"missing": {}}, {"dims": ["a"]}],
)
def test_bad_arguments_are_named(read, options):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(options))} must"):
        read(PLAIN, **options)


def save_workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_notes_and_an_offset_table(tmp_path):
    table = [[None, "Sample A"], [], *([None, *row] for row in GRID)]
    path = save_workbook(tmp_path / "m.xlsx", notes=[["Read me"]], data=table)
    assert_is_the_matrix(ascpd.load(path))
    assert_is_the_matrix(ascpd.load(path, decimal=","))


def test_sheets_are_picked_or_stacked(tmp_path):
    path = save_workbook(tmp_path / "m.xlsx", first=GRID[:3], second=GRID)
    with pytest.raises(ValueError, match=r"\['first', 'second'\] all hold numbers"):
        ascpd.load(path)
    with pytest.raises(ValueError, match="no sheet 'third'"):
        ascpd.load(path, "third")
    assert_is_the_matrix(ascpd.load(path, "second"))
    both = ascpd.load(path, "*")
    assert_array_equal(both, [[*VALUES[:2], [np.nan] * 3], VALUES])
    assert both.coords[0].tolist() == ["first", "second"]


def test_an_old_workbook_with_dates(tmp_path):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet, day = book.add_sheet("data"), datetime.date(2024, 2, 1)
    for row, column, value in [(0, 1, "a"), (0, 2, "b"), (1, 1, 1.234), (1, 2, 7)]:
        sheet.write(row, column, value)
    sheet.write(1, 0, day, xlwt.easyxf(num_format_str="DD/MM/YY"))
    book.save(tmp_path / "m.xls")
    tensor = ascpd.load(tmp_path / "m.xls")
    assert_array_equal(tensor, [[1.234, 7]])
    assert tensor.coords[0].tolist() == [day]
