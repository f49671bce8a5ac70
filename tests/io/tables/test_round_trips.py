"""Random tables, as other libraries write them, read back exactly or with the doubt named."""

import datetime
import os
import random
import re
import warnings
from collections import Counter

import numpy as np
import pytest

import ascpd

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
pytest.importorskip("openpyxl")
pytest.importorskip("pyarrow")
pytest.importorskip("python_calamine")

ROUNDS = int(os.environ.get("ASCPD_ROUND_TRIPS", 150))
DAY = datetime.datetime(2024, 1, 29)
# Each kind is in the order that the mode of a long table should have.
LABELS = {
    "names": ["ash", "beech", "elm", "fir", "larch", "oak", "pine", "yew"],
    "numbered": [f"s{n}" for n in (1, 2, 3, 9, 10, 11, 20, 100)],
    "elements": ["Ca", "Fe", "In", "K", "Mg", "Na", "Ni", "Zn"],
    "accents": ["Bébé", "Crème", "Köln", "Málaga", "Niño", "Süd", "Très", "Zürich"],
    "punctuated": ["a b", "b,c", "c;d", 'd"e', "e|f", "f#g", "g/h", "h'i"],
    "padded": ["001", "002", "007", "010", "011", "020", "042", "099"],
    "sections": ["1.1", "1.2", "1.3", "1.9", "1.10", "1.11", "1.20", "2.1"],
    "days": [f"day {n}" for n in (-14, -7, -1, 0, 1, 7, 14, 100)],
    "doses": [f"{n} mg" for n in (0.05, 0.25, 0.5, 1, 2.5, 10, 25, 100)],
    "wavelengths": [300 + 2.5 * n for n in range(8)],
    "years": list(range(2015, 2023)),
    "uneven": [-3, 0, 1, 2, 7, 14, 90, 365],
    "dates": [DAY + datetime.timedelta(days=n) for n in range(8)],
    "times": [DAY + datetime.timedelta(minutes=95 * n + 1) for n in range(8)],
}
# What an error or a warning may say, and the argument that settles it.
DOUBTS = {
    "set labels": "labels",
    "set decimal": "decimal",
    "set encoding": "encoding",
    "no values": "labels",
    "may be a second header": "labels",
    "are kept apart|taken for codes": None,
}


def random_values(rng, shape):
    """Numbers that every writer keeps exactly, with holes where they do the most harm."""
    numbers = np.random.default_rng(rng.getrandbits(32))
    values = rng.choice(
        [
            numbers.normal(size=shape).round(6),
            numbers.uniform(0, 3000, shape).round(3),
            numbers.poisson(3, shape) * 1.0,
            numbers.integers(-5000, 5000, shape) * 1.0,
        ]
    )
    places = [numbers.random(shape) < 0.3, (0, 0), (-1, -1), np.s_[0, 1:], np.s_[-1, :-1]]
    places += [0, 1, -1, np.s_[:, 0], np.s_[:, -1]]
    holed = values.copy()
    for place in rng.sample(places, rng.choice([0, 1, 1, 2])):
        holed[place] = np.nan
    return holed if np.isfinite(holed).any(axis=0).sum() > 1 else values


def random_labels(rng, count):
    kind = rng.choice(list(LABELS))
    if kind == "sections":  # without both 1.1 and 1.10, they are decimals to anyone
        return [LABELS[kind][at] for at in sorted([0, 4, 1, 2, 3, 5, 6, 7][:count])]
    return LABELS[kind][:count]


def write_frame(rng, frame, folder, *, index, header):
    """Return the file, and the arguments that state how it is spelled."""
    writer = rng.choice(["pandas", "pandas", "excel"] + ["polars"] * (not index))
    path, decimal, encoding = folder / "t.csv", ".", None
    if writer == "excel":
        path, start = folder / "t.xlsx", rng.choice([0, 0, 2]) * (index or header)
        frame.to_excel(path, index=index, header=header, startrow=start, startcol=start * index)
    elif writer == "polars":
        pl.from_pandas(frame.rename(columns=str)).write_csv(
            path,
            include_header=header,
            include_bom=rng.random() < 0.2,
            separator=rng.choice(",;\t"),
            null_value=rng.choice(["", "null", "NA"]),
            quote_style=rng.choice(["necessary", "always", "non_numeric"]),
        )
    else:
        separator, decimal = rng.choice([",.", ",.", "\t.", ";,", ";.", "\t,", "|."])
        path = folder / rng.choice(["t.csv", "t.csv", "t.txt", "t.csv.gz", "t.csv.zip"])
        encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", "cp1252", "utf-16"])
        frame.to_csv(
            path,
            sep=separator,
            decimal=decimal,
            index=index,
            header=header,
            na_rep=rng.choice(["", "", "NA", "NaN"]),
            float_format=rng.choice([None, None, "%.10g", "%.9e"]),
            quoting=rng.choice([0, 0, 1, 2]),
            lineterminator=rng.choice(["\n", "\r\n"]),
            encoding=encoding,
        )
    return path, {"decimal": decimal, "encoding": encoding}


