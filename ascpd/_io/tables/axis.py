"""The numbers in labels such as "Ex 240 nm"."""

import re
from collections.abc import Sequence

from ascpd._io.tables.numbers import is_number

_MEASURE = re.compile(
    r"(?P<name>.{0,60}[ _=:]|e[xm])??(?P<number>-?\d+(?:[.,]\d+)?) ?"
    r"(?P<unit>nm|[uµμ]m|cm-1|ppm|k?hz|ev|m?s|min|h)?",
    re.IGNORECASE | re.ASCII,
)
_LIGHT = re.compile(r"(?:.*[ _])?(?:ex|em|excitation|emission)[ _=:]*", re.IGNORECASE)


def bare_numbers(cells: Sequence[str]) -> list[str] | None:
    """The numbers, if the cells are numbers, or measures that differ in nothing else."""
    if all(map(is_number, cells)):
        return list(cells)
    matches = [match for cell in cells if (match := _MEASURE.fullmatch(cell))]
    frames = {(match["name"] or "", match["unit"]) for match in matches}
    if len(matches) < len(cells) or len(frames) != 1:
        return None
    name, unit = frames.pop()
    # Without a unit, "sample 1" is a name.
    return [match["number"] for match in matches] if unit or _LIGHT.fullmatch(name) else None
