"""The sheets of Excel workbooks, as rows of text."""

import datetime
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any

from ascpd._io.tables.rows import Row, require_few_cells, require_modest_growth
from ascpd._util.extras import require

ZIP, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_ROWS = 1 << 20  # Excel's own limit

_Sheets = dict[str, Callable[[], Iterable[Iterable[Any]]]]


def is_workbook(path: Path) -> bool:
    """Whether the content is a workbook's. Instruments also give plain text the suffix .xls."""
    with path.open("rb") as file:
        return file.read(4) in (ZIP, COMPOUND)


def read_sheets(path: Path, sheet: str | None, mark: str) -> dict[str, list[Row]]:
    """The named sheet, or all that hold anything. Numbers are written with the decimal `mark`."""
    with ExitStack() as resources, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it would not keep
        opener = _open_xlsx if zipfile.is_zipfile(path) else _open_xls
        sheets = opener(path, resources)
        if sheet is not None and sheet not in sheets:
            raise ValueError(f"there is no sheet {sheet!r}, only {list(sheets)}")
        found, spanned = {}, 0
        for name in sheets if sheet is None else [sheet]:
            rows, width, number = [], 1, 0
            for number, values in enumerate(map(tuple, sheets[name]()), 1):
                width = max(width, len(values))
                require_few_cells(spanned + number * width)
                if number > _MOST_ROWS:
                    raise ValueError(f"sheet {name!r} has more than {_MOST_ROWS:,} rows")
                if values.count(None) < len(values):
                    cells = (_text(value, mark) for value in values)
                    rows.append(Row.of(number, cells, can_be_short=False))
            spanned += number * width
            found[name] = [row for row in rows if row.cells]
    return {name: rows for name, rows in found.items() if rows or sheet is not None}


def _open_xlsx(path: Path, resources: ExitStack) -> _Sheets:
    openpyxl = require("openpyxl", "tables", "reading a workbook")
    file = resources.enter_context(path.open("rb"))
    with zipfile.ZipFile(file) as archive:  # which never unpacks more than a member declares
        require_modest_growth(path.stat().st_size, sum(m.file_size for m in archive.infolist()))
    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    resources.callback(book.close)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs declare a wrong extent, which would cut the table
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets}


def _open_xls(path: Path, resources: ExitStack) -> _Sheets:
    with path.open("rb") as file:
        if file.read(4) == ZIP:
            raise ValueError("the workbook has no directory at its end: it is cut off")
    xlrd = require("xlrd", "tables", "reading an .xls workbook")
    options = {"on_demand": True, "ragged_rows": True, "use_mmap": False, "logfile": StringIO()}
    book = resources.enter_context(xlrd.open_workbook(path, **options))

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        return (
            xlrd.error_text_from_code[cell.value]
            if cell.ctype == xlrd.XL_CELL_ERROR
            else cell.value
        )

    def rows(name: str) -> Iterator[Iterable[Any]]:
        return (map(value, row) for row in book.sheet_by_name(name).get_rows())

    return {name: partial(rows, name) for name in book.sheet_names()}


def _text(value: Any, mark: str) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # With a fourth decimal, no mark can be taken for one between thousands.
        return (text + "0" * (text[-4:-3] == ".")).replace(".", mark)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
