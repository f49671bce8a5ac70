"""A labelled matrix from the rows of a text file or a sheet."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ascpd import _native
from ascpd._io.tables import numbers
from ascpd._io.tables.delimited import Block, Sample
from ascpd._io.tables.doubts import USE_FROM_TABLE, LongTable, looks_long, refuse_long
from ascpd._io.tables.labelled import MATRIX_DIMS, Labelled
from ascpd._io.tables.labels import bare_numbers, doubt_serial_dates, first_repeat, typed
from ascpd._io.tables.layout import Layout, find_layout
from ascpd._io.tables.lines import Lines, chained
from ascpd._io.tables.order import is_ordered, natural_order
from ascpd._io.tables.rows import Row, require_few_cells, trimmed
from ascpd._io.tables.scans import Scans, find_scans
from ascpd._io.tables.spelling import Spelling
from ascpd._io.tables.stack import stack


def read_matrix(table: Sample, labels: str | None, spelling: Spelling) -> Labelled:
    """The table's one matrix, with numbers and dates along its axes in rising order."""
    rows = table.rows
    require_few_cells(len(rows) * max((len(row.cells) for row in rows), default=0))
    margin = min(
        (row.cells.index(next(filter(None, row.cells))) for row in rows if row.cells), default=0
    )
    margin *= labels != "none" or table.separator is None
    rows = [Row(n, cells[margin:], length and length - margin) for n, cells, length in rows]
    scans, listed = find_scans(rows), None if labels else _listed_rows(rows)
    if table.middle and (margin or listed or (scans and not labels)):  # the ends can't settle these
        require_few_cells(len(table.lines) * len(rows[-1].cells))
        rows = [row for block in table.middle for row in block.rows(table.separator or "")]
        return read_matrix(Sample(sorted(table.rows + rows), table.separator), labels, spelling)
    reader = _Reader(table, spelling)
    if listed and (matrix := reader.pivoted(*listed)):
        spelling.take_notes([row for row in rows if row.number < listed[0].number])
        return matrix
    if scans and not labels:
        return _sorted(reader.joined(scans))
    if scans:
        spelling.warn("scans seem to repeat their wavelengths; omit labels to read them as such")
    try:
        layout = find_layout(rows, labels, spelling)
        matrix = reader.matrix(layout)
    except ValueError:
        refuse_long(rows, spelling)
        raise
    if layout.header and not layout.has_row_labels and not labels and looks_long(matrix.values):
        raise LongTable(layout.header, ". If it is a matrix, set labels to 'columns'")
    if margin and not layout.header and not layout.has_row_labels:
        spelling.warn("the first column has no values, and is left out")
    return _sorted(matrix)


