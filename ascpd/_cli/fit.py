"""Fit a CP model to the tensor in a file, or a PARAFAC2 model to slices."""

import argparse
import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import ascpd
from ascpd._cli import input_flags, outputs, solver_flags, values
from ascpd._cli.console import Console, ExitCode, UsageError
from ascpd._fit import mpi
from ascpd._io import slice_files
from ascpd._io.saving import check_destination
from ascpd._model import summary
from ascpd._result import CPResult, as_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the subcommand's flags."""
    add = parser.add_argument
    add("-r", "--rank", type=values.count, required=True, help="the number of components")
    add("-o", "--output", metavar="MODEL", help="save the model: .npz, .mat, .ktensor or .csv")
    add("--json", action="store_true", help="print the summary as JSON")
    add("--init", metavar="START", help="random (default; for parafac2, svd), svd or a model.npz")
    add(
        "--fixed-modes",
        type=values.modes,
        default=(),
        metavar="MODE[,MODE...]",
        help="modes that keep the factors of --init",
    )
    add("--checkpoint", metavar="FILE", help="save the solver's state there, and resume from it")
    add("--mpi", action="store_true", help="share the fit among the processes of mpiexec")
    solver_flags.add_arguments(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Fit, save and summarize."""
    result, written = _fit_with_mpi(arguments, console) if arguments.mpi else _fit(arguments)
    if arguments.json:
        console.json({**summary.record(result), "output": written})
    else:
        console.table(summary.rows(result) + [("saved", path) for path in written])
    if result.stop_reason != "interrupted":
        return ExitCode.SUCCESS
    fate = f"is in {', '.join(written)}" if written else "was not saved, as no -o was given"
    console.note(f"ascpd: interrupted; the best model so far {fate}")
    return ExitCode.INTERRUPTED


def _fit(arguments: argparse.Namespace) -> tuple[CPResult, list[str]]:
    _check_outputs(arguments)
    with input_flags.prepared(arguments) as (tensor, mask, weights):
        options = _options(arguments, tensor, mask, weights)
        fit: Any = ascpd.parafac2 if input_flags.is_parafac2(arguments) else ascpd.decompose
        result = _best_so_far(partial(fit, tensor, arguments.rank, **options))
    return result, _save(result, arguments.output)


def _fit_with_mpi(arguments: argparse.Namespace, console: Console) -> tuple[CPResult, list[str]]:
    if input_flags.is_parafac2(arguments):
        raise UsageError("--mpi does not go with --model parafac2")
    comm = mpi.world()
    is_first = comm.rank == 0
    console.muted = not is_first
    # Each process reads its slab straight from the file.
    for name in input_flags.given(arguments, (*input_flags.TABLE_FLAGS, "crop", "center", "scale")):
        raise UsageError(f"{input_flags.flag(name)} does not go with --mpi")
    if len(arguments.files) > 1:
        raise UsageError("--mpi takes one file, folder or quoted pattern")
    with mpi.together(comm):
        if is_first:
            _check_outputs(arguments)
        with input_flags.prepared(arguments) as (tensor, mask, weights):
            options = _options(arguments, tensor, mask, weights)
    if not is_first:
        options["progress"] = False
    fit = partial(
        mpi.decompose_file, arguments.files[0], arguments.rank, variable=arguments.variable
    )
    result = _best_so_far(partial(as_result, partial(fit, comm=comm, **options)))
    with mpi.together(comm):
        written = _save(result, arguments.output) if is_first else []
    return result, written


def _check_outputs(arguments: argparse.Namespace) -> None:
    inputs = input_flags.input_files(arguments)
    if arguments.checkpoint is not None:
        outputs.refuse_overwriting(arguments.checkpoint, inputs)
    if arguments.output is not None:
        outputs.refuse_overwriting(
            arguments.output, {**inputs, "the checkpoint": arguments.checkpoint}
        )
        check_destination(arguments.output)
        if input_flags.is_parafac2(arguments):
            slice_files.check_format(arguments.output)


def _options(
    arguments: argparse.Namespace, tensor: input_flags.Tensor, mask: Any, weights: Any
) -> dict[str, Any]:
    return {
        **solver_flags.options(arguments, tensor, mask, weights),
        **({} if arguments.init is None else {"init": _start(arguments.init)}),
        "fixed_modes": arguments.fixed_modes,
        "checkpoint": arguments.checkpoint,
    }


def _start(init: str) -> str | CPResult:
    if init in ("random", "svd"):
        return init
    with contextlib.suppress(FileNotFoundError):
        return ascpd.load_result(init)
    raise ValueError(f"--init must be random, svd or a saved model, but there is no file {init!r}")


def _best_so_far(fit: Callable[[], CPResult]) -> CPResult:
    try:
        return fit()
    except KeyboardInterrupt as interrupt:
        result = getattr(interrupt, "result", None)
        if result is None:
            raise
        return result


def _save(result: CPResult, output: str | None) -> list[str]:
    return [] if output is None else [str(path) for path in result.save(output)]
