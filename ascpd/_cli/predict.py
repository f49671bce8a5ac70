"""Add a saved model's value to each row of a long table."""

import argparse

import numpy as np

import ascpd
from ascpd._apply.table_prediction import predict_table, read_listing
from ascpd._cli import input_flags, outputs, saved_model
from ascpd._cli.console import Console, ExitCode
from ascpd._cli.csv_output import check_csv, csv_text, write_csv
from ascpd._io.exports import copied_cell
from ascpd._io.tables.spelling import Spelling
from ascpd._model.kinds import require_cp


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the subcommand's flags."""
    add = parser.add_argument
    saved_model.add_model(parser)
    add("table", metavar="TABLE", help="a long table with a column for each of the model's modes")
    add("-o", "--output", metavar="FILE", help="a .csv file (default: print the table)")
    add(
        "--unknown",
        choices=["error", "missing"],
        default="error",
        help="for a row with a label that the model lacks (default: error)",
    )
    add = parser.add_argument_group("reading").add_argument
    add("--variable", metavar="NAME", help="the table's sheet, if its workbook holds several")
    input_flags.add_spelling(add)


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Print or save the table, with the predictions as its last column."""
    if (output := arguments.output) is not None:
        inputs = {"the model": arguments.model, "the table": arguments.table}
        outputs.refuse_overwriting(output, inputs)
        check_csv(output, "the predictions' file")
    result = ascpd.load_result(arguments.model)
    require_cp(result, "MODEL")
    spelling = Spelling(None, arguments.decimal, arguments.dayfirst, arguments.encoding)
    table = read_listing(result, arguments.table, arguments.variable, spelling)
    values = predict_table(result, table, arguments.unknown, None, spelling)
    name = "prediction"
    while name in table.header:
        name += "_"
    column = [name, *("" if np.isnan(value) else str(value) for value in values)]
    rows = zip([table.header, *table.rows], column, strict=True)
    text = csv_text([*map(copied_cell, cells), last] for cells, last in rows)
    if output is not None:
        write_csv(output, text)
    console.text(output or text.removesuffix("\n"))
    return ExitCode.SUCCESS
