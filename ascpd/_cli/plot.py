"""Draw a saved model."""

import argparse
from typing import Any

import ascpd
from ascpd._cli import groups, input_flags, outputs, saved_model, values
from ascpd._cli.console import Console, ExitCode, UsageError
from ascpd._model.kinds import kind_of
from ascpd.plot._validation import beside_halves

_OPTIONS = ("components", "layout", "spectral_mode", "mode")
# The flags that each kind of picture takes.
_KINDS = {
    "factors": ("components", "layout", "compare", "color_by", "mode"),
    "scores": ("components", "color_by", "mode"),
    "halves": ("components", "mode", "tensor", "split_half"),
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
        "--spectral-mode; halves is the same as --split-half; otherwise the default is factors",
    )
    add("--components", type=values.count, metavar="N", help="draw only the N largest")
    add("--layout", choices=["overlay", "rows", "heatmap"], help="of the factors")
    add("--compare", action="append", metavar="MODEL", help="draw this one too; may be repeated")
    add("--spectral-mode", type=values.mode, metavar="MODE", help="the bands (default: the last)")
    add("--mode", type=values.mode, help="the mode of the samples (default: 0)")
    saved_model.add_comparisons(parser)
    saved_model.add_tensor(parser, "the fitted tensor, to draw the residual, outliers or halves")


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Write the picture and print its path."""
    is_cube = arguments.tensor is not None or arguments.spectral_mode is not None
    default = "halves" if arguments.split_half else "components" if is_cube else "factors"
    kind = arguments.kind or default
    if arguments.kind == "halves" and arguments.tensor is not None:
        arguments.split_half = True
    saved_model.check_tensor_flags(arguments)
    for name in input_flags.given(
        arguments, (*_OPTIONS, "compare", "color_by", "tensor", "split_half")
    ):
        if name not in _KINDS[kind]:
            raise UsageError(f"{input_flags.flag(name)} does not go with --kind {kind}")
    if kind in ("outliers", "halves") and arguments.tensor is None:
        raise UsageError(f"--kind {kind} needs --tensor")
    if arguments.compare and arguments.color_by:
        raise UsageError("--color-by does not go with --compare, as color tells the models apart")
    if kind == "factors" and arguments.mode is not None and not arguments.color_by:
        raise UsageError("--mode does not go with --kind factors, but for --color-by")

    paths = [arguments.model, *(arguments.compare or ())]
    results = {path: saved_model.load(path, len(paths) > 1) for path in paths}
    arguments.model_kind = kind_of(results[arguments.model])
    output = arguments.output or saved_model.beside(arguments.model, f"{kind}.png")
    saved_model.refuse_overwriting(output, arguments)
    outputs.check_picture(output)
    drawn = results if arguments.compare else results[arguments.model]
    outputs.save_picture(_draw(kind, drawn, arguments), output)
    console.text(output)
    return ExitCode.SUCCESS


def _draw(kind: str, result: Any, arguments: argparse.Namespace) -> Any:
    options = input_flags.given(arguments, _OPTIONS)
    if arguments.color_by:
        options["color_by"] = groups.color_by(arguments.color_by, result, options.pop("mode", None))
    if arguments.tensor is None:
        return getattr(ascpd.plot, kind)(result, **options)
    saved_model.refuse_blocks(result, "--tensor")
    with input_flags.prepared(arguments) as (tensor, mask, weights):
        if kind != "halves":
            return getattr(ascpd.plot, kind)(result, tensor, mask=mask, **options)
        halves = saved_model.split_half(result, options.pop("mode", 0), tensor, mask, weights)
    figure = ascpd.plot.factors(beside_halves(result, halves), **options)
    figure.suptitle(str(halves), wrap=True)
    return figure
