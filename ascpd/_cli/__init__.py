"""The ``ascpd`` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import ascpd
from ascpd._cli import demo, fit, info, plot, predict, project, ranks, report
from ascpd._cli.console import Console, ExitCode, UsageError

_SUBCOMMANDS = {
    "fit": fit,
    "info": info,
    "ranks": ranks,
    "plot": plot,
    "report": report,
    "project": project,
    "predict": predict,
    "demo": demo,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    code = _run(argv)
    try:
        sys.stdout.flush()
    except OSError as error:
        # Python flushes stdout again as it exits, and would complain there.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            code = code or ExitCode.BROKEN_PIPE
        elif not code:
            Console().error(error)
            code = ExitCode.FAILURE
    return int(code)


def _run(argv: Sequence[str] | None) -> int:
    console = Console()
    arguments = argparse.Namespace(traceback=False)
    try:
        if unknown := _parser().parse_known_args(argv, arguments)[1]:
            # argparse would point to the main help, which lists no subcommand's flags.
            raise _usage_error(
                f"unrecognized arguments: {' '.join(unknown)}", f"ascpd {arguments.command}"
            )
        with warnings.catch_warnings():
            warnings.showwarning = console.show_warning
            return _SUBCOMMANDS[arguments.command].run(arguments, console)
    except SystemExit as request:  # --help and --version
        return int(request.code or 0)
    except KeyboardInterrupt:
        console.note("ascpd: interrupted")
        return ExitCode.INTERRUPTED
    except BrokenPipeError:
        return ExitCode.BROKEN_PIPE
    except Exception as error:
        if arguments.traceback:
            raise
        console.error(error)
        return ExitCode.USAGE if isinstance(error, UsageError) else ExitCode.FAILURE


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise _usage_error(message, self.prog)


def _usage_error(message: str, command: str) -> UsageError:
    return UsageError(f"{message} (see '{command} --help')")


def _parser() -> argparse.ArgumentParser:
    description = "Fast CP (PARAFAC) decomposition of dense and sparse tensors."
    # Abbreviated flags in scripts would break whenever a flag is added.
    parser = _Parser(prog="ascpd", description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"ascpd {ascpd.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _SUBCOMMANDS.items():
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.add_argument(
            "--traceback", action="store_true", help="show Python's traceback with an error"
        )
    return parser
