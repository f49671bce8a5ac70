"""Where the matrix lies among a file's rows, and whether its first row and column are labels."""

from collections import Counter
from itertools import dropwhile
from typing import NamedTuple

import numpy as np

from ascpd._io.tables import numbers
from ascpd._io.tables.doubts import USE_FROM_TABLE
from ascpd._io.tables.labels import all_differ, as_axis, could_be_labels, is_even, is_monotonic
from ascpd._io.tables.rows import Row
from ascpd._io.tables.spelling import Spelling

LABELS = (None, "both", "rows", "columns", "none")
_TELLING_CELLS = 12  # so many cells of a row show whether it holds numbers
_FEWEST_OVERHANGING = 3


class Layout(NamedTuple):
    """The header, if there is one, and the rows of the body have `width` cells."""

    header: list[str] | None
    body: list[Row]
    width: int
    has_row_labels: bool


def find_layout(rows: list[Row], labels: str | None, spelling: Spelling) -> Layout:
    """Make each row the header, a part of the body, or a note."""
    blank, rows = [row for row in rows if not row.cells], [row for row in rows if row.cells]
    rule = _Rule(rows, labels, spelling)
    header, body = rule.header_and_body()
    width = max(len(row.cells) for row in body)
    names = None if header is None else _header_cells(header, body, width)
    width = len(names) if names else width
    rule.take_notes(header, body, width)
    body = _without_overhang(body, width, spelling)
    for row in body:
        row.padded(width)  # a row of another length says more than any doubt of the labels
    if labels is None:
        is_short = header is not None and len(header.cells) < width
        has_row_labels = not rule.by_number or _has_row_labels(names, body, is_short)
    else:
        has_row_labels = labels in ("both", "rows")
    if not has_row_labels:
        body = _with_blank_rows(body, blank, header, labels, spelling)
    if header is None and all((row.length or 0) > width for row in body):
        spelling.warn("the last column has no values, and is left out")
    return Layout(names, body, width, has_row_labels)


