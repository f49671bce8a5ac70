"""Draw a saved model."""

import argparse
from typing import Any

import ascpd
from ascpd._cli import input_flags, outputs, saved_model, values
from ascpd._cli.console import Console, ExitCode, UsageError
from ascpd._result import CPResult

_OPTIONS = ("components", "layout", "spectral_mode", "mode")
# The flags that each kind of picture takes.
_KINDS = {
    "factors": ("components", "layout", "compare"),
    "components": ("components", "spectral_mode", "tensor"),
    "outliers": ("mode", "tensor"),
    "convergence": ("compare",),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the subcommand's flags."""
    add = parser.add_argument
    saved_model.add_model(parser)
    add("-o", "--output", metavar="PICTURE", help="a .png, .pdf or .svg (default: MODEL_KIND.png)")
    add(
        "--kind",
        choices=list(_KINDS),
        help="components is an image cube's maps and spectra, and the default with --tensor or "
        "--spectral-mode; otherwise the default is factors",
    )
    add("--components", type=values.count, metavar="N", help="draw only the N largest")
    add("--layout", choices=["overlay", "rows", "heatmap"], help="of the factors")
    add("--compare", action="append", metavar="MODEL", help="draw this one too; may be repeated")
    add("--spectral-mode", type=values.mode, metavar="MODE", help="the bands (default: the last)")
    add("--mode", type=values.mode, help="where to look for outliers (default: 0)")
    saved_model.add_tensor(parser, "the fitted tensor, to draw the residual or the outliers")


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Write the picture and print its path."""
    is_cube = arguments.tensor is not None or arguments.spectral_mode is not None
    kind = arguments.kind or ("components" if is_cube else "factors")
    saved_model.check_tensor_flags(arguments)
    for name in input_flags.given(arguments, (*_OPTIONS, "compare", "tensor")):
        if name not in _KINDS[kind]:
            raise UsageError(f"{input_flags.flag(name)} does not go with --kind {kind}")
    if kind == "outliers" and arguments.tensor is None:
        raise UsageError("--kind outliers needs --tensor")

    paths = [arguments.model, *(arguments.compare or ())]
    results = {path: ascpd.load_result(path) for path in paths}
    output = arguments.output or saved_model.beside(arguments.model, f"{kind}.png")
    saved_model.refuse_overwriting(output, arguments)
    outputs.check_picture(output)
    drawn = results if arguments.compare else results[arguments.model]
    outputs.save_picture(_draw(kind, drawn, arguments), output)
    console.text(output)
    return ExitCode.SUCCESS


def _draw(kind: str, result: CPResult | dict[str, CPResult], arguments: argparse.Namespace) -> Any:
    draw, options = getattr(ascpd.plot, kind), input_flags.given(arguments, _OPTIONS)
    if arguments.tensor is None:
        return draw(result, **options)
    with input_flags.prepared(arguments) as (tensor, mask, _):
        return draw(result, tensor, mask=mask, **options)
