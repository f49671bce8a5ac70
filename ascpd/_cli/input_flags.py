"""The flags that make a tensor of files, say where it is observed, and prepare it."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

import ascpd
from ascpd._cli import cropping, slice_flags, values
from ascpd._cli.console import UsageError
from ascpd._inputs.given import interpret
from ascpd._io.readers import LoadedTensor, files_of
from ascpd._io.tables.layout import LABELS
from ascpd._io.tables.order import natural_order
from ascpd._model.sparse import SparseTensor
from ascpd._util.checks import mask_flags

Tensor = LoadedTensor | SparseTensor | np.ndarray

_SPELLING = ("missing", "decimal", "dayfirst", "encoding")
_MATRIX_FLAGS = ("dims", "labels")
_LONG_FLAGS = ("value", "repeats", "unlisted")
TABLE_FLAGS = (*_SPELLING, *_MATRIX_FLAGS, "modes", *_LONG_FLAGS)
PREPARING_FLAGS = ("mask_scatter", "scatter_widths", "crop", "center", "scale")


def add_file(parser: argparse.ArgumentParser, what: str) -> None:
    """Add the positional argument, which a shell may have made of a pattern."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help=f"{what}; a folder, a pattern or several are stacked",
    )


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the flags that stand for the arguments of `load` and `from_table`."""
    add = parser.add_argument_group("reading").add_argument
    add("--variable", metavar="NAME", help="the tensor's array or sheet, if its file holds several")
    add("--dims", type=values.names, metavar="NAME,NAME...", help="names for the modes")
    add(
        "--missing",
        type=values.number_or_word,
        action="append",
        metavar="VALUE",
        help="a number or word that means 'not measured'; may be repeated",
    )
    add("--labels", choices=LABELS[1:], help="which sides of a matrix have labels")
    add_spelling(add)
    add = parser.add_argument_group("long tables").add_argument
    add("--modes", type=values.names, metavar="COLUMN,COLUMN...", help="the columns of labels")
    add(
        "--value",
        metavar="COLUMN[,COLUMN...]",
        help="the column of values, or several that make a mode; without it, rows are counted",
    )
    add("--repeats", choices=["error", "sum", "mean"], help="for rows with the same labels")
    add("--unlisted", choices=["zero", "missing"], help="what entries without a row are")


def add_spelling(add: Callable[..., Any]) -> None:
    """Add the flags that say how a table is written."""
    add("--decimal", choices=[".", ","], metavar="MARK", help="a table's decimal mark: . or ,")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="01/02/2024 is 1 February")
    add("--encoding", metavar="NAME", help="a table's text encoding, such as cp1252")


def add_preparing(parser: argparse.ArgumentParser) -> None:
    """Add the flags that mask, crop, centre and scale the tensor."""
    add = parser.add_argument_group("preparing, in this order").add_argument
    add(
        "--mask",
        metavar="FILE",
        help="true where the tensor is observed; in its shape, or with 1 for some lengths",
    )
    add("--mask-variable", metavar="NAME", help="the mask's array, if its file holds several")
    add(
        "--mask-scatter",
        action="store_const",
        const=True,
        help="leave out the scatter of fluorescence spectra, and zero what lies below it",
    )
    add(
        "--scatter-widths",
        type=values.scatter_widths,
        metavar="NM,NM,NM",
        help="of Rayleigh, Raman and second-order scatter, or none (default: 15,12,18)",
    )
    add(
        "--crop",
        type=cropping.parse,
        action="append",
        metavar="MODE=LOW:HIGH",
        help="keep a range of a mode's labels, as in emission=300:580; may be repeated",
    )
    add("--center", type=values.modes, metavar="MODE[,MODE...]", help="subtract means across these")
    add("--scale", type=values.mode, metavar="MODE", help="make its slices weigh alike")


def given(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Those of the named flags that the command line has."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def is_parafac2(arguments: argparse.Namespace) -> bool:
    """Whether --model, or else the saved model, calls for slices."""
    return getattr(arguments, "model_kind", None) == "parafac2"


def flag(name: str) -> str:
    """A flag as it is typed."""
    return "--" + name.replace("_", "-")


def input_files(arguments: argparse.Namespace) -> dict[str, str | list[str] | None]:
    """Every file that is read, which no output may replace, by its role."""
    files = list(arguments.files or ())
    with suppress(OSError, ValueError):  # reading will say what is wrong
        files += map(str, files_of(files[0]) or ()) if len(files) == 1 else ()
    weights = getattr(arguments, "entry_weights", None)
    return {"the tensor": files, "the mask": arguments.mask, "the entries' weights": weights}


def read(arguments: argparse.Namespace) -> LoadedTensor | SparseTensor:
    """Open the tensor as the files have it."""
    files, spelling = arguments.files, given(arguments, _SPELLING)
    if arguments.modes is None:
        for name in given(arguments, _LONG_FLAGS):
            raise UsageError(f"{flag(name)} needs --modes, the columns of a long table's labels")
        path = files[0] if len(files) == 1 else [files[at] for at in natural_order(files)]
        return ascpd.load(path, arguments.variable, **spelling, **given(arguments, _MATRIX_FLAGS))
    for name in given(arguments, _MATRIX_FLAGS):
        raise UsageError(f"{flag(name)} is for matrices, and does not go with --modes")
    if len(files) > 1:
        raise UsageError("--modes reads one long table; --dims names the modes of stacked files")
    options = {**spelling, **given(arguments, _LONG_FLAGS)}
    from_table = partial(ascpd.from_table, files[0], arguments.modes, sheet=arguments.variable)
    try:
        return from_table(**options)
    except ValueError as error:
        # A column's own name may have a comma, so that reading comes first.
        if "," not in (arguments.value or "") or f"no column {arguments.value!r}" not in str(error):
            raise
    return from_table(**options | {"value": values.names(arguments.value)})


@contextmanager
def prepared(arguments: argparse.Namespace) -> Iterator[tuple[Tensor, Any, Any]]:
    """Yield the tensor to fit, its mask or None, and its weights or None."""
    if is_parafac2(arguments):
        for name in slice_flags.REFUSED:
            if getattr(arguments, name, None) is not None:
                raise UsageError(f"{flag(name)} does not go with a PARAFAC2 model")
        slices: Any = slice_flags.read(arguments, read, mask(arguments))
        yield slices, None, None
        return
    if arguments.scatter_widths is not None and not arguments.mask_scatter:
        raise UsageError("--scatter-widths needs --mask-scatter")
    with ExitStack() as resources:
        tensor: Any = read(arguments)
        if isinstance(tensor, LoadedTensor):
            resources.enter_context(tensor)
        observed: Any = mask(arguments)
        weights: Any = entry_weights(arguments)
        widths = arguments.scatter_widths or {}
        if arguments.mask_scatter and getattr(arguments, "mpi", False):
            # The processes read the file as it is, so only a mask reaches them.
            clear = ascpd.fluorescence.scatter_mask(tensor, **widths)
            observed = clear if observed is None else clear & _flags(tensor, observed)
        elif arguments.mask_scatter:
            tensor = ascpd.fluorescence.remove_scatter(tensor, mask=observed, **widths)
            observed = None
        if arguments.crop:
            tensor, weights = cropping.cropped(tensor, observed, weights, arguments.crop)
            observed = None
        if weights is not None and (arguments.center or arguments.scale is not None):
            # An entry of weight 0 is missing, and must not move a mean or a scale.
            observed = ~np.isnan(
                interpret(tensor, observed, entry_weights=weights).read().to_float()
            )
        for mode in arguments.center or ():
            tensor = ascpd.preprocessing.center(tensor, mode, mask=observed)[0]
        if arguments.scale is not None:
            tensor = ascpd.preprocessing.scale(tensor, arguments.scale, mask=observed)[0]
        yield tensor, observed, weights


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


def entry_weights(arguments: argparse.Namespace) -> LoadedTensor | None:
    """Open the weights, if the subcommand takes them and there are any."""
    if (path := getattr(arguments, "entry_weights", None)) is None:
        return None
    try:
        return ascpd.load(path)
    except ValueError as error:
        raise ValueError(f"--entry-weights: {error}") from error


def _flags(tensor: Tensor, mask: LoadedTensor) -> np.ndarray:
    return mask_flags(np.asarray(interpret(tensor, mask).mask))
