"""FROSTT text: on each line an entry's indices and its value."""

import re
from contextlib import ExitStack
from pathlib import Path

from ascpd._io.readers.entry_lists import MOST_MODES, read_bare_entries, read_entries, read_shape
from ascpd._io.readers.number_lines import NumberLines
from ascpd._io.readers.text import open_text
from ascpd._io.readers.variables import Contents, Format, Variable
from ascpd._util.warn import warn


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    with ExitStack() as text_file:
        lines = NumberLines(open_text(path, text_file))
        width = len(lines.peek().split(maxsplit=MOST_MODES + 1))
        if not width:
            raise ValueError("the file lists no entries")
        if width > MOST_MODES + 1:
            raise ValueError(f"its first line has over {MOST_MODES} indices, which is the limit")
        # An entry has three numbers or more, so a shorter line starts a header.
        if width > 2:
            if re.search(r"\t\d+\t$", lines.peek()):
                warn(
                    f"line {lines.line_number + 1} ends in a tab, as if its value were left empty; "
                    "taking the last number of each line for the value, and not for an index"
                )
            return [Variable.of(read_bare_entries(lines, width - 1))]
        return [Variable.of(_read_with_header(lines, width))]


def _read_with_header(lines: NumberLines, width: int) -> Contents:
    """Read the variant that starts with the number of modes, maybe of entries, and the shape."""
    ndim, *count = lines.counts("the number of modes" + " and entries" * (width - 1), width)
    return read_entries(lines, read_shape(lines, ndim), count[0] if count else None, base=None)


# Any table of whole numbers would pass for this format, so only the suffix selects it.
FORMAT = Format("frostt", (".tns",), lambda path, head: False, _scan)
