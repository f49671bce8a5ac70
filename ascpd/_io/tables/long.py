"""A tensor from a long table, in which each row gives the labels of an entry and its value."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

import numpy as np

from ascpd._io.readers.paths import existing
from ascpd._io.readers.tensor import reading
from ascpd._io.tables import columns, numbers
from ascpd._io.tables.columns import Columns
from ascpd._io.tables.doubts import warn_if_counts
from ascpd._io.tables.frames import coded, is_frame, is_series
from ascpd._io.tables.labelled import unused_name
from ascpd._io.tables.labels import doubt_margins, doubt_serial_dates, doubt_twins, typed
from ascpd._io.tables.order import natural_order
from ascpd._io.tables.rows import trimmed
from ascpd._io.tables.spelling import Spelling
from ascpd._model.mode_names import one_of
from ascpd._model.sparse import SparseTensor
from ascpd._util.warn import warn

_TELLING_ROWS = 10_000  # so many values mostly show their decimal mark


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
        A pandas, Polars or Arrow table, or the path of text, a workbook, Parquet or Feather.
    modes
        The names of the columns whose labels make the modes. Each mode is sorted by its labels.
    value
        The name of the column of values. Without it, the tensor counts the rows. A list of names
        makes a last mode, called "variable", with an index for each of these columns; `modes` may
        then have a single name.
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
    one_of(repeats, "repeats", ("error", "sum", "mean"))
    one_of(unlisted, "unlisted", (None, "zero", "missing"))
    if value is None and (repeats == "mean" or missing is not None):
        raise ValueError("repeats='mean' and missing need a value; without one, rows are counted")
    spelling = Spelling(missing, decimal, dayfirst, encoding)
    # A tuple may be the name of one column of a frame.
    is_one = isinstance(value, str | bytes) or (
        type(value) is tuple and value in getattr(table, "keys", tuple)()
    )
    measures = list(value) if np.iterable(value) and not is_one else None
    if measures == []:
        raise ValueError("value must name at least one column, or be None to count the rows")
    if len(modes := list(modes)) < (1 if measures else 2):
        raise ValueError(f"modes must be a list of two or more column names, got {modes!r}")
    wanted = modes if value is None else [*modes, *(measures or [value])]
    options: dict[str, Any] = {
        "dims": list(map(str, modes)),
        "measures": measures,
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
    tensor = _tensor(Columns([*keys, series]), Spelling(), dims, None, unlisted="missing")
    _doubt(tensor, "use ascpd.from_table(series.reset_index(), ..., unlisted='zero')")
    return tensor


def _doubt(tensor: SparseTensor, advice: str) -> None:
    warn_if_counts(tensor.values, np.prod(tensor.shape, dtype=object), advice)


def _tensor(
    table: Columns, spelling: Spelling, dims: list[str], measures: list[Any] | None, **options: Any
) -> SparseTensor:
    keys, measured = table.series[: len(dims)], table.series[len(dims) :]
    found = [_without_blanks(*key.factorize()) if table.unparsed else None for key in keys]
    known = np.array(
        [f[0] >= 0 if f else _is_label(key) for f, key in zip(found, keys, strict=True)], bool
    )
    kept = known.all(axis=0)
    if not kept.any():
        empty = [dim for dim, row in zip(dims, known, strict=True) if len(row) and not row.any()]
        raise ValueError(
            f"the column {empty[0]!r} is empty"
            if empty
            else "the table has no rows with all their labels"
        )
    if not kept.all():
        _warn_of_unlabelled(known, dims, measured)
        keys, measured = ([column[kept] for column in part] for part in (keys, measured))
    if measured and table.unparsed:  # as one, for they share a decimal mark
        measured = [columns.require_library("pandas").concat(measured)]
    read = [_values(column, spelling, table.separator) for column in measured]
    values = np.concatenate([part for part, _ in read] or [np.ones(kept.sum())])
    values[np.isin(values, np.array(spelling.missing_numbers, values.dtype))] = np.nan
    mark = read[0][1] if read else spelling.decimal
    axes = [
        _parsed(f[0][kept], f[1], dim, mark, spelling, table.separator) if f else coded(key, dim)
        for f, key, dim in zip(found, keys, dims, strict=True)
    ]
    places, coords = [codes for codes, _ in axes], [labels for _, labels in axes]
    for labels in () if table.unparsed else coords:
        if labels.dtype.kind == "U":
            doubt_twins(words := labels.tolist(), spelling)
            doubt_margins(words, spelling)
    if measures:
        which = np.arange(len(measures)).repeat(kept.sum())
        places = [*(np.tile(codes, len(measures)) for codes in places), which]
        coords, dims = [*coords, np.array(measures, str)], [*dims, unused_name("variable", dims)]
    indices = np.stack(places, 1, dtype=np.int32 if len(values) < 2**31 else np.int64)
    return SparseTensor(
        indices, values, list(map(len, coords)), dims=dims, coords=coords, **options
    )


def _is_label(key: Any) -> Any:
    """Arrow tells NaN from null, and neither is a label."""
    return ~np.isnan(key.to_numpy(float, na_value=np.nan)) if key.dtype.kind == "f" else key.notna()


def _without_blanks(codes: np.ndarray, distinct: Any) -> tuple[np.ndarray, list[str]]:
    """Give -1 to cells that are no label. Among words, NA may be sodium or Namibia."""
    cells, missing = [trimmed(cell) for cell in distinct.tolist()], Spelling().missing_words
    blank = np.array([cell.lower() in missing for cell in cells], bool)
    if any(cell[:1].isalpha() for cell, is_blank in zip(cells, blank, strict=True) if not is_blank):
        blank = np.array([not cell for cell in cells], bool)
    return np.where(blank[codes], -1, codes), cells


def _warn_of_unlabelled(known: np.ndarray, dims: list[str], measured: list[Any]) -> None:
    """Rows that are wholly empty need no mention."""
    dropped = ~known.all(axis=0)
    has_content = known[:, dropped].any(axis=0)
    for column in (column[dropped] for column in measured):
        has_content |= np.array(column.notna(), bool) & [bool(str(c).strip()) for c in column]
    if has_content.any():
        lacking = [not row[dropped][has_content].all() for row in known]
        names = " or ".join(repr(dim) for dim, lacks in zip(dims, lacking, strict=True) if lacks)
        warn(f"left out {has_content.sum():,} of the table's rows, which have no label in {names}")


def _parsed(
    codes: np.ndarray,
    distinct: list[str],
    dim: str,
    mark: str | None,
    spelling: Spelling,
    separator: str | None,
) -> tuple[np.ndarray, np.ndarray]:
    """`coded` for the cells of a file, in which "1" and "1.0" are one label."""
    used = np.flatnonzero(np.bincount(codes))
    cells = [distinct[at] for at in used]
    if not mark and numbers.are_all(cells):
        mark = numbers.decimal_mark(cells, spelling, separator)
    labels, merged = np.unique(typed(cells, mark or ".", spelling), return_inverse=True)
    doubt_serial_dates(labels, dim, spelling)
    order, places = natural_order(labels), np.empty(len(distinct), np.intp)
    places[used] = np.argsort(order)[merged]
    return places[codes], labels[order]


def _values(column: Any, spelling: Spelling, separator: str | None) -> tuple[np.ndarray, Any]:
    """The values, and the decimal mark that they show, if any."""
    if column.dtype.kind in "biuf":
        is_single = column.dtype.kind == "f" and column.dtype.itemsize == 4
        return column.to_numpy(np.float32 if is_single else float, na_value=np.nan), None
    head = [str(cell).strip() for cell in column.iloc[:_TELLING_ROWS]]
    mark = spelling.decimal or numbers.shown_mark(head)
    if mark and str(column.dtype) == "string[pyarrow]":
        arrow = columns.require_library("pyarrow")
        cells = arrow.chunked_array(arrow.array(column.fillna("")))
        with suppress(ValueError):  # then Python names the cell at fault
            return np.concatenate([numbers.cast(c, mark, spelling) for c in cells.chunks]), mark
    codes, distinct = column.factorize()
    cells = [trimmed(str(cell)) for cell in distinct]
    settled = numbers.decimal_mark(cells, spelling, separator)
    values = numbers.to_numbers(cells, settled, spelling, lambda at: "the column of values")
    return np.append(values, np.nan)[codes], mark or numbers.shown_mark(cells)
