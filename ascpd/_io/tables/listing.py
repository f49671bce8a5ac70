"""A long table's rows in their own order and with all their cells, to add a column to."""

import itertools
import unicodedata
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ascpd._io.tables import columns, numbers, workbook
from ascpd._io.tables.dates import is_date, to_dates
from ascpd._io.tables.labels import doubt_encoding
from ascpd._io.tables.rows import require_few_cells
from ascpd._io.tables.spelling import Spelling


class Listing(NamedTuple):
    """The cells are as they were written. `separator` is None for a workbook or Parquet."""

    header: list[str]
    rows: list[list[str]]
    separator: str | None = None


def read(path: Path, wanted: Sequence[str], sheet: str | None, spelling: Spelling) -> Listing:
    """The table in a text file, a workbook or a Parquet file whose header has the wanted names."""
    separator = None
    if workbook.is_workbook(path):
        rows, header = columns.rows_of_sheet(path, wanted, sheet, spelling)
    elif (dataset := columns.arrow_file(path, sheet)) is not None:
        return _of_arrow(dataset.to_table(use_threads=False))
    else:
        blocks, header, separator = columns.blocks_of_text(path, wanted, spelling)
        rows = []
        for block in blocks:
            rows += block.rows(separator)
            require_few_cells(len(rows) * len(header.cells))
    below = itertools.dropwhile(lambda row: row.number <= header.number, rows)
    body = [row.padded(len(header.cells)) for row in below if any(row.cells)]
    if letters := spelling.guessed_letters:
        cells = itertools.chain(header.cells, *body)
        doubt_encoding([cell for cell in cells if letters.intersection(cell)], spelling)
    return Listing(header.cells, body, separator)


def as_labels_like(
    cells: list[str], labels: np.ndarray, spelling: Spelling, separator: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of those `cells` that can be read in the type of `labels`, and them in it.

    These few might not show that type by themselves, and a stray word must spoil only its own row.
    """
    kind = labels.dtype.kind
    is_like = partial(is_date, dayfirst=spelling.dayfirst) if kind == "M" else numbers.is_number
    places = np.flatnonzero([kind in "iufM" and is_like(cell) for cell in cells])
    if not (like := [cells[at] for at in places]):
        words = [unicodedata.normalize("NFC", cell) for cell in cells]
        return np.arange(len(cells)), np.array(words, str)
    if kind == "M":
        if (dates := to_dates(like, spelling.dayfirst)) is None:
            raise ValueError(
                f"of the dates such as {like[0]!r}, some have the day first and some the month"
            )
        return places, dates
    if kind in "iu" and all(cell.removeprefix("-").isdecimal() for cell in like):
        return places, np.array(list(map(int, like)))  # floats would merge long codes
    mark = numbers.decimal_mark(like, spelling, separator)
    return places, numbers.to_numbers(like, mark, spelling, lambda at: "a label")


def _of_arrow(table: Any) -> Listing:
    cells: Any = (["" if v is None else str(v) for v in c.to_pylist()] for c in table.columns)
    return Listing(table.column_names, list(map(list, zip(*cells, strict=True))))
