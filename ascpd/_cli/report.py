"""Write a web page about a saved model."""

import argparse
from functools import partial

import ascpd
from ascpd._cli import groups, input_flags, outputs, saved_model, values
from ascpd._cli.console import Console, ExitCode, UsageError
from ascpd._model.kinds import kind_of
from ascpd._util.atomic import check_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the subcommand's flags."""
    add = parser.add_argument
    saved_model.add_model(parser)
    add("-o", "--output", metavar="PAGE", help="an .html file (default: MODEL_report.html)")
    add("--mode", type=values.mode, help="the mode of the samples (default: 0)")
    saved_model.add_comparisons(parser)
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
    result, mode = saved_model.load(arguments.model), arguments.mode or 0
    arguments.model_kind = kind_of(result)
    color_by = arguments.color_by and groups.color_by(arguments.color_by, result, arguments.mode)
    write = partial(ascpd.plot.report, result, output, mode=mode, color_by=color_by)
    if arguments.tensor is None:
        write()
    else:
        saved_model.refuse_blocks(result, "--tensor")
        with input_flags.prepared(arguments) as (tensor, mask, weights):
            halves = None
            if arguments.split_half:
                halves = saved_model.split_half(result, mode, tensor, mask, weights)
            write(tensor, mask=mask, split_half=halves)
    console.text(output)
    return ExitCode.SUCCESS