def write_array(rng, values, folder):
    np.savetxt(
        folder / "t.txt",
        values,
        fmt=rng.choice(["%.18e", "%.10g", "%14.6f"]),
        delimiter=rng.choice(" ,\t;"),
        header=rng.choice(["", "", "run 4 of the pilot study\ngain: 5"]),
        footer=rng.choice(["", "", "end of data"]),
    )
    return folder / "t.txt", {"decimal": "."}


def same_labels(found, expected):
    if found is None or expected is None:
        return found is expected
    if isinstance(expected[0], datetime.datetime):
        found = found.astype("M8[us]") if found.dtype.kind == "M" else found
    return found.tolist() == list(expected)


def outcome(read, truth, values, coords):
    """Follow the advice of each doubt, until the tensor is right or nothing more is asked."""
    stated = {}
    while True:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                tensor, said = read(**stated), []
            except ValueError as error:
                tensor, said = None, [str(error)]
        said += [str(warning.message) for warning in caught]
        if (
            tensor is not None
            and np.array_equal(tensor, values, equal_nan=True)
            and all(map(same_labels, tensor.coords or [None] * len(coords), coords))
        ):
            return "exact" if not stated else "settled"
        named = {key for words, key in DOUBTS.items() if re.search(words, " ".join(said))}
        asked = {key: truth[key] for key in named - set(stated) if key in truth}
        if not asked:
            assert named, (stated, said, tensor, values, coords)
            assert tensor is not None, (stated, said, tensor, values, coords)
            return "warned"
        stated |= asked


def matrix_outcome(seed, folder):
    rng = random.Random(seed)
    values = random_values(rng, (rng.randint(3, 8), rng.randint(2, 8)))
    labels = rng.choice(["both", "both", "both", "columns", "columns", "rows", "none", "none"])
    index, header = labels in ("both", "rows"), labels in ("both", "columns")
    rows = random_labels(rng, len(values)) if index else None
    columns = random_labels(rng, values.shape[1]) if header else None
    if labels == "none" and rng.random() < 0.5:
        path, truth = write_array(rng, values, folder)
    else:
        frame = pd.DataFrame(values, rows, columns).rename_axis(rng.choice([None, "id"]))
        path, truth = write_frame(rng, frame, folder, index=index, header=header)
    if path.suffix == ".xlsx":  # a sheet ends with its last filled cell
        filled = np.argwhere(np.isfinite(values)).max(axis=0) + 1
        values = values[: None if index else filled[0], : None if header else filled[1]]
    truth["labels"] = labels
    return outcome(lambda **stated: ascpd.load(path, **stated), truth, values, [rows, columns])


def long_outcome(seed, folder):
    rng = random.Random(seed)
    values = random_values(rng, (rng.randint(3, 8), rng.randint(2, 8)))
    coords = [random_labels(rng, length) for length in values.shape]
    index = pd.MultiIndex.from_product(coords, names=["site", "visit"])
    frame = pd.DataFrame({"level": values.ravel(), "remark": "fine, so far"}, index)
    frame = frame.sample(frac=1, random_state=seed)
    form = rng.choice(["file"] * 4 + ["index", "parquet", "feather", "polars", "categories"])
    table, truth = frame.reset_index(), {}
    if form == "file":
        table, truth = write_frame(rng, table, folder, index=rng.random() < 0.3, header=True)
    elif form == "index":  # which merges the cells of its first level
        frame.sort_index().to_excel(table := folder / "t.xlsx")
    elif form in ("parquet", "feather"):
        getattr(table, f"to_{form}")(table := folder / f"t.{form}")
    else:
        table = pl.from_pandas(table) if form == "polars" else table.astype({"site": "category"})

    def read(**stated):
        return ascpd.from_table(table, ["site", "visit"], "level", **stated)

    return outcome(read, truth, values, coords)


@pytest.mark.parametrize("trip", [matrix_outcome, long_outcome])
def test_a_table_reads_back_or_its_doubt_is_named(tmp_path, trip):
    outcomes = Counter(trip(seed, tmp_path) for seed in range(ROUNDS))
    assert outcomes["exact"] > 0.6 * ROUNDS, outcomes
    assert outcomes["warned"] < 0.02 * ROUNDS, outcomes
