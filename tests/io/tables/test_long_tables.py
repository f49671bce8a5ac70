"""from_table, and data frames as tensors."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ascpd

pd = pytest.importorskip("pandas")
pytest.importorskip("pyarrow")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAN = np.nan
MODES = ["subject", "day", "feature"]
TEXT = (
    "subject,day,feature,level\n010,2024-02-03,f10,1234.5\n007,2024-01-15,f2,-2\n"
    "007,2024-02-03,f10,0.25\n010,2024-01-15,f2,\n"
)
DENSE = [[[-2, NAN], [NAN, 0.25]], [[NAN, NAN], [NAN, 1234.5]]]


@pytest.fixture
def read(tmp_path):
    def read(content, modes=MODES, value="level", **options):
        (tmp_path / "t.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return ascpd.from_table(tmp_path / "t.csv", modes, value, **options)

    return read


@pytest.fixture
def frame():
    days = pd.to_datetime(["2024-02-03", "2024-01-15"] * 2)
    columns = [["010", "007", "007", "010"], days, ["f10", "f2"] * 2, [1234.5, -2, 0.25, NAN]]
    return pd.DataFrame(dict(zip([*MODES, "level"], columns, strict=True)))


def assert_is_the_tensor(tensor):
    assert_array_equal(tensor, DENSE)
    assert tensor.dims == tuple(MODES)
    assert tensor.coords[0].tolist() == ["007", "010"]
    assert_array_equal(tensor.coords[1], np.array(["2024-01-15", "2024-02-03"], "M8[D]"))
    assert tensor.coords[2].tolist() == ["f2", "f10"]


def dated(january, february):
    return TEXT.replace("2024-01-15", january).replace("2024-02-03", february)


SPELLINGS = {
    "plain": TEXT,
    "no last line end": TEXT.strip(),
    "UTF-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "thousands": TEXT.replace("1234.5", '"1,234.5"'),
    "spaces": TEXT.replace(",\n", ",NA\n").replace(",", "  "),
    "spaces before quotes": TEXT.replace(",f2", ', "f2"'),
    "title": ("Export, 20 °C\n\n" + TEXT).encode("cp1252"),
    "case": TEXT.replace("subject,day", "Subject , DAY"),
    "empty rows": TEXT.replace("\n007", "\n\n  \n,,,\n007"),
    "trailing separators": TEXT.replace("5\n", "5,\n"),
    "day first": dated("15/01/2024", "03/02/2024"),
    "month first": dated("1/15/24 12:00 AM", "2/3/24 12:00 AM"),
    "month names": dated("15 Jan 2024", '"February 3, 2024"'),
    "zones": dated("2024-01-15T01:00+01:00", "2024-02-03T00:00:00.000Z"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_same_tensor(read, spelling):
    assert_is_the_tensor(read(SPELLINGS[spelling]))


@pytest.mark.parametrize(
    "kind", ["pandas", "index", "nullable", "polars", "lazy", "parquet", "xlsx"]
)
def test_kinds_of_table_give_the_same_tensor(frame, kind, tmp_path):
    table, before = frame, frame.copy()
    if kind == "index":
        table = frame.set_index(MODES[:2])
    elif kind == "nullable":
        table = frame.convert_dtypes()
    elif kind in ("polars", "lazy"):
        table = pytest.importorskip("polars").from_pandas(frame)
        table = table.lazy() if kind == "lazy" else table
    elif kind == "parquet":
        frame.to_parquet(table := tmp_path / "t.parquet")
    elif kind == "xlsx":
        pytest.importorskip("openpyxl")
        frame.to_excel(table := tmp_path / "t.xlsx", startrow=2)
    assert_is_the_tensor(ascpd.from_table(table, MODES, "level", missing=99))
    assert frame.equals(before)


def test_rows_are_counted_and_the_rest_is_zero(read):
    tensor = read("a,b\n10,NA\n9,K\n10.0,NA\n", ["a", "b"], None)
    assert_array_equal(tensor, [[1, 0], [0, 2]])
    assert [labels.tolist() for labels in tensor.coords] == [[9, 10], ["K", "NA"]]
    assert tensor.coords[0].dtype == np.int64


def test_categories_keep_their_order():
    doses = pd.Categorical(["high", "low"], ["low", "none", "high"], ordered=True)
    tensor = ascpd.from_table(pd.DataFrame({"dose": doses, "b": [1.5, 1.5]}), ["dose", "b"])
    assert [labels.tolist() for labels in tensor.coords] == [["low", "high"], [1.5]]


@pytest.mark.parametrize(("repeats", "merged"), [("sum", 3), ("mean", 1.5)])
def test_repeats(read, repeats, merged):
    content = TEXT + "007,2024-01-15,f2,5\n007,2024-01-15,f2,-99\n"
    with pytest.raises(ValueError, match=r"\(subject=007, day=2024-01-15, feature=f2\) is listed"):
        read(content)
    assert read(content, repeats=repeats, missing=-99)[0, 0, 0] == merged


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (dated("01/02/2024", "03/02/2024"), "'03/02/2024' may have the day or the month first"),
        (TEXT.replace("level", "amount"), r"no column 'level' among \['subject'"),
        (TEXT.replace("0.25", "<0.5"), "'<0.5', which is not a number"),
        (TEXT.replace("0.25", "0,25"), "row 4.*has 5 cells"),
        (TEXT.replace("1234.5", "1,234"), "row 2.*has 5 cells"),
        (TEXT[:-6], "row 5.*has 2 cells"),
        (TEXT.replace("0.25", '"0.25'), "quotation mark"),
        (TEXT.replace("f2", "Проба").encode("cp1251"), "set encoding"),
        (TEXT.replace("0.25", "inf"), "is infinite"),
        (TEXT.splitlines()[0], "no rows|is empty"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_doubts_are_warned_of(read):
    with pytest.warns(UserWarning, match="left out 1 of the table's rows"):
        assert_is_the_tensor(read(TEXT + "Total,,,1232.75\n"))
    with pytest.warns(UserWarning, match="kept as two labels"):
        read(TEXT.replace("f2", "F2", 1))
    for twin in ("f2.", "\uff462"):
        with pytest.warns(UserWarning, match="kept as two labels"):
            read(TEXT.replace("f2", twin, 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("subject,day",), "modes must be a list"),
        ((["subject"],), "modes must be a list"),
        ((MODES, "day"), "different columns"),
        ((MODES[:2], "feature"), "'f10', which is not a number"),
    ],
)
def test_bad_arguments_are_named(frame, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ascpd.from_table(frame, *arguments)


def test_a_wide_frame_keeps_its_labels():
    values = np.outer([1, 2, 3], [4, 5])
    wide = pd.DataFrame(values, pd.Index(list("xyz"), name="site"), ["Na", "K"]).astype("Int64")
    wide.iloc[0, 0] = pd.NA
    result = ascpd.decompose(wide, 1, random_state=0)
    assert result.dims == ("site", "column")
    assert [labels.tolist() for labels in result.coords] == [["x", "y", "z"], ["Na", "K"]]
    assert_allclose(result.fill(wide), values, rtol=1e-2)
    masked = ascpd.decompose(wide.fillna(99), 1, mask=wide.notna()[::-1], random_state=0)
    assert_allclose(masked.to_tensor(), result.to_tensor(), rtol=1e-6)
    with pytest.raises(TypeError, match="column 'site'.*from_table"):
        ascpd.decompose(wide.reset_index(), 1)


def test_a_series_with_levels_is_a_tensor(frame):
    full = pd.MultiIndex.from_product([frame[mode].unique() for mode in MODES], names=MODES)
    result = ascpd.decompose(pd.Series(2.0, full), 1)
    assert result.shape == (2, 2, 2)
    assert result.dims == tuple(MODES)


def test_only_a_long_frame_is_pointed_to_from_table():
    rng = np.random.default_rng(0)
    names = ["subject", "time", "feature"]
    grid = pd.DataFrame(itertools.product([0.5, 1.5], [0.1, 0.2, 0.4], [1, 2, 3]), columns=names)
    events = pd.DataFrame(rng.integers(50, size=(200, 3)), columns=names)
    for long in (grid.assign(level=rng.random(len(grid))), events):
        with pytest.warns(UserWarning, match="looks like a long table.*from_table"):
            ascpd.decompose(long, 1)
    measured = pd.DataFrame(rng.random((150, 3)).round(1), columns=names)
    assert ascpd.decompose(measured, 1).shape == (150, 3)


def test_counts_with_holes_for_none_are_warned_of():
    trips = pd.DataFrame(np.random.default_rng(0).integers(8, size=(60, 2)), columns=["a", "b"])
    counts = trips.groupby(["a", "b"]).size()
    for pivoted in (counts, counts.unstack(), counts.unstack().to_numpy()):
        with pytest.warns(UserWarning, match="look like counts"):
            ascpd.decompose(pivoted, 1)
    with pytest.warns(UserWarning, match="set unlisted to 'zero'"):
        ascpd.from_table(counts.reset_index(), ["a", "b"], 0)
    tensor = ascpd.from_table(counts.reset_index(), ["a", "b"], 0, unlisted="zero")
    assert_array_equal(tensor, counts.unstack(fill_value=0))
    assert_array_equal(tensor, ascpd.from_table(trips, ["a", "b"]))


def test_several_columns_of_values_are_a_mode(read, frame):
    content = "subject;day;Na;K\nb;1;140;4,5\na;1;;3,9\n"
    tensor = read(content, MODES[:2], ["Na", "K"])
    assert_array_equal(tensor, [[[NAN, 3.9]], [[140, 4.5]]])
    assert (tensor.dims[2], tensor.coords[2].tolist()) == ("variable", ["Na", "K"])
    assert read(content, ["subject"], ["Na", "K"]).dims == ("subject", "variable")
    both = ascpd.from_table(frame.assign(twice=2 * frame.level), MODES, ["level", "twice"])
    assert_array_equal(both, np.multiply.outer(DENSE, [1, 2]))


@pytest.mark.parametrize("name", ["t.csv.zip", "t.feather", "t.arrow", "merged.xlsx"])
def test_packed_and_merged_tables(frame, tmp_path, name):
    path = tmp_path / name
    if name == "t.arrow":
        pytest.importorskip("polars").from_pandas(frame).write_ipc(path, compression="zstd")
    elif name == "merged.xlsx":
        frame.set_index(MODES).sort_index().to_excel(path)
    else:
        frame.to_feather(path) if name == "t.feather" else frame.to_csv(path)
    assert_is_the_tensor(ascpd.from_table(path, MODES, "level"))


def test_the_margins_of_frames_are_warned_of(frame):
    pivot = frame.pivot_table("level", "subject", "feature", margins=True)
    with pytest.warns(UserWarning, match="'All' is read as data"):
        ascpd.decompose(pivot.fillna(1), 1)
    with pytest.warns(UserWarning, match="'All' is read as data"):
        ascpd.from_table(pivot.reset_index().melt("subject"), ["subject", "feature"], "value")


def test_a_frame_with_levels_is_a_tensor():
    cube = np.einsum("i,j,k->ijk", [1.0, 2], [1, 3, 4], [2, 5])
    index = pd.MultiIndex.from_product([["s2", "s10"], [0, 7, 14]], names=["sample", "day"])
    wide = pd.DataFrame(cube.reshape(6, 2), index, pd.Index(["Na", "K"], name="ion"))
    for given in (wide, wide[::-1], wide.drop(("s2", 7)), wide.T):
        result = ascpd.decompose(given, 1, random_state=0)
        coords = dict(zip(result.dims, result.coords, strict=True))
        assert (coords["sample"].tolist(), coords["day"].tolist()) == (["s2", "s10"], [0, 7, 14])
        places = {"sample": 0, "day": 1, "ion": coords["ion"].tolist().index("K")}
        assert result.predict(*map(places.get, result.dims)) == pytest.approx(15, rel=1e-2)
    with pytest.raises(ValueError, match="same labels twice in its MultiIndex"):
        ascpd.decompose(wide.iloc[[0, 0, 4]], 1)
