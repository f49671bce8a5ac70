"""Where the matrix lies among a file's rows, and whether its first row and column are labels."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ascpd._io.tables import numbers
from ascpd._io.tables.axis import bare_numbers
from ascpd._io.tables.rows import Row
from ascpd._io.tables.spelling import Spelling

LABELS = (None, "both", "rows", "columns", "none")
_TELLING_CELLS = 12  # so many cells of a row show whether it holds numbers
_FEWEST_OVERHANGING = 3


class Layout(NamedTuple):
    """The header, if there is one, has as many cells as each row of the body."""

    header: list[str] | None
    body: list[Row]
    has_row_labels: bool


class _Rule:
    """What a row of data looks like in one file."""

    def __init__(self, rows: list[Row], spelling: Spelling) -> None:
        self.spelling = spelling
        self.numeric = {row.number for row in rows if self._holds_numbers(row)}
        widths = Counter(len(row.cells) for row in rows if row.number in self.numeric)
        if not widths:
            raise ValueError(
                "it holds no matrix of numbers; ascpd.from_table reads a long table (--modes in "
                "the command)"
            )
        self.width = max(widths, key=lambda width: (width * widths[width], width))
        wide = [row for row in rows if self.is_wide(row)]
        self.by_number = 2 * sum(self.is_value(row.cells[0]) for row in wide) >= len(wide)

    def is_value(self, cell: str) -> bool:
        return bool(cell) and (
            numbers.is_number(cell) or cell.lower() in self.spelling.missing_words
        )

    def is_wide(self, row: Row) -> bool:
        """Whether `row` has too many numbers to be a setting such as "Slit, 5"."""
        return row.number in self.numeric and len(row.cells) >= min(
            self.width, max(3, self.width // 2)
        )

    def is_data(self, row: Row) -> bool:
        if self.by_number:
            return self.is_value(row.cells[0]) or (not row.cells[0] and row.number in self.numeric)
        has_room = len(row.cells) == 1 and row.length != 1  # for values that are all missing
        return has_room or any(map(self.is_value, row.cells[1:]))

    def _holds_numbers(self, row: Row) -> bool:
        cells = [cell for cell in row.cells[1:] if cell][-_TELLING_CELLS:]
        return bool(cells) and 2 * sum(map(self.is_value, cells)) > len(cells)


def find_layout(rows: list[Row], labels: str | None, spelling: Spelling) -> Layout:
    """The body is the block of rows of numbers, and the header is the row above that labels it."""
    rule = _Rule(rows, spelling)
    anchors = [at for at, row in enumerate(rows) if rule.is_wide(row) and rule.is_data(row)]
    # An empty corner marks a header, unless the user says that there is none.
    may_have_header = labels not in ("rows", "none")
    anchors = [at for at in anchors if rows[at].cells[0] or not may_have_header] or anchors
    if not anchors:
        raise ValueError("it holds no row of numbers below its header")
    first, end = anchors[0], _end_of_body(rows, anchors[-1], rule)
    width = Counter(len(rows[at].cells) for at in anchors).most_common(1)[0][0]
    top = _find_header(rows[:first], width, rule) if may_have_header else None
    if top is None:
        while first and rule.is_data(rows[first - 1]) and _is_as_long(rows[first - 1], rows[first]):
            first -= 1
        body = rows[first:end]
        has_header = labels in ("both", "columns") or (
            labels is None and _starts_with_header(body, rule, spelling)
        )
        header = body.pop(0) if has_header else None
    else:
        header = rows[top]
        body = _without_notes(rows[top + 1 : first], rule) + rows[first:end]
        if width > 4 and _starts_with_axis(body, rule):  # three values may be so by chance
            spelling.warn(f"row {body[0].number} is read as data, but may be a second header")
    if not body:
        raise ValueError("it holds no row of numbers below its header")
    width = max(len(row.cells) for row in body)
    names = None if header is None else _header_cells(header, body, width)
    width = len(names) if names else width
    body = [row._replace(cells=row.padded(width)) for row in _without_overhang(body, width, rule)]
    if labels is None:
        return Layout(names, body, _has_row_labels(names, body, rule, spelling))
    return Layout(names, body, labels in ("both", "rows"))


def _is_as_long(row: Row, other: Row) -> bool:
    return len(row.cells) > 2 and (row.length or 0) >= min(other.length or 0, len(other.cells)) - 1


def _end_of_body(rows: list[Row], last: int, rule: _Rule) -> int:
    """Notes may follow the body, but nothing that could be more of it."""
    end = max(
        at
        for at in range(last, len(rows))
        if rule.is_data(rows[at]) and (rule.by_number or len(rows[at].cells) > 1)
    )
    for row in rows[end + 1 :]:
        if rule.is_wide(row):
            raise ValueError(
                f"row {row.number} holds numbers, but starts with {row.cells[0][:40]!r} where the "
                "rows above start with a number; correct it, or remove it if it is a total"
            )
        if not rule.by_number and rule.is_data(row):
            rule.spelling.warn(
                f"row {row.number}, {row.cells[0][:40]!r}, has no values and is left out"
            )
    return end + 1


def _find_header(above: list[Row], width: int, rule: _Rule) -> int | None:
    """Units and settings repeat from column to column, whereas labels differ."""
    full = [at for at, row in enumerate(above) if len(row.cells) >= max(2, width - 1)]
    full = [at for at in full if len(above[at].cells) >= width or _lacks_corner(above[at], width)]
    full = [
        at for at in full if not (rule.by_number and rule.is_data(above[at]) and above[at].cells[0])
    ]
    distinct = [at for at in full if _all_differ(above[at].cells[1:])]
    if full and not distinct:
        raise ValueError(
            f"row {above[full[0]].number} should label the columns, but has empty or repeated "
            "labels; correct it, or set labels to 'rows' or 'none' to pass it over"
        )
    axes = [at for at in distinct if _is_monotonic(_as_numbers(above[at].cells[1:], Spelling()))]
    if len(axes) > 1:
        raise ValueError(
            f"rows {above[axes[0]].number} and {above[axes[1]].number} could both label the "
            "columns; correct or remove one"
        )
    cornerless = [at for at in distinct if not above[at].cells[0]]
    return max(axes or cornerless or distinct, default=None)


def _lacks_corner(row: Row, width: int) -> bool:
    """Whether `row` is one cell short, as R and files aligned by spaces write a header."""
    return len(row.cells) == width - 1 and row.length in (width - 1, width) and bool(row.cells[0])


def _without_notes(rows: list[Row], rule: _Rule) -> list[Row]:
    """Of the rows just under the header, those that are data and not units or settings."""
    for row in rows:
        if not rule.is_data(row) and row.number in rule.numeric and len(set(row.cells[1:])) > 1:
            rule.spelling.warn(
                f"row {row.number}, {row.cells[0][:40]!r}, is taken for a setting and left out"
            )
    return [row for row in rows if rule.is_data(row)]


def _without_overhang(body: list[Row], width: int, rule: _Rule) -> list[Row]:
    """Cut a block of cells pasted beside the table. A stray separator in a row stays an error."""
    over = [at for at, row in enumerate(body) if len(row.cells) > width]
    if not _FEWEST_OVERHANGING <= len(over) < len(body) / 2 or over[-1] - over[0] >= len(over):
        return body
    rule.spelling.warn(
        f"rows {body[over[0]].number} to {body[over[-1]].number} go on past the last labelled "
        "column; those cells are left out, so check that the rows are not shifted"
    )
    return [row._replace(cells=row.cells[:width]) for row in body]


def _header_cells(header: Row, body: list[Row], width: int) -> list[str]:
    # The header's raw length tells a missing corner from a missing last label.
    is_short = header.length is not None and all(header.length < (row.length or 0) for row in body)
    width = min(width, Counter(len(row.cells) for row in body).most_common(1)[0][0])
    return ["", *header.cells] if is_short and _lacks_corner(header, width) else header.cells


def _starts_with_header(body: list[Row], rule: _Rule, spelling: Spelling) -> bool:
    """Whether the first row of numbers is the labels of the columns."""
    first = body[0]
    if (
        len(body) > 1
        and all(len(first.cells) == len(row.cells) - 1 for row in body[1:])
        and first.length != body[1].length
    ):
        return True
    if _starts_with_axis(body, rule):
        return True
    if _could_be_labels(_as_numbers(first.cells[1:], spelling)):
        raise _undecided(f"row {first.number}")
    return False


def _starts_with_axis(body: list[Row], rule: _Rule) -> bool:
    """Whether the first of some named rows is evenly spaced, and the next are not just like it."""
    axis, *below = (_as_numbers(row.cells[1:], rule.spelling) for row in body[:4])
    alike = [other for other in below if _is_even(other) and _is_whole(other) == _is_whole(axis)]
    return not rule.by_number and _is_even(axis) and not alike


def _has_row_labels(
    header: list[str] | None, body: list[Row], rule: _Rule, spelling: Spelling
) -> bool:
    if not rule.by_number:
        return True
    if header and (not header[0] or (bare_numbers(header[1:]) and not bare_numbers(header))):
        return True
    cells = [row.cells[0] for row in body]
    axis = _as_numbers(cells, spelling)
    if header and _is_even(axis):
        return True
    if _could_be_labels(axis):
        raise _undecided("the first column")
    return False


def _undecided(part: str) -> ValueError:
    return ValueError(
        f"cannot tell the format of its table, as {part} may be labels or data; set labels to "
        "'both', 'rows', 'columns' or 'none' to say which have labels"
    )


def _as_numbers(cells: list[str], spelling: Spelling) -> np.ndarray:
    """The numbers that `cells` give as labels, or none. A wrong mark matters little here."""
    bare = bare_numbers(cells) or []
    try:
        return numbers.to_numbers(bare, numbers.shown_mark(bare) or ",", spelling, str)
    except ValueError:
        return np.empty(0)


def _all_differ(cells: list[str]) -> bool:
    return all(cells) and len(set(cells)) == len(cells)


def _steps(axis: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.diff(axis)


def _is_monotonic(axis: np.ndarray) -> bool:
    return len(axis) > 1 and bool((_steps(axis) > 0).all() or (_steps(axis) < 0).all())


def _is_even(axis: np.ndarray) -> bool:
    sizes = np.abs(_steps(axis))
    return len(axis) > 2 and _is_monotonic(axis) and bool(sizes.max() / 1.5 <= sizes.min())


def _could_be_labels(axis: np.ndarray) -> bool:
    return _is_monotonic(axis) or (_is_whole(axis) and len(np.unique(axis)) == len(axis))


def _is_whole(axis: np.ndarray) -> bool:
    return len(axis) > 0 and bool((axis == np.trunc(axis)).all())
