"""The flags that say what is minimized: the loss, and the entries' weights."""

import argparse
from argparse import ArgumentTypeError

from ascpd.losses import Bernoulli, Huber, Loss, _resolve


def add_arguments(parser: argparse.ArgumentParser, default: str) -> None:
    """Add the flags. `input_flags.prepared` opens the weights."""
    add = parser.add_argument_group("loss").add_argument
    add(
        "--loss",
        type=parse,
        metavar="NAME",
        help="squared, poisson for counts, bernoulli for yes-or-no data, or huber for outliers, "
        f"whose threshold may be given as in huber:0.5, as may a base rate in bernoulli:0.02 "
        f"(default: {default})",
    )
    add(
        "--entry-weights",
        metavar="FILE",
        help="weights on the entries' losses; in the tensor's shape, or with 1 for some lengths",
    )


def parse(text: str) -> Loss:
    """Read ``NAME``, ``huber:THRESHOLD`` or ``bernoulli:BASE_RATE``. The number may be named."""
    name, colon, argument = (part.strip() for part in text.lower().partition(":"))
    try:
        if not colon:
            return _resolve(name)
        if name == Huber._name:
            return Huber(float(argument.removeprefix("threshold=")))
        if name == Bernoulli._name:
            return Bernoulli(float(argument.removeprefix("base_rate=")))
    except ValueError:
        pass
    raise ArgumentTypeError(
        "must be squared, poisson, bernoulli, huber, or huber with a threshold above 0 as in "
        f"huber:0.5, or bernoulli with a base rate as in bernoulli:0.02, got {text!r}"
    )
