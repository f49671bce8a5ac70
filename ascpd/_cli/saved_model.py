"""What the subcommands that start from a saved model share."""

import argparse
from pathlib import Path

from ascpd._cli import input_flags, outputs
from ascpd._cli.console import UsageError

_TENSOR_FLAGS = (
    "variable",
    "mask",
    "mask_variable",
    *input_flags.TABLE_FLAGS,
    *input_flags.PREPARING_FLAGS,
)


def add_model(parser: argparse.ArgumentParser) -> None:
    """Add the positional argument."""
    parser.add_argument("model", metavar="MODEL", help="a model.npz from 'ascpd fit'")


def add_tensor(parser: argparse.ArgumentParser, what: str) -> None:
    """Add --tensor, and the flags that read and prepare it."""
    parser.add_argument("--tensor", metavar="FILE", help=what)
    input_flags.add_reading(parser)
    input_flags.add_preparing(parser)


def check_tensor_flags(arguments: argparse.Namespace) -> None:
    """Refuse flags for a tensor that is not given, and make --tensor the file to read."""
    arguments.files = [] if arguments.tensor is None else [arguments.tensor]
    if arguments.tensor is None:
        for name in input_flags.given(arguments, _TENSOR_FLAGS):
            raise UsageError(f"{input_flags.flag(name)} needs --tensor")


def beside(model: str, ending: str) -> str:
    """The default path of an output."""
    return str(Path(model).with_name(f"{Path(model).stem}_{ending}"))


def refuse_overwriting(output: str, arguments: argparse.Namespace) -> None:
    """Raise if `output` is the model, or another file that is read."""
    inputs = {"the model": arguments.model, **input_flags.input_files(arguments)}
    outputs.refuse_overwriting(output, inputs)
