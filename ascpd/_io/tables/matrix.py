"""A labelled matrix from the rows of a text file or a sheet."""

import numpy as np

from ascpd._io.tables import numbers
from ascpd._io.tables.axis import bare_numbers
from ascpd._io.tables.doubts import looks_long
from ascpd._io.tables.labelled import MATRIX_DIMS, Labelled
from ascpd._io.tables.labels import first_repeat, is_ordered, natural_order, typed
from ascpd._io.tables.layout import Layout, find_layout
from ascpd._io.tables.rows import Row, require_few_cells
from ascpd._io.tables.spelling import Spelling

_USE_FROM_TABLE = "ascpd.from_table reads a long table (--modes in the command)"


def read_matrix(
    rows: list[Row], separator: str | None, labels: str | None, spelling: Spelling
) -> Labelled:
    """The one matrix among `rows`, with numbers and dates along its axes in rising order."""
    require_few_cells(len(rows) * max((len(row.cells) for row in rows), default=0))
    rows = _without_empty_columns(rows)
    if labels is None and (listed := _listed_matrix(rows)):
        return _pivoted(listed, separator, spelling)
    header, body, has_row_labels = find_layout(rows, labels, spelling)
    skip = int(has_row_labels)
    width = len(body[0].cells) - skip
    for row in body:
        if has_row_labels and not row.cells[0]:
            raise ValueError(f"row {row.number} has no label")
    axes = [[row.cells[0] for row in body] if skip else None, header[skip:] if header else None]
    axes = [axis and (bare_numbers(axis) or axis) for axis in axes]
    cells = [cell for row in body for cell in row.cells[skip:]]
    mark = numbers.decimal_mark([*cells, *(axes[0] or ()), *(axes[1] or ())], spelling, separator)
    coords = [
        None
        if axis is None
        else _distinct(typed(axis, numbers.shown_mark(axis) or mark, spelling), side)
        for axis, side in zip(axes, MATRIX_DIMS, strict=True)
    ]
    values = numbers.to_numbers(
        cells, mark, spelling, lambda at: f"row {body[at // width].number}"
    ).reshape(len(body), width)
    if labels is None and header and not has_row_labels and looks_long(values):
        raise ValueError(
            f"it looks like a long table; {_USE_FROM_TABLE}. If it is a matrix, set labels to "
            "'columns'"
        )
    for mode, axis in enumerate(coords):
        if axis is not None and is_ordered(axis):
            order = natural_order(axis)
            values, coords[mode] = values.take(order, mode), axis[order]
    return Labelled(values, MATRIX_DIMS, tuple(coords))


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    """Drop the columns at the left that nothing uses."""
    unused = min((next(at for at, c in enumerate(row.cells) if c) for row in rows), default=0)
    return [Row(n, cells[unused:], length and length - unused) for n, cells, length in rows]


def _distinct(labels: np.ndarray, side: str) -> np.ndarray:
    if (twice := first_repeat(labels)) is not None:
        raise ValueError(
            f"the {side} label {str(twice)!r} occurs more than once, so this is not one matrix; "
            f"{_USE_FROM_TABLE}"
        )
    if labels.dtype.kind == "U" and "" in labels:
        raise ValueError(f"a {side} has no label")
    return labels


def _listed_matrix(rows: list[Row]) -> Layout | None:
    """The table, if it is three named columns that list most of a matrix: row, column, value."""
    top = next((at for at, row in enumerate(rows) if len(row.cells) == 3), None)
    if top is None or any(not cell or numbers.is_number(cell) for cell in rows[top].cells):
        return None
    body = rows[top + 1 :]
    pairs = {tuple(row.cells[:2]) for row in body if len(row.cells) in (2, 3) and all(row.cells)}
    lengths = [len(set(side)) for side in zip(*pairs, strict=True)]
    if not body or len(pairs) < len(body) or min(lengths) < 2:
        return None
    if max(lengths) == len(body) or lengths[0] * lengths[1] >= 2 * len(body):
        return None
    return Layout(rows[top].cells, [row._replace(cells=row.padded(3)) for row in body], True)


def _pivoted(table: Layout, separator: str | None, spelling: Spelling) -> Labelled:
    *keys, cells = zip(*(row.cells for row in table.body), strict=True)
    mark = numbers.decimal_mark([*cells, *keys[0], *keys[1]], spelling, separator)
    coords, indices = zip(
        *(np.unique(typed(key, mark, spelling), return_inverse=True) for key in keys), strict=True
    )
    if first_repeat(indices[0] * len(coords[1]) + indices[1]) is not None:
        raise ValueError(f"it lists an entry more than once; {_USE_FROM_TABLE}")
    values = np.full([len(axis) for axis in coords], np.nan)
    values[indices] = numbers.to_numbers(
        cells, mark, spelling, lambda at: f"row {table.body[at].number}"
    )
    orders = [natural_order(axis) for axis in coords]
    names = tuple((table.header or ())[:2])
    return Labelled(
        values[np.ix_(*orders)],
        names if len(set(names)) == 2 else MATRIX_DIMS,
        tuple(axis[order] for axis, order in zip(coords, orders, strict=True)),
    )
