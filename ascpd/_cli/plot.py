"""Draw a saved model."""

import argparse
from pathlib import Path
from typing import Any

import ascpd
from ascpd._cli import input_flags, outputs, values
from ascpd._cli.console import Console, ExitCode, UsageError
from ascpd._result import CPResult

_TENSOR_FLAGS = (
    "variable",
    "mask",
    "mask_variable",
    *input_flags.TABLE_FLAGS,
    *input_flags.PREPARING_FLAGS,
)
# The flags that each kind of picture takes.
_KINDS = {
    "factors": ("components",),
    "components": ("components", "spectral_mode", "tensor", *_TENSOR_FLAGS),
    "convergence": (),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the subcommand's flags."""
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model.npz from 'ascpd fit'")
    add("-o", "--output", metavar="PICTURE", help="a .png, .pdf or .svg (default: MODEL_KIND.png)")
    add(
        "--kind",
        choices=list(_KINDS),
        help="components is an image cube's maps and spectra, and the default with --tensor or "
        "--spectral-mode; otherwise the default is factors",
    )
    add("--components", type=values.count, metavar="N", help="draw only the N largest")
    add("--spectral-mode", type=values.mode, metavar="MODE", help="the bands (default: the last)")
    add("--tensor", metavar="FILE", help="the fitted cube, to draw the residual too")
    input_flags.add_reading(parser)
    input_flags.add_preparing(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Write the picture and print its path."""
    is_cube = arguments.tensor is not None or arguments.spectral_mode is not None
    kind = arguments.kind or ("components" if is_cube else "factors")
    flags = {name: getattr(arguments, name) for name in _KINDS["components"]}
    flags = {name: value for name, value in flags.items() if value is not None}
    for name in flags:
        flag = input_flags.flag(name)
        if name in _TENSOR_FLAGS and "tensor" not in flags:
            raise UsageError(f"{flag} needs --tensor")
        if name not in _KINDS[kind]:
            raise UsageError(f"{flag} does not go with --kind {kind}")

    result = ascpd.load_result(arguments.model)
    model = Path(arguments.model)
    output = arguments.output or str(model.with_name(f"{model.stem}_{kind}.png"))
    arguments.files = [] if arguments.tensor is None else [arguments.tensor]
    inputs = {"the model": arguments.model, "the tensor": input_flags.input_files(arguments)}
    outputs.refuse_overwriting(output, {**inputs, "the mask": arguments.mask})
    outputs.check_picture(output)
    outputs.save_picture(_draw(kind, result, arguments), output)
    console.text(output)
    return ExitCode.SUCCESS


def _draw(kind: str, result: CPResult, arguments: argparse.Namespace) -> Any:
    options = {name: getattr(arguments, name) for name in ("components", "spectral_mode")}
    options = {name: value for name, value in options.items() if value is not None}
    if arguments.tensor is None:
        return getattr(ascpd.plot, kind)(result, **options)
    with input_flags.prepared(arguments) as (tensor, mask):
        return ascpd.plot.components(result, tensor, mask=mask, **options)
