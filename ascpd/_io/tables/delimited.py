"""Text whose cells are separated by tabs, semicolons, bars, commas or spaces."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

from ascpd._io.readers.text import open_text
from ascpd._io.tables.numbers import is_number
from ascpd._io.tables.rows import Row, require_few_cells, require_modest_growth

SEPARATORS = "\t;|, "  # the earlier wins a tie, as commas may be decimal and spaces are anywhere
_CHUNK = 1 << 22
_SAMPLE_BYTES = 1 << 16


def read_utf8(path: Path, encoding: str | None) -> bytearray:
    """The text as UTF-8 with plain line ends. Bytes that are not text stay as they were."""
    content, size = bytearray(), path.stat().st_size
    with ExitStack() as resources:
        file = open_text(path, resources)
        assert isinstance(file, io.TextIOWrapper)
        # A guessed code page could garble labels; other text may be in any.
        file.reconfigure(encoding=encoding or file.encoding, errors="surrogateescape")
        while chunk := file.read(_CHUNK):
            content += chunk.encode("utf-8", "surrogateescape")
            require_modest_growth(size, len(content))
    if content.startswith("\ufeff".encode()):
        del content[:3]
    return content


def decoded(content: bytes | bytearray) -> str:
    """Undo `read_utf8`'s encoding."""
    return content.decode("utf-8", "surrogateescape")


def lines_of(content: bytearray) -> Iterator[str]:
    """The lines, with their ends."""
    return (decoded(line[0]) for line in re.finditer(rb"[^\n]*\n|[^\n]+", content))


def split(lines: Iterable[str], separator: str, *, strict: bool = True) -> Iterator[Row]:
    """The rows that are not blank. A row's number is that of its last line."""
    if separator == " ":
        lines = (line.strip().removeprefix("# ") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        for cells in reader:
            if (row := Row.of(reader.line_num, cells, can_be_short=True)).cells:
                yield row
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"a quotation mark is unmatched or a cell is too long, up to row "
                f"{reader.line_num} ({error})"
            ) from None


def all_rows(content: bytearray, separator: str) -> list[Row]:
    """Every row that is not blank."""
    gaps = len(re.findall(rb" +", content[:_CHUNK])) * max(1, len(content) // _CHUNK)
    between = gaps if separator == " " else content.count(separator.encode())
    require_few_cells(between + content.count(b"\n"))
    return list(split(lines_of(content), separator))


def separator_of_numbers(content: bytearray) -> str:
    """The separator that finds the most numbers in the last lines, which are past any preamble."""
    end = len(content.rstrip(b"\n" + SEPARATORS.encode()))
    start = content.rfind(b"\n", 0, max(0, end - _SAMPLE_BYTES)) + 1
    lines = [line[:_SAMPLE_BYTES] for line in lines_of(content[start:end])]

    def numbers_found(separator: str) -> int:
        # Spaces also pad the cells between other separators, and group thousands.
        usable = [line for line in lines if separator != " " or not re.search(r"[\t;|]|, ", line)]
        rows = [row.cells for line in usable for row in split([line], separator, strict=False)]
        return sum(sum(map(is_number, cells)) for cells in rows if len(cells) > 1)

    return max(
        (mark for mark in SEPARATORS if any(mark in line for line in lines)),
        key=numbers_found,
        default=",",
    )
