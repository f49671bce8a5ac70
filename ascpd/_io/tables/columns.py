"""The wanted columns of a long table, as pandas Series."""

import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ascpd._io.tables import delimited, workbook
from ascpd._io.tables.delimited import LARGE_BLOCK, Block
from ascpd._io.tables.rows import Row
from ascpd._io.tables.spelling import Spelling
from ascpd._util.extras import require
from ascpd._util.memory import require_fits

_MOST_ROWS_ABOVE = 200
_CELL_BYTES = 32  # in its column, and as codes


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
            hint = "" if repr(shown).isascii() else "; if those look garbled, set encoding"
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
        names = getattr(frame, "column_names", None) or frame.collect_schema().names()
        frame = frame.select([names[at] for at in positions(names, wanted)])
        frame = frame.collect() if hasattr(frame, "collect") else frame
        frame = frame.to_arrow() if hasattr(frame, "to_arrow") else frame
        return Columns(list(map(_series, frame.columns)))
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    names, index, width = [*frame.columns, *levels], frame.index, frame.shape[1]
    return Columns(
        [
            frame.iloc[:, at] if at < width else index.get_level_values(names[at]).to_series()
            for at in positions(names, wanted)
        ]
    )


def of_file(path: Path, wanted: Sequence[Any], sheet: str | None, spelling: Spelling) -> Columns:
    """The columns of a Parquet or Feather file, a workbook or a text file."""
    if workbook.is_workbook(path):
        rows, header = rows_of_sheet(path, wanted, sheet, spelling)
        return Columns(list(map(_series, _of_rows(rows, header, wanted).columns)), True)
    if (table := arrow_file(path, sheet)) is None:
        return _of_text(path, wanted, spelling)
    chosen = [table.schema.names[at] for at in positions(table.schema.names, wanted)]
    require_fits((table.count_rows(), len(chosen)), _CELL_BYTES)
    return of_frame(table.to_table(chosen, use_threads=False), chosen)


def rows_of_sheet(
    path: Path, wanted: Sequence[Any], sheet: str | None, spelling: Spelling
) -> tuple[list[Row], Row]:
    """Those of the one sheet that has the wanted columns, and the row that names them."""
    sheets = workbook.read_sheets(path, sheet, spelling)
    (name, header), *others = _find_header(sheets, wanted).items()
    if others:
        names = [name, *dict(others)]
        raise ValueError(f"the sheets {names} all have these columns; name one as sheet")
    # Notes may stand beside a sheet's table.
    return [row._replace(cells=row.cells[: len(header.cells)]) for row in sheets[name]], header


def arrow_file(path: Path, sheet: str | None) -> Any:
    """A Parquet or Feather file as an Arrow dataset, or None for text."""
    if sheet is not None:
        raise ValueError(f"sheet is {sheet!r}, but this is no workbook: omit it")
    with path.open("rb") as file:
        magic = file.read(6)
    if not magic.startswith((b"PAR1", b"ARROW1")):
        return None
    kind = "feather" if magic == b"ARROW1" else "parquet"
    return require_library("pyarrow.dataset").dataset(path, format=kind)


def blocks_of_text(
    path: Path, wanted: Sequence[Any], spelling: Spelling
) -> tuple[Iterator[Block], Row, str]:
    """The blocks below the row that names the wanted columns, that row, and the separator."""
    top = next(delimited.blocks(path, spelling, LARGE_BLOCK), Block(0, "")).text
    top = "".join(line + "\n" for line in top.split("\n", _MOST_ROWS_ABOVE)[:_MOST_ROWS_ABOVE])
    readings = {mark: Block(0, top).rows(mark, strict=False) for mark in delimited.SEPARATORS}
    separator, header = next(iter(_find_header(readings, wanted).items()))
    start = sum(len(line) + 1 for line in top.split("\n")[: header.number])
    return delimited.blocks(path, spelling, LARGE_BLOCK, start), header, separator


def _series(column: Any) -> Any:
    """An Arrow column in its own type, since NumPy's would round integers beside a null."""
    pandas = require_library("pandas")
    if str(column.type) == "string_view":  # which Polars writes, and pandas does not know
        column = column.cast("large_string")
    if getattr(column.type, "ordered", False):
        return column.to_pandas()
    return pandas.Series(pandas.arrays.ArrowExtensionArray(column))


def _folded(name: Any) -> str:
    return unicodedata.normalize("NFKC", str(name)).strip().removeprefix("# ").casefold()


def _find_header(readings: dict[str, list[Row]], wanted: Sequence[Any]) -> dict[str, Row]:
    """For each separator or sheet that has one, the first row that names all the wanted columns."""
    names = set(map(_folded, wanted))
    found, closest, most = {}, [], (-1, False, 0)
    for key, rows in readings.items():
        for row in rows[:_MOST_ROWS_ABOVE]:
            matches = len(names.intersection(map(_folded, row.cells)))
            if matches == len(names):
                found[key] = row
                break
            if (likeness := (matches, key != " ", len(row.cells))) > most:
                closest, most = row.cells, likeness
    if not found:
        positions(closest, wanted)  # raises, naming what is lacking
    return found


def _of_rows(rows: list[Row], header: Row, wanted: Sequence[Any]) -> Any:
    arrow = require_library("pyarrow")
    body = [row.padded(len(header.cells)) for row in rows if row.number > header.number]
    chosen = positions(header.cells, wanted)
    return arrow.table({str(at): arrow.array([c[at] for c in body], "string") for at in chosen})


def _of_text(path: Path, wanted: Sequence[Any], spelling: Spelling) -> Columns:
    """Arrow reads the blocks whose rows are regular, and Python the others."""
    blocks, header, separator = blocks_of_text(path, wanted, spelling)
    tables, n_rows = [_of_rows([], header, wanted)], 0
    for block in blocks:
        table = _at_once(block.text, separator, header, tables[0].schema)
        tables.append(table or _of_rows(block.rows(separator), header, wanted))
        require_fits((n_rows := n_rows + len(tables[-1]), len(wanted)), _CELL_BYTES)
    columns = require_library("pyarrow").concat_tables(tables).columns
    return Columns(list(map(_series, columns)), True, separator)


def _at_once(text: str, separator: str, header: Row, schema: Any) -> Any:
    # Arrow knows no runs of spaces, no space before a quotation mark, and no unclosed one.
    if separator == " " or f'{separator} "' in text or text.count('"') % 2:
        return None
    arrow, csv = require_library("pyarrow"), require_library("pyarrow.csv")
    names = [str(at) for at in range(len(header.cells))]
    if (header.length or 0) > len(names):
        text = text.replace(f"{separator}\n", "\n")
    with suppress(arrow.ArrowInvalid):
        return csv.read_csv(
            arrow.BufferReader(text.encode()),
            csv.ReadOptions(use_threads=False, block_size=4 * len(text), column_names=names),
            csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            csv.ConvertOptions(column_types=schema, include_columns=schema.names),
        )
    return None
