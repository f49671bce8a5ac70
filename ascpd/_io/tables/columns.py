"""The wanted columns of a long table in a file, as a pandas DataFrame of unparsed cells."""

import itertools
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ascpd._io.tables import delimited, workbook
from ascpd._io.tables.rows import Row
from ascpd._io.tables.spelling import Spelling
from ascpd._util.extras import require
from ascpd._util.memory import require_fits

_MOST_ROWS_ABOVE = 200
_LAST_LINE = "end of the table"


class Columns(NamedTuple):
    """One pandas Series for each wanted name. Cells of text files and sheets are `unparsed`."""

    series: list[Any]
    unparsed: bool = False
    separator: str | None = None


def require_library(name: str) -> Any:
    """Import pandas or a part of Arrow."""
    return require(name, "tables", "reading a long table")


def positions(names: Sequence[Any], wanted: Sequence[Any]) -> list[int]:
    """Where the wanted columns are. Case and spaces count only where they tell two apart."""
    found = []
    for name in wanted:
        matches = [at for at, own in enumerate(names) if own == name] or [
            at for at, own in enumerate(names) if _folded(own) == _folded(name)
        ]
        if len(matches) != 1:
            shown = [str(own)[:40] for own in names[:30]]
            hint = "; set encoding to the file's own" if "\\udc" in repr(shown) else ""
            count = "more than one" if matches else "no"
            raise ValueError(f"there is {count} column {name!r} among {shown}{hint}")
        found += matches
    if len(set(found)) < len(found):
        raise ValueError(f"modes and value must be different columns, got {list(wanted)}")
    return found


def of_frame(frame: Any, wanted: Sequence[Any]) -> Columns:
    """The columns of a pandas, Polars or Arrow table. Levels of an index count as columns."""
    require_library("pandas")
    if not hasattr(frame, "iloc"):
        require_library("pyarrow")
        names = (
            frame.column_names if hasattr(frame, "column_names") else frame.collect_schema().names()
        )
        frame = frame.select([names[at] for at in positions(names, wanted)])
        frame = frame.collect() if hasattr(frame, "collect") else frame
        frame = frame.to_arrow() if hasattr(frame, "to_arrow") else frame
        return Columns([column.to_pandas() for column in frame.columns])
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    names = [*frame.columns, *levels]
    return Columns(
        [
            frame.iloc[:, at]
            if at < frame.shape[1]
            else frame.index.get_level_values(names[at]).to_series()
            for at in positions(names, wanted)
        ]
    )


def of_file(path: Path, wanted: Sequence[Any], sheet: str | None, spelling: Spelling) -> Columns:
    """The columns of a Parquet file, a workbook or a text file."""
    require_library("pandas")
    if workbook.is_workbook(path):
        return _of_workbook(path, wanted, sheet, spelling)
    if sheet is not None:
        raise ValueError(f"sheet is {sheet!r}, but this is no workbook: omit it")
    if is_parquet(path):
        with path.open("rb") as file:
            return _of_parquet(file, wanted)
    content = delimited.read_utf8(path, spelling.encoding)
    separator, header = header_of_text(content, wanted)
    if separator == " ":  # Arrow would take each space of a run for a separator
        return _of_rows(delimited.all_rows(content, separator), header, wanted, separator)
    above = itertools.islice(delimited.lines_of(content), header.number)
    size = len("".join(above).encode("utf-8", "surrogateescape"))
    del above  # its hold on `content` would keep that from shrinking
    del content[:size]
    return _of_text(content, header, wanted, separator)


def is_parquet(path: Path) -> bool:
    """Whether the file starts as Parquet does."""
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def header_of_text(content: bytearray, wanted: Sequence[Any]) -> tuple[str, Row]:
    """The separator, and the row that names the wanted columns."""
    lines = list(itertools.islice(delimited.lines_of(content), _MOST_ROWS_ABOVE))
    return _find_header(
        {mark: delimited.split(lines, mark, strict=False) for mark in delimited.SEPARATORS}, wanted
    )[0]


def header_of_sheets(sheets: dict[str, list[Row]], wanted: Sequence[Any]) -> tuple[str, Row]:
    """The one sheet that has the wanted columns, and the row that names them."""
    found = _find_header(dict(sheets), wanted)
    if len(found) > 1:
        raise ValueError(
            f"the sheets {[name for name, _ in found]} all have these columns; name one as sheet"
        )
    return found[0]


def _folded(name: Any) -> str:
    return unicodedata.normalize("NFKC", str(name)).strip().removeprefix("# ").casefold()


