"""What the user says about how a table is written, where the file leaves it open."""

import io
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

from ascpd._io.tables.rows import Row
from ascpd._model.mode_names import one_of
from ascpd._util.checks import as_float
from ascpd._util.warn import warn

_MISSING_WORDS = ("", "na", "n/a", "#n/a", "nan", "-nan", "<na>", "null", "none")


@dataclass(frozen=True)
class Spelling:
    """The keywords of these names in `load` and `from_table`, and the file that they are for."""

    missing: Any = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    file_name: str | None = None
    # What reading the file finds: rows that are not data, and letters of an assumed encoding.
    notes: list[str] = field(default_factory=list, init=False)
    guessed_letters: set[str] = field(default_factory=set, init=False)

    def __post_init__(self) -> None:
        one_of(self.decimal, "decimal", (None, ".", ","))
        one_of(self.dayfirst, "dayfirst", (None, True, False))
        if not all(isinstance(mark, str | Real) for mark in self._marks):
            raise TypeError(
                f"missing must be a number, a word or a list of them, got {self.missing!r}"
            )
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise ValueError(
                f"encoding must name a text encoding, such as 'cp1252', got {self.encoding!r}"
            ) from None

    def warn(self, doubt: str) -> None:
        """Warn of something in the file, which may be one of many."""
        warn(f"in {self.file_name}, {doubt}" if self.file_name else doubt)

    def take_notes(self, rows: list[Row]) -> None:
        """Keep rows that hold neither values nor labels, for the user to see."""
        self.notes.extend(", ".join(filter(None, row.cells)) for row in rows if row.cells)

    @cached_property
    def missing_words(self) -> frozenset[str]:
        """The cells, in lower case, that stand for no value."""
        words = (mark.strip().lower() for mark in self._marks if isinstance(mark, str))
        return frozenset((*_MISSING_WORDS, *words))

    @property
    def missing_numbers(self) -> list[float]:
        """The numbers that stand for no value."""
        return [as_float(mark) for mark in self._marks if not isinstance(mark, str)]

    @property
    def _marks(self) -> list[Any]:
        if self.missing is None:
            return []
        several = isinstance(self.missing, list | tuple | set | frozenset)
        return list(self.missing) if several else [self.missing]
