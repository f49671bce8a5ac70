"""Every cell of a matrix's file ends as a value, a label or a note."""

import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ascpd
from ascpd._io.tables import delimited, matrix
from ascpd._io.tables.spelling import Spelling

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAN = np.nan
WAVELENGTHS = [300, 302, 304, 306, 308]
SCANS = np.array([[6.5, 5.5, 4], [1.5, 2.5, 3], [3.5, 6.5, 2], [5.5, 3.5, 9], [0.5, 0.5, 7]])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "m.csv").write_bytes(content if type(content) is bytes else content.encode())
        return ascpd.load(tmp_path / "m.csv", **options)

    return read


def labels_of(tensor):
    return [None if labels is None else labels.tolist() for labels in tensor.coords]


@pytest.mark.parametrize("first", [",2.5,1", "NA,2.5,1", ",,1", ",1,2"])
def test_a_hole_under_the_header_is_no_corner(read, first):
    tensor = read(f"a,b,c\n{first}\n3.3,1.2,8\n0.6,7.7,2\n9.1,0.4,6\n")
    assert labels_of(tensor) == [None, ["a", "b", "c"]]
    assert_array_equal(tensor[:, 0], [NAN, 3.3, 0.6, 9.1])


def test_rows_that_are_mostly_empty_stay(read):
    content = "id,a,b,c,d\nx,1,,,\ny,1,7,3,9\nz,,,,\n"
    assert_array_equal(read(content, labels="both")[:, 0], [1, 1, NAN])
    with pytest.warns(UserWarning, match="row 4, 'z', has no values"):
        tensor = read(content)
    assert (tensor.shape, tensor.notes) == ((2, 4), ("z",))
    assert_array_equal(read(",1,4\n,,\n,3,2\n", labels="none")[:, 1], [1, NAN, 3])


def test_titles_and_settings_are_notes(read):
    tensor = read("Run 4\nSlit,5\n,a,b,c\nx,1,7,3\ny,2,1,5\n\nOperator,AB\n")
    assert tensor.notes == ("Run 4", "Slit, 5", "Operator, AB")


@pytest.mark.parametrize("comment", ["made on Monday", "run 4 of 9", "gain: high, slit: wide"])
def test_a_comment_is_no_header(read, comment):
    tensor = read(f"# {comment}\n0.5 2.5 1.5 3.5\n4.5 1.5 2.5 0.5\n1.5 0.5 7.5 2.5\n")
    assert (tensor.shape, tensor.coords, len(tensor.notes)) == ((3, 4), None, 1)


def test_a_byte_order_mark_before_a_quotation_mark(read):
    content = '"x","1","7"\n"y","2","5"\n'.encode("utf-8-sig")
    for encoding in (None, "utf-8"):
        assert labels_of(read(content, labels="rows", encoding=encoding))[0] == ["x", "y"]


def test_few_numbers_under_an_empty_corner_are_doubted(read):
    content = ",1.5,0.2\n2.1,1.1,0.7\n1.6,1.3,0.8\n"
    with pytest.warns(UserWarning, match="empty corner; set labels"):
        read(content)
    assert read(content, labels="none").shape == (3, 3)


def test_few_even_numbers_among_their_like_are_doubted(read):
    with pytest.warns(UserWarning, match="even steps; set labels"):
        read("w,2,3,4\nx,3,2,4\ny,2,5,1\n")


def test_holes_do_not_make_a_decimal_comma_the_separator(read):
    tensor = read("a\tb\n5,0\t\n3,5\t3,0\n2,0\t\n", labels="columns")
    assert_array_equal(tensor, [[5, NAN], [3.5, 3], [2, NAN]])


def side_by_side(header, shift=0, between=","):
    pairs = (
        between.join(f"{x + shift * n},{y}" for n, y in enumerate(row))
        for x, row in zip(WAVELENGTHS, SCANS, strict=True)
    )
    return header + "\n".join(pairs) + "\n"


