"""FROSTT text: on each line an entry's indices and its value."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ascpd._io.readers.formats.toolbox import read_sparse
from ascpd._io.readers.number_lines import NumberLines
from ascpd._io.readers.sparse import SparseStorage
from ascpd._io.readers.text import open_text
from ascpd._io.readers.variables import Contents, Format, Variable
from ascpd._util.memory import require_fits


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    with ExitStack() as text_file:
        lines = NumberLines(open_text(path, text_file))
        width = len(lines.words())
        if not width:
            raise ValueError("the file lists no entries")
        lines.rewind()
        # An entry has three numbers or more, so a shorter line starts a header.
        contents = _read_bare(lines, width - 1) if width > 2 else _read_with_header(lines, width)
        return [Variable.of(contents)]


def _read_with_header(lines: NumberLines, width: int) -> Contents:
    """Read the variant that starts with the number of modes, maybe of entries, and the shape."""
    ndim, *count = lines.counts("the number of modes" + " and entries" * (width - 1), width)
    shape = lines.counts("the shape", ndim)
    return read_sparse(lines, shape, count[0] if count else None, base=None)


def _read_bare(lines: NumberLines, ndim: int) -> Contents:
    batches = []
    largest = np.zeros(ndim)
    base = 1
    for batch in lines.entries(ndim):
        batches.append(batch)
        largest = np.maximum(largest, batch[:, :-1].max(axis=0))
        base = min(base, int(batch[:, :-1].min()))
        shape = tuple(int(index) + 1 - base for index in largest)
        try:  # batch by batch, so that a huge file is refused early
            require_fits(shape, 8)
        except ValueError as error:
            raise ValueError(
                f"going by its first {sum(map(len, batches)):,} entries, {error}"
            ) from None
    entries = np.concatenate(batches)
    return Contents(SparseStorage(shape, entries[:, :-1], entries[:, -1], base))


# Any table of whole numbers would pass for this format, so only the suffix selects it.
FORMAT = Format("frostt", (".tns",), lambda path, head: False, _scan)