class _Reader:
    """Turns the cells of one table into values and labels, with one decimal mark."""

    def __init__(self, table: Sample, spelling: Spelling) -> None:
        self.table, self.spelling = table, spelling
        self.mark = spelling.decimal

    def matrix(self, layout: Layout) -> Labelled:
        """Read the body, and check each row that the layout has not seen."""
        header, body, width, skip = layout
        names = header[skip:] if header else []
        sampled, first_cells = self._read(body, width, skip, names)
        at = above = sum(row.number < self.table.lines.start for row in body)
        values = np.empty((len(body) + len(self.table.lines), width - skip))
        values[:at] = sampled[:at]
        labels: list[Sequence[str]] = [first_cells[:at]]
        for part, part_labels in self._middle(width, skip):
            values[at : at + len(part)] = part
            labels.append(part_labels)
            at += len(part)
        values = values[: at + len(body) - above]
        values[at:] = sampled[above:]
        rows = self._axis(chained([*labels, first_cells[above:]]), "row")
        if header and rows is not None:
            doubt_serial_dates(rows, header[0], self.spelling)
        return Labelled(values, MATRIX_DIMS, (rows, self._axis(names, "column")))

    def joined(self, scans: Scans) -> Labelled:
        """The scans as columns, matched by their positions."""
        self.spelling.take_notes(scans.notes)
        self._settle([cell for rows in scans.points for row in rows for cell in row.cells])
        read = (self._read(rows, 2, True) for rows in scans.points)
        parts = [Labelled(v[:, 0], ("row",), (self._axis(labels, "row"),)) for v, labels in read]
        values, _, coords = stack(parts, scans.names)
        return Labelled(values.T, MATRIX_DIMS, (coords[1], self._axis(scans.names or [], "column")))

    def pivoted(self, header: Row, body: list[Row]) -> Labelled | None:
        """The matrix, if the rows list most of its entries."""
        keys = [[row.cells[side] for row in body] for side in (0, 1)]
        if len(set(keys[0])) * len(set(keys[1])) >= 2 * len(body):
            return None
        listed = self._read([Row(n, c[1:], k and k - 1) for n, c, k in body], 2, True, keys[0])[0]
        labels = (typed(key, self.mark or ".", self.spelling) for key in keys)
        coords, indices = zip(*(np.unique(key, return_inverse=True) for key in labels), strict=True)
        if first_repeat(indices[0] * len(coords[1]) + indices[1]) is not None:
            raise ValueError(f"it lists an entry more than once; {USE_FROM_TABLE}")
        for axis, name in zip(coords, header.cells[:2], strict=True):
            doubt_serial_dates(axis, name, self.spelling)
        values = np.full([len(axis) for axis in coords], np.nan)
        values[indices] = listed[:, 0]
        if len(body) < min(values.size, 20) and all(map(is_ordered, coords)):  # so may counts be
            self.spelling.warn("its rows are taken to list entries; if they do not, set labels")
        names = tuple(header.cells[:2]) if header.cells[0] != header.cells[1] else MATRIX_DIMS
        return _sorted(Labelled(values, names, coords), text_too=True)

    def _middle(self, width: int, skip: bool) -> Iterator[tuple[np.ndarray, Sequence[str]]]:
        separator = self.table.separator or ""
        for block in self.table.middle or ():
            yield self._at_once(block, width, skip) or self._read(
                [row for row in block.rows(separator) if row.cells or not skip], width, skip
            )

    def _at_once(
        self, block: Block, width: int, skip: bool
    ) -> tuple[np.ndarray, Sequence[str]] | None:
        """None unless the rows are plainly written."""
        separator, words = self.table.separator or "", list(self.spelling.missing_words)
        mark = self.mark or ("" if separator == ";" else ".")
        if not (read := _native.parse_rows(block.text, separator, width - skip, skip, mark, words)):
            return None
        values, lines, needs_trimming = read
        if mark and not self.mark and mark in block.text and (np.abs(np.modf(values)[0]) > 0).any():
            self.mark = mark
        if not needs_trimming:
            return values, Lines(lines) if skip else []
        return (values, labels) if all(labels := list(map(trimmed, Lines(lines)))) else None

    def _read(
        self, rows: list[Row], width: int, skip: bool, others: list[str] | None = None
    ) -> tuple[np.ndarray, list[str]]:
        cells = [cell for row in rows for cell in row.padded(width)[skip:]]
        labels = [row.cells[0] for row in rows] if skip else []
        if "" in labels:
            raise ValueError(f"row {rows[labels.index('')].number} has no label")
        axes = [cell for axis in (labels, others or []) for cell in bare_numbers(axis) or ()]
        values = numbers.to_numbers(
            cells,
            self._settle(cells + axes),
            self.spelling,
            lambda at: f"row {rows[at // (width - skip)].number}",
        )
        return values.reshape(len(rows), width - skip), labels

    def _settle(self, cells: list[str]) -> str:
        self.mark = self.mark or numbers.shown_mark(cells)
        return self.mark or numbers.decimal_mark(cells, self.spelling, self.table.separator)

    def _axis(self, cells: Sequence[str], side: str) -> np.ndarray | None:
        if not cells:
            return None
        if (labels := _as_integers(cells)) is None:
            cells = cells if cells[0][:1].isalpha() else list(cells)  # numbers take several passes
            labels = typed(bare_numbers(cells) or cells, self.mark or ".", self.spelling)
        if (twice := first_repeat(labels)) is not None:
            raise ValueError(
                f"the {side} label {str(twice)!r} occurs more than once, so this is not one "
                f"matrix; {USE_FROM_TABLE}"
            )
        if side == "column" and "" in cells:  # rows are checked as they are read
            raise ValueError("a column has no label")
        return labels


def _as_integers(cells: Sequence[str]) -> np.ndarray | None:
    """The cells as integers, if they are `Lines` and that loses nothing."""
    if not isinstance(cells, Lines) or not cells[0].isdigit():
        return None
    if not cells.text.replace("\n", "").encode().isdigit() or re.search(r"\n0\d", cells.text):
        return None
    integers = np.fromstring(cells.text, np.int64, sep="\n")
    return integers if integers.max() < 10**15 else None


def _listed_rows(rows: list[Row]) -> tuple[Row, list[Row]] | None:
    """The header and the rest, if three named columns may list row, column and value."""
    top = next((at for at, row in enumerate(rows) if len(row.cells) == 3), None)
    if top is None or not all(rows[top].cells) or numbers.has_any(rows[top].cells):
        return None
    body = [row for row in rows[top + 1 :] if row.cells]
    pairs = {tuple(row.cells[:2]) for row in body if len(row.cells) in (2, 3) and all(row.cells)}
    lengths = [len(set(side)) for side in zip(*pairs, strict=True)]
    is_listed = body and len(pairs) == len(body) > max(lengths) and min(lengths) > 1
    return (rows[top], body) if is_listed else None


def _sorted(matrix: Labelled, *, text_too: bool = False) -> Labelled:
    values, coords = matrix.values, list(matrix.coords)
    for mode, axis in enumerate(coords):
        if axis is not None and (text_too or is_ordered(axis)):
            order = natural_order(axis)
            if (np.diff(order) < 0).any():
                values, coords[mode] = values.take(order, mode), axis[order]
    return Labelled(values, matrix.dims, tuple(coords))