def _find_header(
    readings: dict[str, Iterable[Row]], wanted: Sequence[Any]
) -> list[tuple[str, Row]]:
    """For each separator or sheet that has one, the first row that names all the wanted columns."""
    names = set(map(_folded, wanted))
    found, closest, most = [], [], (-1, False, 0)
    for key, rows in readings.items():
        for row in itertools.islice(rows, _MOST_ROWS_ABOVE):
            matches = len(names.intersection(map(_folded, row.cells)))
            if matches == len(names):
                found.append((key, row))
                break
            if (likeness := (matches, key != " ", len(row.cells))) > most:
                closest, most = row.cells, likeness
    if not found:
        positions(closest, wanted)  # raises, naming what is lacking
    return found


def _of_workbook(
    path: Path, wanted: Sequence[Any], sheet: str | None, spelling: Spelling
) -> Columns:
    sheets = workbook.read_sheets(path, sheet, spelling.decimal or ".")
    name, header = header_of_sheets(sheets, wanted)
    return _of_rows(sheets[name], header, wanted, None)


def _of_rows(rows: list[Row], header: Row, wanted: Sequence[Any], separator: str | None) -> Columns:
    width = len(header.cells)
    if separator is None:  # notes may stand beside a sheet's table
        rows = [row._replace(cells=row.cells[:width]) for row in rows if any(row.cells[:width])]
    body = [row.padded(width) for row in rows if row.number > header.number]
    pandas = require_library("pandas")
    series = [
        pandas.Series([cells[at] for cells in body], dtype=object)
        for at in positions(header.cells, wanted)
    ]
    return Columns(series, True, separator)


def _of_parquet(file: Any, wanted: Sequence[Any]) -> Columns:
    table = require_library("pyarrow.parquet").ParquetFile(file)
    names = table.schema_arrow.names
    chosen = [names[at] for at in positions(names, wanted)]
    require_fits((table.metadata.num_rows, len(chosen)), 32)  # the columns, and their codes
    return of_frame(table.read(chosen, use_threads=False), chosen)


def _of_text(content: bytearray, header: Row, wanted: Sequence[Any], separator: str) -> Columns:
    """Arrow reads the regular rows, and Python the few others: their order does not matter."""
    arrow, csv = require_library("pyarrow"), require_library("pyarrow.csv")
    rows = delimited.split(delimited.lines_of(content), separator, strict=False)
    width = len(header.cells)
    first = next(rows, header)
    del rows  # its hold on `content` would keep that from growing
    quote = f'{separator} "'.encode() in content[: 1 << 20]
    if quote or not content.isascii() and not _is_utf8(content):
        # Arrow knows no space before a quotation mark, and no text but UTF-8.
        rows_below = delimited.all_rows(content, separator)
        return _of_rows(
            [row._replace(number=row.number + header.number) for row in rows_below],
            header,
            wanted,
            separator,
        )
    content += f"\n{_LAST_LINE}\n".encode()  # which an unclosed quotation would swallow
    names = [str(at) for at in range(max(width, first.length or 0))]
    chosen = [names[at] for at in positions(header.cells, wanted)]
    spare = names[width:]
    irregular: list[Any] = []

    def set_aside(row: Any) -> str:
        irregular.append((row.number, row.text))
        return "skip"

    table = csv.read_csv(
        arrow.BufferReader(content),
        csv.ReadOptions(use_threads=False, block_size=1 << 24, column_names=names),
        csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        csv.ConvertOptions(
            column_types=dict.fromkeys(names, arrow.string()), include_columns=chosen + spare
        ),
    )
    if not irregular or irregular.pop()[1] != _LAST_LINE:
        raise ValueError("a quotation mark is never closed")
    for name in spare:
        if cells := [cell for cell in table[name].unique().to_pylist() if cell.strip()]:
            raise ValueError(
                f"some rows have {cells[0][:40]!r} beyond the header's {width} columns"
            )
    body = [
        row._replace(number=header.number + number).padded(width)
        for number, text in irregular
        for row in delimited.split([text], separator)
    ]
    pandas = require_library("pandas")
    columns = (
        arrow.chunked_array(
            [*table[name].chunks, arrow.array([cells[int(name)] for cells in body], arrow.string())]
        )
        for name in chosen
    )
    return Columns(
        [pandas.Series(pandas.arrays.ArrowExtensionArray(column)) for column in columns],
        True,
        separator,
    )


def _is_utf8(content: bytearray) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True
