"""Scans that each list their own wavelengths, side by side or one below another."""

from itertools import groupby, pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from ascpd._io.tables.labels import all_differ, as_axis, is_even, is_monotonic
from ascpd._io.tables.numbers import is_number
from ascpd._io.tables.rows import Row

_FEWEST_POINTS = 3


class Scans(NamedTuple):
    """The rows of each scan, as pairs of a position and a value, and the rows that are notes."""

    points: list[list[Row]]
    names: list[str] | None
    notes: list[Row]


def find_scans(rows: list[Row]) -> Scans | None:
    """The scans, if that is what the rows hold."""
    rows = [row for row in rows if row.cells]
    runs = [list(run) for is_data, run in groupby(rows, _starts_with_number) if is_data]
    if not runs:
        return None
    body = max(runs, key=len)
    if max(len(row.cells) for row in body) > 2:
        return _side_by_side(rows, body)
    return _one_below_another(rows, [row for run in runs for row in run])


def _starts_with_number(row: Row) -> bool:
    return is_number(next(filter(None, row.cells)))


def _side_by_side(rows: list[Row], body: list[Row]) -> Scans | None:
    body = body[not any(body[0].cells[1::2]) :]  # names such as 250, , 260
    columns = list(zip_longest(*(row.cells for row in body), fillvalue=""))
    used = [at for at, cells in enumerate(columns) if any(cells)]  # an empty one may part the pairs
    if len(used) < 4 or len(used) % 2:
        return None
    axes = []
    for at in used[::2]:
        axes.append(as_axis([cell for cell in columns[at] if cell]))
        if len(axes[-1]) < _FEWEST_POINTS or not is_monotonic(axes[-1]) or at + 1 not in used:
            return None
    notes = [row for row in rows if not body[0].number <= row.number <= body[-1].number]
    above = [
        [(row.cells + [""] * len(columns))[at] for at in used]
        for row in notes
        if row.number < body[0].number
    ]
    is_headed = any(_heads_pairs(cells[::2], cells[1::2]) for cells in above)
    others = [as_axis([cell for cell in columns[at] if cell]) for at in used[1::2]]
    # Without a header, the grids must be one, or be even where the values between them are not.
    are_grids = all(_is_near(axis, axes[0]) for axis in axes) or (
        all(len(axis) > 3 and is_even(axis) for axis in axes) and not any(map(is_even, others))
    )
    if not is_headed and (_is_near(others[0], axes[0]) or not are_grids):
        return None
    if any(row.number > body[-1].number and len(row.cells) >= len(columns) for row in notes):
        return None  # which may be more of the scans
    points = [
        [Row(n, pair, None) for n, cells, _ in body if any(pair := cells[at : at + 2])]
        for at in used[::2]
    ]
    names = [cells[side::2] for cells in above for side in (1, 0) if all_differ(cells[side::2])]
    return Scans(points, max(names, key=lambda n: len(as_axis(n)), default=None), notes)


def _heads_pairs(lefts: list[str], rights: list[str]) -> bool:
    """Whether a row names each pair once, or calls every first column the same."""
    return all(lefts) and (not any(rights) or (len(set(lefts)) == 1 and lefts[0] not in rights))


def _is_near(axis: np.ndarray, other: np.ndarray) -> bool:
    count = min(len(axis), len(other))
    with np.errstate(all="ignore"):
        gaps, steps = np.abs(axis[:count] - other[:count]), np.abs(np.diff(other))
    return count > 0 and bool(gaps.max() <= steps.min() / 10)


def _one_below_another(rows: list[Row], body: list[Row]) -> Scans | None:
    axis = as_axis([row.cells[0] for row in body])
    if len(axis) < 2 * _FEWEST_POINTS or any(len(row.cells) > 2 for row in body):
        return None
    goes_on = axis[1:] > axis[:-1] if axis[1] > axis[0] else axis[1:] < axis[:-1]
    spans = [slice(*ends) for ends in pairwise([0, *np.flatnonzero(~goes_on) + 1, len(axis)])]
    if len(spans) < 2 or any(len(axis[span]) < _FEWEST_POINTS for span in spans):
        return None
    if 4 * len(np.unique(axis)) > 3 * len(axis) and not all(is_even(axis[s]) for s in spans):
        return None
    notes = [row for row in rows if not _starts_with_number(row)]
    titles = {row.number: " ".join(filter(None, row.cells)).removeprefix("# ") for row in notes}
    # The nearest line that differs from scan to scan names them.
    lines = ([titles.get(body[s][0].number - up, "") for s in spans] for up in range(1, 10))
    return Scans([body[s] for s in spans], next(filter(all_differ, lines), None), notes)
