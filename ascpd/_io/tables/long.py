"""A tensor from a long table, in which each row gives the labels of an entry and its value."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ascpd._io.readers.paths import existing
from ascpd._io.readers.tensor import reading
from ascpd._io.tables import columns, numbers
from ascpd._io.tables.columns import Columns
from ascpd._io.tables.doubts import warn_if_counts
from ascpd._io.tables.frames import index_labels, is_frame, is_series
from ascpd._io.tables.labels import natural_order, typed
from ascpd._io.tables.rows import trimmed
from ascpd._io.tables.spelling import Spelling
from ascpd._model.mode_names import one_of
from ascpd._model.sparse import SparseTensor
from ascpd._util.warn import warn

_TELLING_ROWS = 10_000  # so many values mostly show their decimal mark
_SERIAL_DATES = (20_000, 70_000)  # a spreadsheet's days from 1954 to 2091


def from_table(
    table: Any,
    modes: Sequence[Any],
    value: Any = None,
    *,
    repeats: Literal["error", "sum", "mean"] = "error",
    unlisted: Literal["zero", "missing"] | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
) -> SparseTensor:
    """Make a labelled tensor of a long table, which has a row for each measurement or event.

    Parameters
    ----------
    table
        A pandas, Polars or Arrow table, or the path of a text file, a workbook or a Parquet file.
    modes
        The names of the columns whose labels make the modes. Each mode is sorted by its labels.
    value
        The name of the column of values. Without it, the tensor counts the rows.
    repeats
        What to do with rows that have the same labels: raise an "error", or take the "sum" or
        "mean" of their values.
    unlisted
        Whether entries without a row are "zero" or "missing". By default they are zero when rows
        are counted, and otherwise missing.
    missing
        Numbers or words that mean "not measured" in the column of values.
    sheet
        The sheet of a workbook, if several have these columns.
    decimal, dayfirst, encoding
        The decimal mark, the order of dates such as 01/02/2024, and the text encoding. They are
        needed only where a file leaves them open, and an error then asks for them.
    """
    if isinstance(modes, str | bytes) or not np.iterable(modes):
        raise TypeError(f"modes must be a list of two or more column names, got {modes!r}")
    if len(modes := list(modes)) < 2:
        raise ValueError(f"modes must be a list of two or more column names, got {modes!r}")
    one_of(repeats, "repeats", ("error", "sum", "mean"))
    one_of(unlisted, "unlisted", (None, "zero", "missing"))
    if value is None and (repeats == "mean" or missing is not None):
        raise ValueError("repeats='mean' and missing need a value; without one, rows are counted")
    spelling = Spelling(missing, decimal, dayfirst, encoding)
    wanted = modes if value is None else [*modes, value]
    options: dict[str, Any] = {
        "dims": list(map(str, modes)),
        "repeats": "sum" if value is None else repeats,
        "unlisted": unlisted or ("zero" if value is None else "missing"),
    }
    if isinstance(table, str | os.PathLike):
        path = existing(table)
        with reading(path, "long table"):
            if path.is_dir():
                raise ValueError(
                    "it is a folder; ascpd.load stacks its files, and dims names their modes"
                )
            tensor = _tensor(columns.of_file(path, wanted, sheet, spelling), spelling, **options)
    elif is_frame(table) or hasattr(table, "column_names") or hasattr(table, "collect_schema"):
        tensor = _tensor(columns.of_frame(table, wanted), spelling, **options)
    else:
        hint = "; call its reset_index()" if is_series(table) else ""
        raise TypeError(
            f"table must be a DataFrame or a file's path, got {type(table).__name__}{hint}"
        )
    if unlisted is None and value is not None:
        _doubt(tensor, "set unlisted to 'zero'; if not, set it to 'missing'")
    return tensor


from_table.__module__ = "ascpd"


def from_series(series: Any) -> SparseTensor:
    """A pandas Series as a tensor with a mode for each level of its index."""
    index = series.index
    keys = [index.get_level_values(level).to_series() for level in range(index.nlevels)]
    dims = [f"level_{at}" if name is None else str(name) for at, name in enumerate(index.names)]
    tensor = _tensor(Columns([*keys, series]), Spelling(), dims=dims, unlisted="missing")
    _doubt(tensor, "use ascpd.from_table(series.reset_index(), ..., unlisted='zero')")
    return tensor


def _doubt(tensor: SparseTensor, advice: str) -> None:
    warn_if_counts(tensor.values, np.prod(tensor.shape, dtype=object), advice)


def _tensor(table: Columns, spelling: Spelling, dims: list[str], **options: Any) -> SparseTensor:
    keys = [column.factorize() for column in table.series[: len(dims)]]
    value = table.series[-1] if len(table.series) > len(dims) else None
    if table.unparsed:
        keys = [_without_blanks(codes, cells.tolist()) for codes, cells in keys]
    known = np.array([codes >= 0 for codes, _ in keys])
    kept = known.all(axis=0)
    if not kept.any():
        empty = [dim for dim, row in zip(dims, known, strict=True) if len(row) and not row.any()]
        raise ValueError(
            f"the column {empty[0]!r} is empty"
            if empty
            else "the table has no rows with all their labels"
        )
    if not kept.all():
        _warn_of_unlabelled(known, dims, value)
        value = None if value is None else value[kept]
    values = np.ones(kept.sum())
    if value is not None:
        values, spelling = _values(value, spelling, table.separator)
        values[np.isin(values, np.array(spelling.missing_numbers, values.dtype))] = np.nan
    indices = np.empty((len(values), len(dims)), np.int32 if len(values) < 2**31 else np.int64)
    coords = []
    for mode, (codes, distinct) in enumerate(keys):
        codes = codes[kept]
        used = np.flatnonzero(np.bincount(codes))
        if table.unparsed:
            labels = _parsed([distinct[at] for at in used], dims[mode], spelling, table.separator)
        else:
            labels = index_labels(distinct[used])
        if hasattr(distinct, "categories"):
            order = np.argsort(distinct[used].codes)
        else:
            order = natural_order(labels)
        labels = labels[order]
        is_new = np.append(True, labels[1:] != labels[:-1])  # "1" and "1.0" are one label
        places = np.empty(len(distinct), indices.dtype)
        places[used[order]] = np.cumsum(is_new) - 1
        indices[:, mode] = places[codes]
        coords.append(labels[is_new])
    return SparseTensor(
        indices, values, list(map(len, coords)), dims=dims, coords=coords, **options
    )


def _without_blanks(codes: np.ndarray, cells: list[str]) -> tuple[np.ndarray, list[str]]:
    """Give -1 to cells that are no label. Among words, NA may be sodium or Namibia."""
    cells = [trimmed(cell) for cell in cells]
    blank = np.array([cell.lower() in Spelling().missing_words for cell in cells], bool)
    if any(cell[:1].isalpha() for cell, is_blank in zip(cells, blank, strict=True) if not is_blank):
        blank = np.array([not cell for cell in cells], bool)
    return np.where(blank[codes], -1, codes), cells


def _warn_of_unlabelled(known: np.ndarray, dims: list[str], value: Any) -> None:
    """Rows that are wholly empty need no mention."""
    dropped = ~known.all(axis=0)
    has_content = known[:, dropped].any(axis=0)
    if value is not None:
        has_content |= np.array(
            [str(cell).strip() != "" for cell in value[dropped].astype(object).fillna("")], bool
        )
    if has_content.any():
        lacking = [not row[dropped][has_content].all() for row in known]
        names = " or ".join(repr(dim) for dim, lacks in zip(dims, lacking, strict=True) if lacks)
        warn(f"left out {has_content.sum():,} of the table's rows, which have no label in {names}")


def _parsed(cells: list[str], dim: str, spelling: Spelling, separator: str | None) -> np.ndarray:
    is_numeric = all(map(numbers.is_number, cells))
    mark = (
        numbers.shown_mark(cells) or numbers.decimal_mark(cells, spelling, separator)
        if is_numeric
        else "."
    )
    labels = typed(cells, mark, spelling)
    low, high = _SERIAL_DATES
    if (
        "date" in dim.lower()
        and labels.dtype.kind in "if"
        and low < labels.min() <= labels.max() < high
    ):
        warn(f"the column {dim!r} is read as numbers, but may be a spreadsheet's dates")
    return labels


def _values(column: Any, spelling: Spelling, separator: str | None) -> tuple[np.ndarray, Spelling]:
    """A new array of the values, and `spelling` with the decimal mark that they show."""
    if column.dtype.kind in "biuf":
        dtype = (
            np.float32 if column.dtype.kind == "f" and column.dtype.itemsize == 4 else np.float64
        )
        return column.to_numpy(dtype, na_value=np.nan, copy=True), spelling
    head = [str(cell).strip() for cell in column.iloc[:_TELLING_ROWS]]
    mark = spelling.decimal or numbers.shown_mark(head)
    if (
        mark
        and hasattr(column.dtype, "pyarrow_dtype")
        and not any(map(numbers.is_number, spelling.missing_words))
    ):
        with suppress(ValueError, NotImplementedError):  # then Python names the cell at fault
            return _cast(column, mark, spelling), replace(spelling, decimal=mark)
    codes, distinct = column.factorize()
    cells = [trimmed(str(cell)) for cell in distinct]
    shown = mark or numbers.shown_mark(cells)
    mark = numbers.decimal_mark(cells, spelling, separator)
    values = numbers.to_numbers(cells, mark, spelling, lambda at: "the column of values")
    return np.append(values, np.nan)[codes], replace(spelling, decimal=shown)


def _cast(column: Any, mark: str, spelling: Spelling) -> np.ndarray:
    """Read plainly written numbers at Arrow's speed."""
    arrow, compute = map(columns.require_library, ("pyarrow", "pyarrow.compute"))
    cells = compute.ascii_lower(compute.ascii_trim_whitespace(arrow.array(column)))
    cells = compute.if_else(compute.is_in(cells, arrow.array(spelling.missing_words)), "nan", cells)
    if mark == ",":
        if compute.any(compute.match_substring(cells, ".")).as_py():
            raise ValueError("points between thousands")
        cells = compute.replace_substring(cells, ",", ".")
    return np.asarray(compute.cast(cells, arrow.float64())).copy()
