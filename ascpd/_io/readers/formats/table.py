"""A labelled matrix in a text file or in a sheet of a workbook."""

from contextlib import ExitStack
from pathlib import Path

from ascpd._io.readers.tensor import contents_of
from ascpd._io.readers.text import first_words
from ascpd._io.readers.variables import Format, Variable
from ascpd._io.readers.zipped import only_member
from ascpd._io.tables import delimited, numbers, workbook
from ascpd._io.tables.labelled import Labelled
from ascpd._io.tables.matrix import read_matrix
from ascpd._io.tables.spelling import Spelling
from ascpd._io.tables.stack import stack

_ALL_SHEETS = "*"  # which Excel allows in no sheet's name


def read(path: Path, sheet: str | None, labels: str | None, spelling: Spelling) -> Labelled:
    """Read the file's one matrix, that of a sheet, or the stack of all sheets."""
    if not workbook.is_workbook(path):
        if sheet is not None:
            raise ValueError(f"variable is {sheet!r}, but a text file has no sheets: omit it")
        return read_matrix(delimited.sampled(path, spelling), labels, spelling)
    sheets = workbook.read_sheets(path, None if sheet == _ALL_SHEETS else sheet, spelling)
    if sheet is None:
        sheets = {
            name: rows
            for name, rows in sheets.items()
            if any(numbers.has_any(row.cells) for row in rows)
        }
        if len(sheets) > 1:
            raise ValueError(
                f"the sheets {list(sheets)} all hold numbers; name one as variable, or give "
                f"{_ALL_SHEETS!r} to stack them"
            )
    if not sheets:
        raise ValueError("no sheet holds numbers")
    matrices = []
    for name, rows in sheets.items():
        try:
            matrices.append(read_matrix(delimited.Sample(rows), labels, spelling))
        except ValueError as error:
            raise ValueError(f"in sheet {name!r}, {error}") from error
    return stack(matrices, list(sheets)) if sheet == _ALL_SHEETS else matrices[0]


def _scan(path: Path, resources: ExitStack) -> list[Variable]:
    return [Variable.of(contents_of(read(path, None, None, Spelling())))]


def _is_workbook(path: Path, head: bytes) -> bool:
    return path.suffix.lower() in EXCEL.suffixes and head.startswith(
        (workbook.ZIP, workbook.COMPOUND)
    )


def _is_text(path: Path, head: bytes) -> bool:
    name = member.filename if head and (member := only_member(path)) else path.name
    if not head or not name.lower().removesuffix(".gz").endswith(TEXT.suffixes):
        return False
    # ENVI's reader has more to say about raw numbers in a .dat file.
    return (
        path.suffix.lower() != ".dat"
        or "".join(first_words(path) or "\0").encode("ascii", "ignore").decode().isprintable()
    )


EXCEL = Format("excel", (".xlsx", ".xlsm", ".xls"), _is_workbook, _scan)
# Instruments write text under any of these names, and nothing in it marks it as a matrix.
TEXT = Format(
    "text", (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".prn", ".xls"), _is_text, _scan
)
FORMATS = (EXCEL, TEXT)
