"""The rows of cells that text files and workbooks both come down to, and their limits."""

from collections.abc import Iterable
from typing import NamedTuple

from ascpd._util.memory import in_units, memory_size

_MOST_CELLS = 20_000_000
_CELL_BYTES = 300  # a cell as a Python string, with its share of a narrow row
_ALWAYS_UNPACKED = 16 * 2**20
_MOST_GROWTH = 100  # tables of real numbers shrink by about ten


class Row(NamedTuple):
    """`cells` are stripped, and end with the last that is not empty."""

    number: int
    cells: list[str]
    # With the empty cells at its end; None in a workbook, where no row can be short.
    length: int | None

    @classmethod
    def of(cls, number: int, cells: Iterable[str], *, can_be_short: bool) -> "Row":
        """Trim the cells of a row."""
        kept = list(map(trimmed, cells))
        length = len(kept) if can_be_short else None
        while kept and not kept[-1]:
            kept.pop()
        return cls(number, kept, length)

    def padded(self, width: int) -> list[str]:
        """The cells of a row that should have `width`."""
        found = len(self.cells) if len(self.cells) > width else min(self.length or width, width)
        if found != width and self.cells:
            raise ValueError(
                f"row {self.number}, which starts with {self.cells[0][:40]!r}, has {found} cells "
                f"where the table has {width}"
            )
        return self.cells + [""] * (width - len(self.cells))


def trimmed(cell: str) -> str:
    """A cell without the spaces and invisible marks around it."""
    return cell.strip().strip("\0\x1a\ufeff\u200b")


def require_few_cells(count: int) -> None:
    """Refuse a grid too large to hold cell by cell."""
    if count > (most := min(_MOST_CELLS, memory_size() // _CELL_BYTES)):
        raise ValueError(
            f"it spans more than the {most:,} cells that can be read from such a file; "
            "save the data as .npy, as a plain matrix in CSV, or as a long table in CSV or Parquet"
        )


def require_modest_growth(packed: int, unpacked: int) -> None:
    """Refuse a huge file, or a small one that unpacks to a huge one."""
    if unpacked > max(_ALWAYS_UNPACKED, _MOST_GROWTH * packed):
        raise ValueError(
            f"its {in_units(packed)} unpack to {in_units(unpacked)} or more, which is over the "
            f"limit of {_MOST_GROWTH} times the file's size; save it as plain CSV"
        )
    if (size := max(packed, unpacked)) > memory_size():
        raise ValueError(f"it holds {in_units(size)} or more, which is over the memory here")
