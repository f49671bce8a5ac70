"""The flags that pick a tensor out of its file, and say where it is observed."""

import argparse
from typing import Any

import ascpd
from ascpd._cli.console import UsageError
from ascpd._io.readers import LoadedTensor


def add_arguments(add: Any) -> None:
    """Add the flags, given a parser's or a group's `add_argument`."""
    add("--variable", metavar="NAME", help="the tensor's array, if its file holds several")
    add(
        "--mask",
        metavar="FILE",
        help="true where the tensor is observed; in its shape, or with 1 for some lengths",
    )
    add("--mask-variable", metavar="NAME", help="the mask's array, if its file holds several")


def mask(arguments: argparse.Namespace) -> LoadedTensor | None:
    """Open the mask, if there is one."""
    if arguments.mask is None:
        if arguments.mask_variable is not None:
            raise UsageError("--mask-variable needs --mask, which may be the tensor's own file")
        return None
    try:
        return ascpd.load(arguments.mask, arguments.mask_variable)
    except ValueError as error:
        # The file may be the tensor's too, so say which use of it failed.
        raise ValueError(f"--mask: {error}") from error