def one_below_another(title):
    return "".join(
        title.format(250 + 10 * n) + "".join(map("{}\t{}\n".format, WAVELENGTHS, scan))
        for n, scan in enumerate(SCANS.T)
    )


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (side_by_side(""), None),
        (side_by_side("a,,b,,c,\nnm,I,nm,I,nm,I\n") + "\nSlit,5\n", ["a", "b", "c"]),
        (side_by_side("250,,260,,270,\n"), [250, 260, 270]),
        (side_by_side("nm,a,,nm,b,,nm,c\n", between=",,"), ["a", "b", "c"]),
        (one_below_another(""), None),
        (one_below_another("\nnm\tI\n"), None),
        (one_below_another("Ex {} nm\nnm\tI\n"), [250, 260, 270]),
    ],
    ids=range(7),
)
def test_scans_with_their_own_wavelengths(read, content, names):
    tensor = read(content)
    assert_array_equal(tensor, SCANS)
    assert labels_of(tensor) == [WAVELENGTHS, names]


def test_scans_over_different_ranges(read):
    tensor = read(side_by_side("X1,Y1,X2,Y2,X3,Y3\n", shift=2))
    assert labels_of(tensor) == [list(range(300, 314, 2)), ["Y1", "Y2", "Y3"]]
    assert_array_equal(tensor[:, 1], [NAN, *SCANS[:, 1], NAN])


def test_stated_labels_win_over_scans(read):
    with pytest.warns(UserWarning, match="scans seem to repeat"):
        assert read(side_by_side(""), labels="rows").shape == (5, 5)


@pytest.mark.parametrize("label", ["All", "Mean:", "Grand Total", "Average (n=2)", "Sum of x"])
def test_margins_are_warned_of(read, label):
    with pytest.warns(UserWarning, match="if it sums up the others"):
        assert read(f"site,p,q\nx,1.5,4.5\nAllier,2.5,0.5\n{label},2,2.5\n").shape == (3, 2)


def test_western_windows_text(read):
    content = "sep=;\nsite;a;b\nKöln;1,5;2\n€;3;4\n".encode("cp1252")
    with pytest.warns(UserWarning, match="'cp1252', is assumed"):
        assert labels_of(read(content))[0] == ["Köln", "€"]
    assert_array_equal(read(content, encoding="cp1252"), [[1.5, 2], [3, 4]])


def test_a_zipped_matrix(tmp_path):
    with zipfile.ZipFile(tmp_path / "m.zip", "w") as archive:
        archive.writestr("folder/m.csv", ",a,b\nx,1,2\n")
        archive.writestr("__MACOSX/._m.csv", "litter")
    assert_array_equal(ascpd.load(tmp_path / "m.zip"), [[1, 2]])


def test_merged_cells_fill_their_span_unless_they_are_a_title(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["Title"], [None, "a", "b"], ["x", 1.5], ["y", 2, 7], ["z", None, 3]]:
        book.active.append(row)
    for span in ("A1:C1", "B3:C3", "B4:B5"):
        book.active.merge_cells(span)
    book.save(tmp_path / "m.xlsx")
    tensor = ascpd.load(tmp_path / "m.xlsx")
    assert_array_equal(tensor, [[1.5, 1.5], [2, 7], [2, 3]])
    assert tensor.notes == ("Title",)


def test_an_old_workbook_that_holds_a_zip_archive(tmp_path):
    book, path = pytest.importorskip("xlwt").Workbook(), tmp_path / "m.xls"
    sheet = book.add_sheet("data")
    for at, cell in enumerate(["", "a", "b", "x", 1.5, 2]):
        sheet.write(*divmod(at, 3), cell)
    book.save(path)
    with zipfile.ZipFile(path, "a") as archive:  # as Excel keeps its theme
        archive.writestr("theme.xml", "<theme/>")
    assert_array_equal(ascpd.load(path), [[1.5, 2]])


LARGE_FORMS = {
    "plain": lambda text: text,
    "words": lambda text: text.replace(",,", ",NA,"),
    "padded": lambda text: text.replace(",", " , "),
    "European": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted": lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"')[:-1],
    "aligned": lambda text: text.replace(",,", ",nan,").replace(",", "   ").replace("\n", " \n "),
    "trailing separators": lambda text: text.replace("\n", ",\r\n"),
}


