"""The ``--constraint [MODE=]NAME[:ARGS]`` flag."""

import contextlib
import dataclasses
import re
from argparse import ArgumentTypeError
from collections.abc import Sequence
from typing import Any, NamedTuple

from ascpd import constraints
from ascpd._cli import values
from ascpd._cli.console import UsageError
from ascpd.constraints import Constraint
from ascpd.constraints._argument import constraints_by_mode

CLASSES = {
    name.lower(): getattr(constraints, name)
    for name in constraints.__all__
    if name not in ("Constraint", "Custom")
}


class ConstraintFlag(NamedTuple):
    """One use of the flag. Without a mode, it is for every mode that no other use names."""

    mode: int | str | None
    constraint: Constraint | None


def parse(text: str) -> ConstraintFlag:
    """Read a flag's value, such as ``2=l1:0.1,nonnegative``."""
    head, _, arguments = text.partition(":")
    mode_text, has_mode, name = head.rpartition("=")
    mode = values.mode(mode_text) if has_mode else None
    key = re.sub(r"[-_\s]", "", name.lower())
    if key in ("none", "unconstrained") and not arguments:
        return ConstraintFlag(mode, None)
    if key not in CLASSES:
        raise ArgumentTypeError(
            f"must be [MODE=]NAME[:ARGS] with NAME among none, {', '.join(CLASSES)}, got {text!r}"
        )
    try:
        return ConstraintFlag(mode, _build(CLASSES[key], arguments))
    except (TypeError, ValueError) as error:
        reason = str(error).replace(".__init__()", "")
        raise ArgumentTypeError(f"{text!r}: {reason}") from error


def by_mode(
    flags: Sequence[ConstraintFlag], n_modes: int, dims: tuple[str, ...] | None
) -> list[Constraint | None]:
    """Return each mode's constraint."""
    general = {flag.constraint for flag in flags if flag.mode is None}
    if len(general) > 1:
        raise UsageError(
            "only one of --nonnegative and --constraint can go without a MODE; most constraints "
            "have a nonnegative form, as in --constraint l1:0.1,nonnegative"
        )
    named = {flag.mode: flag.constraint for flag in flags if flag.mode is not None}
    if len(named) < sum(flag.mode is not None for flag in flags):
        raise UsageError("--constraint names a mode twice, and a mode takes one constraint")
    chosen = constraints_by_mode(named, n_modes, dims)
    taken = {(dims or ()).index(key) if isinstance(key, str) else key % n_modes for key in named}
    default = next(iter(general), None)
    return [chosen[mode] if mode in taken else default for mode in range(n_modes)]


def _build(kind: Any, arguments: str) -> Constraint:
    switches = {item.name for item in dataclasses.fields(kind) if isinstance(item.default, bool)}
    positional, keywords = [], {}
    for item in filter(None, map(str.strip, arguments.split(","))):
        name, has_value, value = item.partition("=")
        if has_value or name in switches:
            keywords[name] = _literal(value) if has_value else True
        else:
            positional.append(_literal(item))
    return kind(*positional, **keywords)


def _literal(text: str) -> Any:
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)
