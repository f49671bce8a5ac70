"""The flag --color-by, which reads a group or a number for each sample from a table."""

from argparse import ArgumentTypeError
from typing import Any, NamedTuple

import numpy as np

import ascpd
from ascpd._cli import values
from ascpd._model.labels import mode_labels, mode_name, mode_number
from ascpd._result import CPResult
from ascpd._util.extras import require


class Column(NamedTuple):
    """A table's file, and the names of its columns of labels (if given) and of values."""

    path: str
    names: list[str]


def parse(text: str) -> Column:
    """Read ``TABLE:COLUMN`` or ``TABLE:LABELS,COLUMN``."""
    path, _, columns = text.rpartition(":")
    names = values.names(columns)
    if not path or not all(names) or len(names) > 2:
        raise ArgumentTypeError(f"must be as in sites.csv:site or sites.csv:id,site, got {text!r}")
    return Column(path, names)


def color_by(column: Column, result: CPResult, mode: int | str | None) -> dict[int, Any]:
    """The plots' argument. Without `mode`, the samples' is the one that the labels' column names,
    or else the first."""
    pandas = require("pandas", "interop", "--color-by")
    if mode is None:
        mode = column.names[0] if column.names[0] in (result.dims or ()) else 0
    mode = mode_number(mode, result.dims, len(result.shape), "--mode")
    key, name = [mode_name(result, mode), *column.names][-2:]
    try:
        table: Any = ascpd.from_table(column.path, [key, name])
    except ValueError as error:
        raise ValueError(f"--color-by: {error}") from error
    labels, groups = (np.asarray(table.coords[at])[table.indices[:, at]] for at in range(2))
    series = pandas.Series(groups, labels, name=name)
    if (repeated := series.index[series.index.duplicated()]).size:
        raise ValueError(f"--color-by: {key} {repeated[0]} has more than one {name}")
    if mode_labels(result, mode) is None and labels.tolist() != list(range(result.shape[mode])):
        raise ValueError(
            f"--color-by: the model has no labels along {mode_name(result, mode)}, so the column "
            f"{key!r} must number its indices from 0 to {result.shape[mode] - 1}"
        )
    return {mode: series}
