"""A model's values for the rows of a long table."""

import os
from typing import Any

import numpy as np

from ascpd._inputs.matching import Mode, Rule, match
from ascpd._io.readers.paths import existing
from ascpd._io.readers.tensor import reading
from ascpd._io.tables import columns, listing
from ascpd._io.tables.frames import index_labels, is_frame
from ascpd._io.tables.listing import Listing
from ascpd._io.tables.spelling import Spelling
from ascpd._model import reconstruct
from ascpd._model.label_search import quoted
from ascpd._model.labels import mode_labels, mode_name, plain
from ascpd._model.mode_names import one_of
from ascpd._model.record import Record


def read_listing(result: Record, path: Any, sheet: str | None, spelling: Spelling) -> Listing:
    """The table in a file that has a column for each of the model's modes."""
    path = existing(path)
    with reading(path, "long table"):
        return listing.read(path, _names(result), sheet, spelling)


def predict_table(
    result: Record, table: Any, unknown: str, sheet: str | None, spelling: Spelling
) -> np.ndarray:
    """The expected value for each row of a frame, a file or a `Listing`."""
    one_of(unknown, "unknown", ("error", "missing"))
    if isinstance(table, str | os.PathLike):
        table = read_listing(result, table, sheet, spelling)
    separator = table.separator if isinstance(table, Listing) else None
    places = []
    for mode, (codes, distinct) in enumerate(_keys(table, _names(result))):
        labels = mode_labels(result, mode)
        labels = np.arange(result.shape[mode]) if labels is None else plain(labels)
        rows, readable, wanted = np.full(len(distinct), -1), np.arange(len(distinct)), distinct
        if distinct.dtype.kind == "U":
            cells = distinct.tolist()
            readable, wanted = listing.as_labels_like(cells, labels, spelling, separator)
        rows[readable] = _rows_of(wanted, labels, mode_name(result, mode))
        places.append(np.append(rows, -1)[codes])
        if unknown == "error" and (places[-1] < 0).any():
            fault = f"has {quoted(distinct[rows < 0])}, which the model does not know"
            if (codes < 0).any():
                fault = f"is empty in row {codes.argmin() + 1:,} below the header"
            raise ValueError(
                f"the table's column {mode_name(result, mode)!r} {fault}; leave such rows out, or "
                "set unknown to 'missing'"
            )
    values = result.loss._mean(reconstruct.entries(result.weights, result.factors, places))
    values[np.min(places, axis=0) < 0] = np.nan
    return values


def _names(result: Record) -> list[str]:
    return [mode_name(result, mode) for mode in range(len(result.factors))]


def _rows_of(distinct: np.ndarray, labels: np.ndarray, name: str) -> np.ndarray:
    anything = Rule(may_lack=True, may_add=True)
    found = match(
        (Mode(name, labels),), (Mode(name, distinct),), anything, "the model", "the table"
    )
    return np.arange(len(labels)) if found.rows[0] is None else found.rows[0]


def _keys(table: Any, names: list[str]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each named column, every row's number among its distinct labels or -1, and those."""
    if isinstance(table, Listing):
        pandas = columns.require_library("pandas")
        series = [
            pandas.Series([row[at] or None for row in table.rows], dtype=object)
            for at in columns.positions(table.header, names)
        ]
    elif is_frame(table) or hasattr(table, "column_names") or hasattr(table, "collect_schema"):
        series = columns.of_frame(table, names).series
    else:
        raise TypeError(f"table must be a DataFrame or a file's path, got {type(table).__name__}")
    keys = (column.factorize() for column in series)
    return [(codes, index_labels(distinct)) for codes, distinct in keys]
