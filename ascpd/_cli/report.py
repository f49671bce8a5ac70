"""Write a web page about a saved model."""

import argparse

import ascpd
from ascpd._cli import input_flags, outputs, saved_model, values
from ascpd._cli.console import Console, ExitCode, UsageError
from ascpd._util.atomic import check_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the subcommand's flags."""
    add = parser.add_argument
    saved_model.add_model(parser)
    add("-o", "--output", metavar="PAGE", help="an .html file (default: MODEL_report.html)")
    add("--mode", type=values.mode, default=0, help="where to look for outliers (default: 0)")
    saved_model.add_tensor(parser, "the fitted tensor, for the residuals and outliers")


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Write the page and print its path."""
    saved_model.check_tensor_flags(arguments)
    output = arguments.output or saved_model.beside(arguments.model, "report.html")
    saved_model.refuse_overwriting(output, arguments)
    if not output.lower().endswith((".html", ".htm")):
        raise UsageError(f"a report must end in .html, got {output!r}")
    check_writable(output)
    outputs.require_matplotlib("A report")
    result = ascpd.load_result(arguments.model)
    if arguments.tensor is None:
        ascpd.plot.report(result, output, mode=arguments.mode)
    else:
        with input_flags.prepared(arguments) as (tensor, mask, _):
            ascpd.plot.report(result, output, tensor, mode=arguments.mode, mask=mask)
    console.text(output)
    return ExitCode.SUCCESS
