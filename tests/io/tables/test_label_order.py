"""Labels stay distinct, and those that have an order stay in it."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

import ascpd

pd = pytest.importorskip("pandas")
pa = pytest.importorskip("pyarrow")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def ranks(table):
    """The values along the first mode, which number the labels in their right order."""
    return ascpd.from_table(table, ["key", "other"], "rank")[:, 0].tolist()


@pytest.fixture
def written(tmp_path):
    def written(labels):
        rows = [f"{label};a;{rank}\n" for rank, label in enumerate(labels)]
        (tmp_path / "t.csv").write_text("key;other;rank\n" + "".join(rows[::-1]), "utf-8")
        return tmp_path / "t.csv"

    return written


@pytest.mark.parametrize(
    "labels",
    [
        "0.25 h|0.5 h|1 h",
        ".25 h|.5 h|1 h",
        "0,25 h|0,5 h|1 h",
        "30 min|1 h|2 days",
        "0|10 nM|0.10 µM|0.1 mM",
        "1e-9 M|1e-6 M|1e-3 M",
        "10|500|1e3",
        "500 mg|1,000 mg|2,500 mg",
        "0.05 mg|0.10 mg|0.5 mg",
        "-20 °C|-4 °C|4 °C|37 °C",
        "D-7|D-1|D0|D+1|D7",
        "s-1|s-2|s-10",
        "<5|5-9|10-14|>15",
        "v1.2|v1.9|v1.10",
        "ctrl|dose 0.25|dose 0.5",
        "9:30 AM|11:00 AM|1:00 PM",
        "Nov 2020|Jan 2021|Feb 2021",
        "2021-10-31 02:30+02:00|2021-10-31 02:10+01:00",
        "9007199254740992|9007199254740993",
    ],
)
def test_text_is_ordered_by_what_it_says(written, labels):
    assert ranks(written(labels := labels.split("|"))) == list(range(len(labels)))


@pytest.mark.parametrize("codes", [["1.1", "1.2", "1.10"], ["1.9", "1.10", "1.11"]])
def test_codes_are_not_taken_for_decimals(written, codes):
    with pytest.warns(UserWarning, match="text"):
        assert ascpd.from_table(written(codes), ["key", "other"]).coords[0].tolist() == codes


ZONED = pd.to_datetime(["2021-10-31 00:30", "2021-10-31 01:10"], utc=True).tz_convert("CET")
TYPED = {
    "identifiers": pa.array([2**60, 2**60 + 1]),
    "unsigned": pa.array([2**64 - 2, 2**64 - 1], pa.uint64()),
    "floats": pa.array([0.25, 0.5]),
    "decimals": pa.array([Decimal("-2"), Decimal("-1.5"), Decimal("9.25"), Decimal("10")]),
    "durations": pa.array([timedelta(hours=n) for n in (-6, 6, 30)]),
    "dates": pa.array([date(2020, 12, 1), date(2021, 1, 2)]),
    "zoned": pa.array(ZONED),
}


@pytest.mark.parametrize("form", ["arrow", "dictionary", "polars", "pandas", "parquet"])
@pytest.mark.parametrize("kind", TYPED)
def test_typed_labels_beside_a_null(tmp_path, kind, form):
    count = len(TYPED[kind])
    keys = pa.concat_arrays([TYPED[kind][::-1], pa.nulls(1, TYPED[kind].type)])
    keys = keys.dictionary_encode() if form == "dictionary" else keys
    table = pa.table({"key": keys, "other": ["a"] * len(keys), "rank": range(count - 1, -2, -1)})
    if form == "polars":
        table = pytest.importorskip("polars").from_arrow(table)
    elif form == "pandas":
        table = table.to_pandas(types_mapper=pd.ArrowDtype)
    elif form == "parquet":
        pytest.importorskip("pyarrow.parquet").write_table(table, table := tmp_path / "t.parquet")
    with pytest.warns(UserWarning, match="left out 1 of"):
        assert ranks(table) == list(range(count))


def test_nan_is_no_label():
    table = pa.table({"key": [1.5, float("nan"), 0.5], "other": ["a"] * 3, "rank": [1, 2, 0]})
    with pytest.warns(UserWarning, match="left out 1 of"):
        assert ranks(table) == [0, 1]


@pytest.mark.parametrize(
    "keys", [pd.Categorical(["s10", "s2", "s1"]), pd.cut([7, 1, -7], [-10, -5, 5, 10])]
)
def test_categories(keys):
    assert ranks(pd.DataFrame({"key": keys, "other": "a", "rank": [2, 1, 0]})) == [0, 1, 2]


def test_durations_in_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["key", "other", "rank"])
    for hours, rank in ((100, 2), (6, 0), (30, 1)):
        book.active.append([timedelta(hours=hours), "a", rank])
    book.save(tmp_path / "t.xlsx")
    assert ranks(tmp_path / "t.xlsx") == [0, 1, 2]
