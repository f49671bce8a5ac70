"""Row labels get the same reading and the same checks in a file that is read in large blocks."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ascpd
from ascpd._io.tables.dates import to_dates

ROWS, MIDDLE = 40_000, 23_456
TIMES = np.datetime64("2024-02-28T23:00:00") + np.arange(ROWS)


@pytest.fixture
def read(tmp_path):
    def read(labels, separator=",", encoding="utf-8"):
        rows = [["id", "first", "second"]]
        rows += [[label, f"{n}.123456789", "0.987654321"] for n, label in enumerate(labels)]
        text = "".join(separator.join(row) + "\n" for row in rows)
        (tmp_path / "m.csv").write_text(text, encoding)
        return ascpd.load(tmp_path / "m.csv", labels="both")

    return read


def named(form="gene_{}", odd=None):
    labels = [form.format(n) for n in range(ROWS)]
    labels[MIDDLE] = labels[MIDDLE] if odd is None else odd
    return labels


@pytest.mark.parametrize(
    ("form", "separator", "expected"),
    [
        ("gene_{}", " ", named()),
        (" gene_{}\u00a0", "\t", named()),
        ('"Sample {}"', ",", named("Sample {}")),
        ("e\u0301{}ß", ";", named("é{}ß")),
        ("{:07}", ",", named("{:07}")),
        ("Ex {}.5 nm", ",", np.arange(ROWS) + 0.5),
    ],
    ids=["plain", "padded", "quoted", "accented", "codes", "measures"],
)
def test_labels_stay_with_their_rows(read, form, separator, expected):
    tensor = read(named(form), separator)
    assert_array_equal(tensor.coords[0], expected)
    assert_array_equal(np.floor(tensor[:, 0]), np.arange(ROWS))


@pytest.mark.parametrize(
    ("form", "odd", "message"),
    [
        ("gene_{}", "Grand Total", "'Grand Total' is read as data"),
        ("allele_{}", "(Avg)", r"'\(Avg\)' is read as data"),
        ("gene_{}", "GENE_7", "'gene_7' and 'GENE_7' are kept as two"),
        ("gene_{}", "gene_7.", "'gene_7' and 'gene_7.' are kept as two"),
        ("gene_{}", "gene_\uff17", "are kept as two"),
        ("gene {}", "gene\u00a07", "are kept as two"),
        ("gene {}", "gene  7", "are kept as two"),
        ("gene_{}", "ge\u00adne_7", "are kept as two"),
        ("{}", "inf", "read as text, because of 'inf'"),
        ("{}", "26O", "read as text, because of '26O'"),
    ],
)
def test_one_odd_label_is_warned_of(read, form, odd, message):
    with pytest.warns(UserWarning, match=message):
        assert read(named(form, odd)).coords[0][MIDDLE] == odd


def test_one_western_letter_is_warned_of(read):
    with pytest.warns(UserWarning, match="'cp1252', is assumed"):
        assert read(named(odd="café"), encoding="cp1252").coords[0][MIDDLE] == "café"


@pytest.mark.parametrize(
    ("odd", "message"),
    [("gene_7", "'gene_7' occurs more than once"), ("", f"row {MIDDLE + 2} has no label")],
)
def test_one_bad_label_is_refused(read, odd, message):
    with pytest.raises(ValueError, match=message):
        read(named(odd=odd))


def test_one_other_unit_keeps_measures_as_text(read):
    labels = named("{} ms", "7 s")
    assert_array_equal(read(labels).coords[0], labels)


def test_labels_of_any_length_and_script(read):
    rng = np.random.default_rng(0)
    letters = list("xyzßжñ水\U0001f9ea")
    labels = [f"k{n}" + "".join(rng.choice(letters, n % 7)) for n in range(ROWS)]
    assert read(labels).coords[0].tolist() == labels


@pytest.mark.parametrize("form", ["gene_{}", "{}"])
def test_a_label_of_two_lines_stays_one(read, form):
    labels = named(form, '"1\n2"')
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*mostly numbers")
        assert read(labels).coords[0].tolist() == [label.strip('"') for label in labels]


def test_times(read):
    assert_array_equal(read([f"{time}Z" for time in TIMES]).coords[0], TIMES)


@pytest.mark.parametrize("odd", ["2023-02-29", "0000-01-01", "2024-13-13", "2024-01", "NaT", "now"])
def test_what_only_looks_like_an_iso_date_is_none(odd):
    assert to_dates(["2024-01-15", odd], None) is None
