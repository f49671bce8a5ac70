"""Files for other programs: MATLAB, Tensor Toolbox and spreadsheets."""

import contextlib
import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ascpd._io.archive import history_objectives, history_table, settings_json
from ascpd._model import link
from ascpd._model.labels import as_text, mode_labels, mode_name, plain
from ascpd._model.record import Record
from ascpd._util.atomic import atomic_write
from ascpd.losses import Squared, _spelled

# Words that a spreadsheet converts: TRUE, and dates such as "Jan 5" or the gene SEPT2.
_CONVERTED_WORD = re.compile(
    r"(true|false)\s*$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d", re.IGNORECASE
)
# A sign starts no formula if it stands alone or before a mere number.
_FORMULA = re.compile(r"(^|[;\t\r\n])[\s\"]*([=@]|[-+](?![\d.,]*([eE][-+]?\d+)?\Z))")
# Spreadsheets keep 15 digits of a number.
_LARGEST_EXACT_INTEGER = 10**15 - 1


def write_mat(result: Record, path: Path) -> list[Path]:
    """Write a MATLAB v5 file on which ``ktensor(weights, factors)`` works."""
    return write_variables(mat_variables(result), path)


def mat_variables(result: Record) -> dict[str, Any]:
    """What a MATLAB file holds."""
    modes = range(len(result.factors))
    history = history_table(result)
    columns = {name: history[name] for name in history.dtype.names or ()}
    variables = {
        "weights": result.weights.astype(np.float64),
        "factors": cell([factor.astype(np.float64) for factor in result.factors]),
        "relative_error": float(result.relative_error),
        **link.facts(result),
        "estimated": bool(result.estimated),
        "converged": bool(result.converged),
        "stop_reason": result.stop_reason,
        "doubts": cell(result.doubts),
        "settings": settings_json(result),
        "history": {**columns, "objective": history_objectives(result)},
    }
    if result.dims is not None:
        variables["dims"] = cell(result.dims)
    if result.coords is not None:
        variables["coords"] = cell([mat_labels(mode_labels(result, m)) for m in modes])
    return variables


def write_variables(variables: dict[str, Any], path: Path) -> list[Path]:
    """Write a MATLAB v5 file."""
    from scipy.io import savemat

    with atomic_write(path) as file:
        savemat(file, variables, oned_as="column")
    return [path]


def write_ktensor(result: Record, path: Path) -> list[Path]:
    """Write the text that Tensor Toolbox's and pyttb's ``import_data`` read."""
    link.warn_if_lost(result, "a reader of Tensor Toolbox text")
    with atomic_write(path) as file:
        lengths = " ".join(map(str, result.shape))
        file.write(f"ktensor\n{len(result.shape)}\n{lengths}\n{result.rank}\n".encode())
        np.savetxt(file, result.weights[None, :], fmt="%.16e")
        for factor in result.factors:
            file.write(f"matrix\n2\n{len(factor)} {result.rank}\n".encode())
            np.savetxt(file, factor, fmt="%.16e")
        for doubt in result.doubts:  # readers stop at the last factor
            file.write(f"% doubt: {' '.join(doubt.split())}\n".encode("ascii", "backslashreplace"))
        if not isinstance(result.loss, Squared):
            file.write(f"% loss {_spelled(result.loss)}\n".encode())
    return [path]


def write_csv(result: Record, path: Path) -> list[Path]:
    """Write a table of the weights and one of each factor, named after `path`."""
    return write_tables(csv_tables(result), path)


def csv_tables(result: Record) -> dict[str, list[list[str]]]:
    """The tables of the weights and the factors, by the endings of their files' names."""
    notes = {} if isinstance(result.loss, Squared) else {"loss": _spelled(result.loss)}
    if result.doubts:
        notes["doubts"] = _text_cell(" | ".join(result.doubts))
    weights = [[str(n), str(weight), *notes.values()] for n, weight in enumerate(result.weights)]
    tables = {"weights": [["component", "weight", *notes], *weights]}
    for mode in range(len(result.factors)):
        tables[f"factor_{mode}"] = factor_table(result, mode)
    return tables


def write_tables(tables: dict[str, list[list[str]]], path: Path) -> list[Path]:
    """Write each to a file named after `path`."""
    paths = [path.with_name(f"{path.stem}_{name}{path.suffix}") for name in tables]
    # No old file is replaced until every new one is written, so a failure can't mix two models.
    with contextlib.ExitStack() as stack:
        for destination, table in zip(paths, tables.values(), strict=True):
            text = io.StringIO()
            csv.writer(text).writerows(table)
            file = stack.enter_context(atomic_write(destination))
            file.write(text.getvalue().encode("utf-8-sig"))  # Excel needs the mark to see UTF-8
            file.flush()
    return paths


def cell(items: Sequence[Any]) -> np.ndarray:
    """A MATLAB cell array."""
    cells = np.empty(len(items), object)
    for position, item in enumerate(items):
        cells[position] = item
    return cells


def mat_labels(labels: np.ndarray | None) -> np.ndarray:
    """Labels as MATLAB holds them."""
    if labels is None:
        return np.empty((0, 0))
    labels = plain(labels)
    return labels if labels.dtype.kind in "biuf" else cell(as_text(labels))


def factor_table(result: Record, mode: int) -> list[list[str]]:
    factor = result.factors[mode]
    labels = mode_labels(result, mode)
    cells = label_cells(np.arange(len(factor)) if labels is None else plain(labels))
    header = [_text_cell(mode_name(result, mode))]
    header += [f"component_{number}" for number in range(result.rank)]
    return [header, *([cell, *map(str, row)] for cell, row in zip(cells, factor, strict=True))]


def copied_cell(text: str) -> str:
    """A cell of a user's table, which must still match that table unless it is a formula."""
    return _text_cell(text) if _FORMULA.search(text) else text


def label_cells(labels: np.ndarray) -> list[str]:
    """Labels as a spreadsheet keeps them."""
    texts = as_text(labels)
    if labels.dtype.kind == "f" and not np.isinf(labels).any():
        return texts
    if labels.dtype.kind in "iu" and np.abs(labels.astype(float)).max() <= _LARGEST_EXACT_INTEGER:
        return texts
    return [_text_cell(text) for text in texts]


def _text_cell(text: str) -> str:
    """Put an apostrophe before text that could be taken for a formula, number or date."""
    # Where ';' or a tab separates columns, what follows one would start a cell of its own.
    text = re.sub(r"([;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", text)
    safe = not text or (text[0].isalpha() and not _CONVERTED_WORD.match(text))
    return text if safe else f"'{text}"
