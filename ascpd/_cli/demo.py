"""Fit the Indian Pines hyperspectral cube, and draw its components."""

import argparse
import time
from typing import Any

import ascpd
from ascpd._cli import outputs, values
from ascpd._cli.console import Console, ExitCode
from ascpd._model import summary

_CREDIT = (
    "Data: M. F. Baumgardner, L. L. Biehl and D. A. Landgrebe, AVIRIS Indian Pine Test Site 3,\n"
    "Purdue University Research Repository, 2015, doi:10.4231/R7RX991C, CC BY 3.0."
)
_ITERATIONS = 10  # of ASCPD, to keep the demo short


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the subcommand's flags."""
    add = parser.add_argument
    add("-r", "--rank", type=values.count, default=50, help="default: %(default)s")
    add("-o", "--output", default="ascpd_demo.png", metavar="PICTURE", help="default: %(default)s")


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Fit, report and draw."""
    outputs.check_picture(arguments.output)
    cube = ascpd.datasets.indian_pines()
    console.note(f"Fitting {arguments.rank} nonnegative components to Indian Pines")
    options: dict[str, Any] = {"constraint": "nonnegative", "random_state": 0, "progress": True}
    start = time.perf_counter()
    result = ascpd.decompose(cube, arguments.rank, **options)
    seconds = time.perf_counter() - start
    console.note("And again, with the paper's method")
    start = time.perf_counter()
    paper = ascpd.decompose(cube, arguments.rank, method="ascpd", max_iter=_ITERATIONS, **options)
    paper_seconds = time.perf_counter() - start
    n_numbers = result.rank * sum(cube.shape)
    console.table(
        [
            ("shape", summary.shape_text(cube.shape, ("rows", "columns", "bands"))),
            ("rank", f"{result.rank}, nonnegative"),
            ("method", '"auto", the default'),
            ("relative error", f"{result.relative_error:.4g}"),
            ("time", f"{seconds:.2f} s"),
            ("model", f"{n_numbers:,} numbers for {cube.size:,} entries"),
        ]
    )
    console.text(
        "The default is not ASCPD but another method: extrapolated alternating least squares.\n"
        f'method="ascpd", the stochastic method of the paper, has a relative error of '
        f"{paper.relative_error:.4g}\nafter {len(paper.history)} full iterations and "
        f"{paper_seconds:.2f} s."
    )
    console.text(_CREDIT)
    try:
        outputs.require_matplotlib("Drawing the components")
    except ImportError as error:
        console.note(str(error))
        return ExitCode.SUCCESS
    result.dims = ("row", "column", "band")
    outputs.save_picture(ascpd.plot.components(result, cube), arguments.output)
    console.text(f"Wrote {arguments.output}")
    return ExitCode.SUCCESS
