"""Fit several ranks, and suggest one."""

import argparse

import ascpd
from ascpd._cli import input_flags, outputs, solver_flags, values
from ascpd._cli.console import Console, ExitCode


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the subcommand's flags."""
    add = parser.add_argument
    add("--ranks", type=values.ranks, default="1-6", help="as in 1-4,8,16 (default: 1-6)")
    add(
        "--holdout",
        type=float,
        default=0.1,
        metavar="FRACTION",
        help="the share of entries that are hidden and then predicted (default: 0.1)",
    )
    add(
        "--holdout-by",
        choices=["entries", "fibers", "blocks"],
        default="entries",
        help="what is hidden whole (default: entries)",
    )
    add(
        "--mode",
        type=lambda text: None if text == "none" else values.mode(text),
        default=0,
        help="the mode of the samples, which are split in halves; none skips that (default: 0)",
    )
    add("--init", choices=["random", "svd"], help="default: random; for parafac2, svd")
    add("--plot", metavar="PICTURE", help="draw the table, in a .png, .pdf or .svg")
    add("--json", action="store_true", help="print the table as JSON")
    solver_flags.add_arguments(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Sweep the ranks and print the table."""
    if arguments.plot is not None:
        inputs = input_flags.input_files(arguments)
        outputs.refuse_overwriting(arguments.plot, inputs)
        outputs.check_picture(arguments.plot)
        outputs.require_matplotlib("--plot")
    with input_flags.prepared(arguments) as (tensor, mask, weights):
        options = solver_flags.options(arguments, tensor, mask, weights)
        for name in ("holdout", "holdout_by", "mode"):
            options[name] = getattr(arguments, name)
        options |= {"kind": arguments.model_kind, **input_flags.given(arguments, ["init"])}
        table = ascpd.diagnostics.rank_sweep(tensor, arguments.ranks, **options)
    if arguments.json:
        console.json(table.to_dict())
    else:
        console.text(str(table))
    if arguments.plot is not None:
        outputs.save_picture(ascpd.plot.rank_sweep(table), arguments.plot)
    return ExitCode.SUCCESS
