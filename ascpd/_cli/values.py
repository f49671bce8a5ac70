"""Readers of flags' values, for argparse's ``type=``."""

import re
from argparse import ArgumentTypeError


def count(text: str) -> int:
    """Read a positive integer."""
    if not text.strip().isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"must be a positive integer, got {text!r}")
    return int(text)


def counts(text: str) -> list[int]:
    """Read positive integers separated by commas."""
    return [count(item) for item in text.split(",")]


def batch_size(text: str) -> int | list[int]:
    """Read one count, or one a mode."""
    return counts(text) if "," in text else count(text)


def ranks(text: str) -> list[int]:
    """Read counts and inclusive ranges, as in ``1-4,8,16``."""
    chosen: set[int] = set()
    for item in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,6})(?:-(\d{1,6}))?\s*", item)
        if not match or not 0 < int(match[1]) <= int(match[2] or match[1]):
            raise ArgumentTypeError(
                f"must be positive ranks or rising ranges, as in 1-4,8,16, got {text!r}"
            )
        chosen.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return sorted(chosen)


def mode(text: str) -> int | str:
    """Read a mode's number or name."""
    return int(text) if re.fullmatch(r"\s*-?\d+\s*", text) else text.strip()


def modes(text: str) -> list[int | str]:
    """Read modes separated by commas."""
    return [mode(item) for item in text.split(",")]


def size(text: str) -> int | str:
    """Read a number of bytes, and leave a size with a unit for `decompose` to read."""
    return int(text) if text.isdecimal() else text


def names(text: str) -> list[str]:
    """Read names separated by commas."""
    return [name.strip() for name in text.split(",")]


def number_or_word(text: str) -> float | str:
    """Read a number, and leave anything else as it is."""
    try:
        return float(text)
    except ValueError:
        return text


def scatter_widths(text: str) -> dict[str, float | None]:
    """Read three widths, as keywords of `scatter_mask`."""
    try:
        widths = [None if item == "none" else float(item) for item in names(text.lower())]
        return dict(zip(("rayleigh", "raman", "second_order"), widths, strict=True))
    except ValueError:
        raise ArgumentTypeError(f"must be three widths, as in 15,none,18, got {text!r}") from None
