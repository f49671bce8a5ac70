"""A table that a subcommand prints, or writes to the file that -o names."""

import csv
import io
from collections.abc import Iterable

from ascpd._cli.console import UsageError
from ascpd._util.atomic import atomic_write, check_writable


def check_csv(path: str, role: str) -> None:
    """Raise if `path` has another ending or cannot be written."""
    if not path.lower().endswith(".csv"):
        raise UsageError(f"{role} must end in .csv, got {path!r}")
    check_writable(path)


def csv_text(rows: Iterable[list[str]]) -> str:
    """The rows as lines."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def write_csv(path: str, text: str) -> None:
    """Write atomically, with the mark by which Excel knows UTF-8."""
    with atomic_write(path) as file:
        file.write(text.encode("utf-8-sig"))
