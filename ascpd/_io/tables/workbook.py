"""The sheets of Excel workbooks, as rows of text."""

import datetime
import io
import re
import zipfile
from pathlib import Path
from typing import Any

from ascpd._io.readers.zipped import only_member
from ascpd._io.tables.numbers import is_number
from ascpd._io.tables.rows import Row, require_few_cells, require_modest_growth
from ascpd._io.tables.spelling import Spelling
from ascpd._util.extras import require

ZIP, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d+)[^>]*(?<!/)>""")
_XLSX_ERROR = re.compile(rb"""t=["']e["'][^>]*>(?:<f[^>]*/>|<f.*?</f>)?<v>([^<]+)""")
# The records of a constant and of a formula whose value is an error other than #N/A.
_XLS_ERROR = re.compile(
    b"(?s)\5\2\10\0.{6}[\0\7\17\27\35$]\1|\6\0.{8}\2\0[\0\7\17\27\35$]\0\0\0\xff\xff"
)


def is_workbook(path: Path) -> bool:
    """Whether the content is a workbook's. Instruments also give plain text the suffix .xls."""
    with path.open("rb") as file:
        return file.read(4) in (ZIP, COMPOUND) and not only_member(path)


def read_sheets(path: Path, sheet: str | None, spelling: Spelling) -> dict[str, list[Row]]:
    """The named sheet, or all that hold anything."""
    calamine = require("python_calamine", "tables", "reading a workbook")
    found, spanned = {}, 0
    with path.open("rb") as file:
        is_zip, content = file.read(4) == ZIP, io.BytesIO()
    if is_zip:
        errors = _checked_xlsx(path, content)
    else:
        content.write(path.read_bytes())
        errors = {"#DIV/0!"} if _XLS_ERROR.search(content.getvalue()) else set()
    content.seek(0)
    book = calamine.CalamineWorkbook.from_filelike(content)
    if sheet is not None and sheet not in book.sheet_names:
        raise ValueError(f"there is no sheet {sheet!r}, only {book.sheet_names}")
    for name in book.sheet_names if sheet is None else [sheet]:
        page = book.get_sheet_by_name(name)
        require_few_cells(spanned := spanned + page.total_height * page.total_width)
        found[name] = _rows(page, spelling.decimal or ".")
    if unexpected := sorted(e for e in errors if e.lower() not in spelling.missing_words):
        spelling.warn(f"any cells with errors, such as {unexpected[0]}, are read as missing")
    return {name: rows for name, rows in found.items() if rows or sheet is not None}


def _checked_xlsx(path: Path, copy: io.BytesIO) -> set[str]:
    """The errors in its cells, which calamine leaves empty.

    calamine also allocates all that a sheet spans, and ends the process if it cannot. And it
    refuses the untidy zip headers of some writers, so it gets a `copy` of the parts.
    """
    if not zipfile.is_zipfile(path):
        raise ValueError("the workbook has no directory at its end: it is cut off")
    errors = set()
    # An archive never unpacks more than a member declares.
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(copy, "w") as tidy:
        require_modest_growth(path.stat().st_size, sum(m.file_size for m in archive.infolist()))
        names = [name for name in archive.namelist() if re.match(r"(?i).*\.(xml|rels)$", name)]
        if not any("workbook" in name.lower() for name in names):
            raise ValueError("it is a zip archive, but no .xlsx workbook or single file: unzip it")
        for name in names:
            tidy.writestr(name, content := archive.read(name))
            require_few_cells(content.count(b"</c>"))
            places = _FILLED_CELL.findall(content)
            letters = max({column.upper().rjust(8, b"@") for column, _ in places}, default=b"")
            width = sum((letter - 64) * 26**n for n, letter in enumerate(reversed(letters)))
            require_few_cells(width * max((int(row) for _, row in places), default=0))
            errors |= {error.decode() for error in _XLSX_ERROR.findall(content)}
    return errors


def _rows(page: Any, mark: str) -> list[Row]:
    """A merged cell applies to all that it spans, unless it is a title: alone in its row."""
    values = page.to_python(skip_empty_area=False)
    has_commas = any(type(v) is str and "," in v and is_number(v) for row in values for v in row)
    grid = [[_text(value, mark, has_commas) for value in row] for row in values]
    del values
    for (top, left), (bottom, right) in page.merged_cell_ranges or ():
        cell = "".join(grid[top][left : left + 1]) if top < len(grid) else ""
        is_title = cell and right > left and grid[top].count("") == len(grid[top]) - 1
        for cells in grid[top : bottom + 1] if cell and not is_title else ():
            cells[left : right + 1] = [cell] * len(cells[left : right + 1])
    return [Row.of(number, cells, can_be_short=False) for number, cells in enumerate(grid, 1)]


def _text(value: Any, mark: str, has_commas: bool) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # Beside text such as "1,5", only a fourth decimal shows that 1.234 is below a thousand.
        return (text + "0" * (has_commas and text[-4:-3] == ".")).replace(".", mark)
    if isinstance(value, datetime.timedelta):  # in hours, as a spreadsheet shows it
        hours, rest = divmod(abs(value), datetime.timedelta(hours=1))
        return f"{'-' * (value.days < 0)}{hours}{str(rest)[1:]}"
    return str(int(value) if isinstance(value, bool) else value)
