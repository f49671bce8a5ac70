"""Text whose cells are separated by tabs, semicolons, bars, commas or spaces."""

import csv
import io
import re
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ascpd._io.readers.text import as_western, open_text
from ascpd._io.tables.numbers import is_number
from ascpd._io.tables.rows import Row, require_few_cells, require_modest_growth
from ascpd._io.tables.spelling import Spelling
from ascpd._util.memory import require_fits

SEPARATORS = "\t;|, "  # the earlier wins a tie, as commas may be decimal and spaces are anywhere
LARGE_BLOCK = 1 << 20  # characters
_LONGEST_LINE = 1 << 26
_MOST_LINES_IN_CELL = 100
# Spaces also pad cells and group thousands, and commas between tabs are decimal.
_STRONGER_MARKS = {" ": r"[\t;|]|, ", ",": r"\d\t(?!,)"}
_TELLING_LINES, _TELLING_CHARACTERS = 50, 1000


class Block(NamedTuple):
    """Whole lines of a file, after `lines_before` others."""

    lines_before: int
    text: str

    def rows(self, separator: str, *, strict: bool = True) -> list[Row]:
        """The rows that are not blank lines. A row's number is that of its last line."""
        lines: Iterator[str] = io.StringIO(self.text)
        if separator == " ":  # a comment's mark is no cell of its own
            lines = (re.sub(r"^# +(\S+)", r'"# \1"', line.strip()) for line in lines)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
        rows: list[Row] = []
        count = 0
        try:
            for cells in reader:
                if (count := count + len(cells)) > 1 << 20 and not len(rows) % 16:
                    require_few_cells(count)
                rows.append(Row.of(self.lines_before + reader.line_num, cells, can_be_short=True))
        except csv.Error as error:
            if strict:
                raise ValueError(
                    f"a quotation mark is unmatched or a cell is too long, up to row "
                    f"{self.lines_before + reader.line_num} ({error})"
                ) from None
        return [row for row in rows if row.cells or (row.length or 0) > 1]


def blocks(
    path: Path, spelling: Spelling, size: int, start: int = 0, stop: int = sys.maxsize
) -> Iterator[Block]:
    """The text between two line ends, which are counted in characters, about `size` at a time."""
    with ExitStack() as resources:
        file, packed = open_text(path, resources, zipped_too=True), path.stat().st_size
        file.reconfigure(encoding=spelling.encoding or file.encoding, errors="surrogateescape")
        if file.read(1) != "\ufeff":  # a byte-order mark would hide the first quotation mark
            file.seek(0)
        at, lines = start, file.read(start).count("\n")
        while text := file.read(min(size, stop - at)):
            for _ in range(_MOST_LINES_IN_CELL):
                is_whole = text.endswith("\n") and not ('"' in text and text.count('"') % 2)
                if at + len(text) < stop and not is_whole:
                    text += (rest := file.readline(_LONGEST_LINE))
                    if len(rest) < _LONGEST_LINE:
                        continue
                    raise ValueError(f"a line has over {_LONGEST_LINE:,} characters, the limit")
                break
            require_modest_growth(packed, at := at + len(text))
            try:
                raw = text.encode()
            except UnicodeEncodeError:  # which only escaped bytes cause
                text, guessed = as_western(text)
                spelling.guessed_letters.update(guessed)
                raw = text.encode()
            yield Block(lines, text)
            lines += int(np.count_nonzero(np.frombuffer(raw, np.uint8) == ord("\n")))


class Sample(NamedTuple):
    """The rows at both ends of a table, and the `lines` between them, which are read later."""

    rows: list[Row]
    separator: str | None = None
    middle: Iterator[Block] | None = None
    lines: range = range(0)


def sampled(path: Path, spelling: Spelling, size: int = 1 << 15) -> Sample:
    """Take so much of both ends that what lies between can only be more of the same rows."""
    head = next(blocks(path, spelling, size), Block(0, "")).text
    last = deque([Block(head.count("\n"), "")], maxlen=2)
    start = stop = len(head)
    for block in blocks(path, spelling, max(size, LARGE_BLOCK), start):
        last.append(block)
        stop += len(block.text)
    tail = "".join(block.text for block in last)
    cut = tail.rfind("\n", 0, -size) + 1
    cut *= not tail.count('"', 0, cut) % 2  # never inside a cell
    ends, stop = (head, tail[cut:]), stop - len(tail) + cut
    lines_before = last[0].lines_before + tail.count("\n", 0, cut)
    separator = _separator_of_numbers("".join(ends))
    if start == stop:
        return Sample(Block(0, "".join(ends)).rows(separator), separator)
    above = Block(0, head).rows(separator)
    below = Block(lines_before, ends[1]).rows(separator)
    inner = above[-_TELLING_LINES:], below[:_TELLING_LINES]
    lengths = {row.length for row in above[-2:] + below[:2]}
    if len(lengths) > 1 or not all(
        any(is_number(cell) for row in rows for cell in row.cells[1:]) for rows in inner
    ):
        return sampled(path, spelling, 8 * size)
    lines = range(head.count("\n") + 1, lines_before + 1)
    require_fits((len(lines), len(above[-1].cells)), 8)
    return Sample(
        above + below, separator, blocks(path, spelling, LARGE_BLOCK // 8, start, stop), lines
    )


def _separator_of_numbers(text: str) -> str:
    """The separator that finds the most numbers in the middle and at the end of the text."""
    lines = [line[:_TELLING_CHARACTERS] for line in text.split("\n") if line.strip(SEPARATORS)]
    lines = lines[len(lines) // 2 : -_TELLING_LINES][:_TELLING_LINES] + lines[-_TELLING_LINES:]

    def numbers_found(separator: str) -> int:
        others = _STRONGER_MARKS.get(separator)
        usable = [line for line in lines if not (others and re.search(others, line))]
        rows = [row for line in usable for row in Block(0, line).rows(separator, strict=False)]
        return sum(sum(map(is_number, row.cells)) for row in rows if len(row.cells) > 1)

    marks = (mark for mark in SEPARATORS if any(mark in line for line in lines))
    return max(marks, key=numbers_found, default=",")