class _Rule:
    """What a row of data looks like in one file."""

    def __init__(self, rows: list[Row], labels: str | None, spelling: Spelling) -> None:
        self.rows, self.labels, self.spelling = rows, labels, spelling
        numeric = [row for row in rows if self._holds_numbers(row)]
        numeric = [row for row in numeric if not _is_comment(row)] or numeric
        if not numeric:
            raise ValueError(f"it holds no matrix of numbers; {USE_FROM_TABLE}")
        self.numeric = {row.number for row in numeric}
        widths = Counter(len(row.cells) for row in numeric)
        usual = max(widths, key=lambda width: (width * widths[width], width))
        # These have too many numbers to be a setting such as "Slit, 5".
        self.wide = [row for row in numeric if len(row.cells) >= min(usual, max(3, usual // 2))]
        firsts = [row.cells[0] for row in self.wide if row.cells[0]]
        self.by_number = 2 * sum(map(self._is_value, firsts)) >= len(firsts)

    def header_and_body(self) -> tuple[Row | None, list[Row]]:
        """The body is the block of rows of numbers, and the header is the row that labels it."""
        rows, anchors = self.rows, [row for row in self.wide if self._is_data(row)]
        first, end = rows.index(anchors[0]), self._end_of_body(anchors[-1])
        width = Counter(len(row.cells) for row in anchors).most_common(1)[0][0]
        start = first
        while start and self._is_data(rows[start - 1]) and _is_as_long(rows[start - 1], width):
            start -= 1
        top = None
        if self.labels not in ("rows", "none"):
            top = self._find_header(rows[:first], width)
            if self.labels and top is None:
                top = next(at for at in range(start, end) if len(rows[at].cells) >= width - 1)
            elif self._is_header(rows[first:end], top is not None, start < first):
                top = first
        if top is not None:
            start = top + 1
        elif self.labels is None and any(self._words(rows[start])):
            raise _undecided(f"row {rows[start].number}")
        elif self.labels is None:  # a title looks like a named row that has no values
            start = next(at for at in range(start, end) if self.by_number or rows[at].cells[1:])
        body = dropwhile(lambda row: not self._is_in_body(row), rows[start:end])
        if kept := [row for row in body if not _is_comment(row) or row.number in self.numeric]:
            return None if top is None else rows[top], kept
        raise ValueError("it holds no row of numbers below its header")

    def take_notes(self, header: Row | None, body: list[Row], width: int) -> None:
        """Keep the other rows as notes, and warn of those that could have been data."""
        top, used = header.number if header else 0, {row.number for row in body}
        notes = [row for row in self.rows if row.number not in used and row is not header]
        self.spelling.take_notes(notes)
        under_header = [row for row in notes if top < row.number < body[0].number]
        for row in notes:
            values, is_above = set(row.cells[1:]), row.number < body[0].number
            if row.number < top or _is_comment(row) or self._words(row):
                continue
            if self.by_number and not values and not (self.labels and header and is_above):
                continue
            is_setting = len(values) == 1 and is_above and len(under_header) > 1
            if (_is_as_long(row, width) and not is_setting) or self._is_value(row.cells[0]):
                why = "is taken for a setting and" if values else "has no values and is"
                self.spelling.warn(f"row {row.number}, {row.cells[0][:40]!r}, {why} left out")

    def _is_value(self, cell: str) -> bool:
        return bool(cell) and (
            numbers.is_number(cell) or cell.lower() in self.spelling.missing_words
        )

    def _words(self, row: Row) -> list[str]:
        return [cell for cell in row.cells[1:] if cell and not self._is_value(cell)]

    def _holds_numbers(self, row: Row) -> bool:
        cells = [cell for cell in row.cells[1:] if cell][-_TELLING_CELLS:]
        return 2 * sum(map(self._is_value, cells)) > len(cells)

    def _is_data(self, row: Row) -> bool:
        if _is_comment(row) or (self.by_number and not row.cells[0]):
            return row.number in self.numeric
        if self.by_number:
            return self._is_value(row.cells[0])
        has_room = len(row.cells) == 1 and row.length != 1  # for values that are all missing
        return has_room or any(map(self._is_value, row.cells[1:]))

    def _is_in_body(self, row: Row) -> bool:
        """Where rows are said to have labels, one may be a word among numbers."""
        varies = row.number in self.numeric and len(set(row.cells[1:])) > 1
        return self._is_data(row) or (varies and self.labels in ("both", "rows"))

    def _end_of_body(self, last: Row) -> int:
        """Notes may follow the body, but nothing that could be more of it."""
        end = self.rows.index(last)
        for at, row in enumerate(self.rows[end:], end):
            adjoins = self.labels and row.number == self.rows[end].number + 1
            if self._is_in_body(row) and (self.by_number or row.cells[1:] or adjoins):
                end = at
        if (row := self.wide[-1]).number > self.rows[end].number:
            raise ValueError(
                f"row {row.number} holds numbers, but starts with {row.cells[0][:40]!r} where the "
                "rows above start with a number; correct it, or remove it if it is a total"
            )
        return end + 1

    def _find_header(self, above: list[Row], width: int) -> int | None:
        """Units and settings repeat from column to column, whereas labels differ."""
        full = {
            at: row
            for at, row in enumerate(above)
            if (len(row.cells) >= width or _lacks_corner(row, width))
            # Such as "Na, K", which only starts like a row of data.
            and (not self._is_data(row) or self._words(row) and not numbers.has_any(row.cells))
            and (not _is_comment(row) or _could_head(row, width))
        }
        distinct = [at for at, row in full.items() if all_differ(row.cells[1:])]
        if not distinct and (plain := [row for row in full.values() if not _is_comment(row)]):
            raise _unfit_header(plain[0])
        axes = [at for at in distinct if is_monotonic(as_axis(above[at].cells[1:]))]
        best = axes or [at for at in distinct if not above[at].cells[0]] or distinct
        if len(best) > 1 and (axes or width > 2):
            doubt = f"rows {above[best[-2]].number} and {above[best[-1]].number} could both label"
            if axes:
                raise ValueError(f"{doubt} the columns; correct or remove one")
            self.spelling.warn(f"{doubt} the columns; the later one is taken")
        return max(best, default=None)

    def _is_header(self, block: list[Row], has_other: bool, is_under_data: bool) -> bool:
        """Whether the first full row of numbers is the labels of the columns."""
        first, *below = [row for row in block if self._is_data(row)]
        axis, *others = (as_axis(row.cells[1:]) for row in [first, *below[:3]])
        is_whole = [bool((line == np.trunc(line)).all()) for line in (axis, *others)]
        alike = any(
            is_even(line) and is_whole[n] == is_whole[0] for n, line in enumerate(others, 1)
        )
        stands_out = is_even(axis) and not alike
        # A few numbers are in order by chance, and are then of a size with the rest.
        is_apart = all(line.max(initial=0) < axis.min(initial=np.inf) for line in others)
        if not first.cells[0] and below:
            if self.labels:
                return self.labels == "both"
            column = as_axis([row.cells[0] for row in below])
            sides = [could_be_labels(axis), not self.by_number or could_be_labels(column)]
            if (stands_out and sides[1]) or (not has_other and (stands_out or self._words(first))):
                return True
            if has_other and self.by_number and not all(sides):
                return False
            is_narrow = 2 * sum(len(row.cells) > len(first.cells) for row in below) > len(below)
            if has_other or not any(sides) or (self.by_number and (is_under_data or is_narrow)):
                raise _undecided(f"row {first.number}")
            if not all_differ(first.cells[1:]):
                raise _unfit_header(first)
            is_telling = len(axis) + len(column) > 7 or is_even(column) or is_apart
            is_sure = sides[0] and is_telling and (len(column) < 2 or is_monotonic(column))
            if self.by_number and not is_sure:
                self.spelling.warn(
                    f"row {first.number} is taken for a header by its empty corner; set labels "
                    "to 'both', or to 'none' if that is a missing value"
                )
            return True
        if has_other:
            if stands_out and len(axis) > 3 and not self.by_number:  # three may be so by chance
                self.spelling.warn(
                    f"row {first.number} is read as data, but may be a second header"
                )
            return False
        is_short = first.length and {row.length for row in below} == {first.length + 1}
        if is_short or (stands_out and not self.by_number):
            if not (is_short or is_apart or self.labels) and len(axis) < 5:
                self.spelling.warn(
                    f"row {first.number} is taken for a header by its even steps; set labels to "
                    "'both', or to 'rows' if it is data"
                )
            return True
        if could_be_labels(axis):
            raise _undecided(f"row {first.number}")
        if len(first.cells) == 2 and len(axis) and self.by_number:  # too few to show an order
            self.spelling.warn(f"row {first.number} is read as data; set labels if it is a header")
        return False


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("# ")


def _could_head(comment: Row, width: int) -> bool:
    """Whether a comment names the columns, as NumPy writes a header, and is no "# gain: 5"."""
    if any(cell.endswith((":", "=")) for cell in comment.cells):
        return False
    are_names = len(comment.cells) == width and not numbers.has_any(comment.cells)
    return are_names or len(as_axis(comment.cells[1:])) > 1


def _is_as_long(row: Row, width: int) -> bool:
    return row.length is None or row.length >= width


def _lacks_corner(row: Row, width: int) -> bool:
    """Whether `row` is one cell short, as R and files aligned by spaces write a header."""
    is_short = len(row.cells) == width - 1 and row.length in (width - 1, width)
    return is_short and width > 2 and bool(row.cells[0])


def _header_cells(header: Row, body: list[Row], width: int) -> list[str]:
    # The header's raw length tells a missing corner from a missing last label.
    is_short = header.length and all(header.length < (row.length or 0) for row in body)
    lacks_corner = is_short and header.cells[0] and len(header.cells) == width - 1
    return [""] * bool(lacks_corner) + [header.cells[0].removeprefix("# "), *header.cells[1:]]


def _without_overhang(body: list[Row], width: int, spelling: Spelling) -> list[Row]:
    """Cut a block of cells pasted beside the table. A stray separator in a row stays an error."""
    over = [at for at, row in enumerate(body) if len(row.cells) > width]
    if not _FEWEST_OVERHANGING <= len(over) < len(body) / 2 or over[-1] - over[0] >= len(over):
        return body
    spelling.take_notes([row._replace(cells=row.cells[width:]) for row in body])
    spelling.warn(
        f"rows {body[over[0]].number} to {body[over[-1]].number} go on past the last labelled "
        "column; those cells are left out, so check that the rows are not shifted"
    )
    return [row._replace(cells=row.cells[:width]) for row in body]


def _with_blank_rows(
    body: list[Row], blank: list[Row], header: Row | None, labels: str | None, spelling: Spelling
) -> list[Row]:
    """Rows without labels are known by their places, so an empty one must keep its own."""
    blank = [row for row in blank if header is None or row.number > header.number]
    if blank and labels is None:
        spelling.warn(
            f"row {blank[0].number} is empty, and such rows are read as missing values only "
            "between rows of data; set labels to 'columns' or 'none' to keep them all"
        )
        blank = [row for row in blank if body[0].number < row.number < body[-1].number]
    return sorted(body + blank)


def _has_row_labels(header: list[str] | None, body: list[Row], is_header_short: bool) -> bool:
    """Whether a first column of numbers labels the rows."""
    axis = as_axis([row.cells[0] for row in body])
    if header and not header[0] and is_header_short and not could_be_labels(axis):
        raise _undecided("the first column")  # the header may be a title of so many words
    if header and (not header[0] or (len(as_axis(header[1:])) and not len(as_axis(header)))):
        return True
    if header and is_even(axis):
        return True
    if could_be_labels(axis):
        raise _undecided("the first column")
    return False


def _unfit_header(row: Row) -> ValueError:
    return ValueError(
        f"row {row.number} should label the columns, but has empty or repeated labels; correct "
        "it, or set labels to 'rows' or 'none' if it is no header"
    )


def _undecided(part: str) -> ValueError:
    return ValueError(
        f"cannot tell the format of its table, as {part} may be labels or data; set labels to "
        "'both', 'rows', 'columns' or 'none' to say which have labels"
    )
