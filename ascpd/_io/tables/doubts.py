"""Warnings about input that can be fitted, but is probably not what the user means."""

import math

import numpy as np

from ascpd._io.tables import numbers
from ascpd._io.tables.labelled import Labelled
from ascpd._io.tables.labels import doubt_margins
from ascpd._io.tables.rows import Row
from ascpd._io.tables.spelling import Spelling
from ascpd._util.regions import pieces, whole
from ascpd._util.warn import warn

USE_FROM_TABLE = "ascpd.from_table reads a long table (--modes in the command)"
_MOST_LONG_COLUMNS = 12
_SAMPLED_ROWS = 20_000
_PIECE_ENTRIES = 1 << 14
_LEAST_HOLES = 0.1
_LEAST_ONES = 0.2  # where zeros are common so are ones, which is not so of ratings


class LongTable(ValueError):
    """A long table where a matrix is wanted."""

    def __init__(self, columns: list[str], otherwise: str = "") -> None:
        self.columns, self.otherwise = columns, otherwise
        super().__init__(
            f"it looks like a long table of the columns {columns[:30]}; {USE_FROM_TABLE}{otherwise}"
        )


def refuse_long(rows: list[Row], spelling: Spelling) -> None:
    """Raise if, under a header of names, a column has words that no matrix would have."""
    width = max((len(row.cells) for row in rows), default=0)
    header, *body = [row.cells for row in rows if len(row.cells) > width // 2] or [[]]
    if len(body) < 3 or len(header) < max(width, 2) or numbers.has_any(header):
        return
    for at in range(width):
        cells = [cell for row in body for cell in row[at : at + 1]]
        words = [
            c for c in cells if not (numbers.is_number(c) or c.lower() in spelling.missing_words)
        ]
        if len(words) > 0.9 * len(body) and (at or len(set(words)) <= len(words) / 2):
            raise LongTable(header)


def looks_long(values: np.ndarray) -> bool:
    """Whether some columns of a matrix look like the keys of a long table."""
    rows, columns = values.shape
    if not 3 <= columns <= _MOST_LONG_COLUMNS or rows < 2 * columns:
        return False
    sample = values[:: -(-rows // _SAMPLED_ROWS)]
    counts = [len(np.unique(column)) for column in sample.T]
    keys = [at for at, count in enumerate(counts) if 1 < count <= len(sample) / 2]
    whole_keys = [at for at in keys if (sample[:, at] == np.trunc(sample[:, at] * 1.0)).all()]
    if len(whole_keys) >= 2 and rows >= 10 * columns and columns <= 6:
        return True  # events or ratings, which may fill little of their tensor
    # Measurements would repeat some combination by chance, long before they filled a grid.
    for chosen in [keys, *(keys[:at] + keys[at + 1 :] for at in range(len(keys)))]:
        fills = len(chosen) >= 2 and math.prod(counts[at] for at in chosen) <= 2 * rows
        if fills and len(np.unique(sample[:, chosen], axis=0)) == len(sample):
            return True
    return False


def doubt_frame(frame: Labelled) -> None:
    """Warn of a pivot's margins, and of a long table that would be fitted as rows × columns."""
    for labels in frame.coords:
        if labels is not None and labels.dtype.kind == "U":
            doubt_margins(labels[-1:].tolist(), Spelling())
    names = frame.coords[1] if frame.values.ndim == 2 else None
    if names is not None and names.dtype.kind == "U" and looks_long(frame.values):
        warn(
            f"the DataFrame looks like a long table, but is read as a matrix of shape "
            f"{frame.values.shape}; ascpd.from_table(frame, modes, value) makes a tensor of its "
            f"columns {names.tolist()}. If a matrix is meant, pass frame.to_numpy()"
        )


def warn_if_counts(values: np.ndarray, size: int, advice: str) -> None:
    """Warn of counts that have holes and no zero. `values` are some of `size` entries."""
    seen = ones = 0
    for region in pieces(whole(values.shape), _PIECE_ENTRIES) if values.size else ():
        piece = np.asarray(values[region])
        piece = piece[~np.isnan(piece)]
        if ((piece < 1) | (piece != np.trunc(piece))).any():
            return
        seen, ones = seen + piece.size, ones + int((piece == 1).sum())
        if seen > _PIECE_ENTRIES and ones < _LEAST_ONES * seen / 10:
            return  # whole numbers of another kind, such as an image's
    if seen > ones >= _LEAST_ONES * seen and seen / size <= 1 - _LEAST_HOLES:
        warn(
            f"the entries look like counts, but none is 0 and {1 - seen / size:.1%} are missing, "
            f"so the fit will invent counts there. If missing means none, {advice}"
        )
