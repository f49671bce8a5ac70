"""Runs the Python blocks of a page of the manual, as a reader would."""

import contextlib
import io
import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
RUNNABLE = [*sorted((DOCS / "tutorials").glob("*.md")), DOCS / "cubes.md"]

_BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
_DECIMAL = re.compile(r"(-?\d+\.\d+)")


def run(page):
    """Run a page in the current folder. Return its variables, and each block's two outputs."""
    text = page.read_text(encoding="utf-8")
    variables, outputs = {}, []
    for block in _BLOCK.finditer(text):
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]  # for the line numbers
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, str(page), "exec"), variables)
        outputs.append((block[2] or "", printed.getvalue()))
    return variables, outputs


def pictures(page):
    """The files of the pictures that a page shows."""
    links = re.findall(r"!\[[^]]*\]\(([^)]+)\)", page.read_text(encoding="utf-8"))
    return [page.parent / link for link in links]


def agree(shown, printed):
    """Whether `printed` is what a page shows, but for spacing and 1 in a decimal's last digit.

    In the page, "..." stands for any part of one line.
    """
    shown, printed = (
        "\n".join(" ".join(line.split()) for line in text.strip().splitlines())
        for text in (shown, printed)
    )
    parts = _DECIMAL.split(shown)
    words = (re.escape(part).replace(re.escape("..."), ".*?") for part in parts[::2])
    match = re.fullmatch(_DECIMAL.pattern.join(words), printed)
    return bool(match) and all(
        abs(float(ours) - float(theirs)) < 1.5 * 10 ** -len(ours.partition(".")[2])
        for ours, theirs in zip(parts[1::2], match.groups(), strict=True)
    )