@pytest.fixture
def large(monkeypatch):
    """A matrix with several blocks between its ends, and its text."""
    monkeypatch.setattr(delimited, "LARGE_BLOCK", 1 << 14)
    values = np.random.default_rng(0).normal(size=(2500, 3))
    values[::7, 1] = NAN
    rows = (f"é{n},{a!r},{b!r},{c!r}\n" for n, (a, b, c) in enumerate(values.tolist()))
    return values, "id,a,b,c\n" + "".join(rows).replace("nan", "")


@pytest.mark.parametrize("form", LARGE_FORMS)
def test_the_middle_of_a_large_file_is_read_at_once(read, large, form, monkeypatch):
    values, text = large
    counts, slowly = [], matrix._Reader._read

    def counted(self, rows, *others):
        counts.append(len(rows))
        return slowly(self, rows, *others)

    monkeypatch.setattr(matrix._Reader, "_read", counted)
    tensor = read(LARGE_FORMS[form](text))
    assert_array_equal(tensor, values)
    assert labels_of(tensor) == [[f"é{n}" for n in range(2500)], ["a", "b", "c"]]
    assert sum(counts) < 1300


@pytest.mark.parametrize("separator", delimited.SEPARATORS)
@pytest.mark.parametrize("mark", ".,")
def test_rows_that_are_read_at_once_are_those_of_the_slow_reader(separator, mark):
    rng, spelling, accepted = np.random.default_rng(0), Spelling(decimal=mark, missing="-99"), 0
    plain = ["1", "-2.5", "3,25", "1e-3", "0.1234567890123456789", "", "NA", "-99", '"7"', " 8 "]
    odd = ["+4", ".5", "6.", "-", "1e", "1e999", "inf", "nan(1)", "1_0", "0x1", "1 000", '"1', "é"]
    labels = ["a", "b c", '"d,e"', '"f""g"', 'h"i', "\u00a0j", "é", "", "#", "9" * 20]
    reader = matrix._Reader(delimited.Sample([], separator), spelling)
    for _ in range(1500):
        cells = rng.choice(plain * 4 + odd, rng.choice([1, 2, 2, 2, 3]))
        block = delimited.Block(0, separator.join([rng.choice(labels), *cells]) + "\n")
        if quick := reader._at_once(block, 3, True):
            values, first_cells = reader._read(block.rows(separator), 3, True)
            assert_array_equal(quick[0], values, block.text)
            assert list(quick[1]) == first_cells
            accepted += 1
    assert accepted > 100


def test_a_decimal_mark_that_only_the_middle_shows_holds_for_the_whole_file(read, large):
    rows = [f"r{n}\t{n}\t1\t2\n" for n in range(9000)]
    rows[4000], rows[5000] = "p\t1.5\t1\t2\n", "q\t1,5\t1\t2\n"
    with pytest.raises(ValueError, match="the decimal mark is"):
        read("id\ta\tb\tc\n" + "".join(rows))


@pytest.mark.parametrize("odd", ["1250", "01250", "9" * 20])
def test_numbered_rows_of_a_large_file(read, large, odd):
    values, text = large
    labels = [odd if n == 1250 else str(n) for n in range(2500)]
    tensor = read(text.replace("id", "").replace("é1250,", f"{odd},").replace("é", ""))
    assert_array_equal(tensor, values)
    assert labels_of(tensor)[0] == (list(range(2500)) if odd == "1250" else labels)


def test_the_middle_keeps_its_place_beside_a_wider_gap(read, large):
    values, text = large
    assert_array_equal(read(text.replace("é9,", "\n" * 3000 + "é9,")), values)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x,1,sat,3\n", "row 1252 has 'sat'"),
        ("x,1,2\ny,1,2,3,4\n", "row 1252.*has 3 cells"),
        (",1,2,3\n", "row 1252 has no label"),
        ("é7,1,2,3\n", "'é7' occurs more than once"),
    ],
)
def test_a_fault_in_the_middle_of_a_large_file_is_named(read, large, row, message):
    with pytest.raises(ValueError, match=message):
        read(large[1].replace("é1250,", row + "é1250,"))
