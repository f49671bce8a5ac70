"""What a report says of split halves, beside the model that it describes."""

from typing import Any, NamedTuple

import numpy as np

from ascpd._result import CPResult
from ascpd.diagnostics import SplitHalf
from ascpd.diagnostics._halves import VALIDATED
from ascpd.plot import _html
from ascpd.plot._aligned import align
from ascpd.plot._factors import factors

_MOST_DRAWN = 20  # components, since each takes a row


class Validation(NamedTuple):
    """A row of the summary, any warnings, and the parts of a section."""

    verdict: str
    warnings: list[str]
    section: list[str]


def beside_halves(result: CPResult, halves: SplitHalf) -> dict[str, CPResult]:
    """The models to draw, by their names in the legend."""
    return {"model": result, "first half": halves.results[0], "second half": halves.results[1]}


def validation(result: CPResult, halves: Any) -> Validation:
    """Halves that agree with each other may both have found another model than `result`."""
    if not isinstance(halves, SplitHalf):
        raise TypeError(
            f"split_half must come from diagnostics.split_half, got {type(halves).__name__}"
        )
    if halves.results[0].rank != result.rank:
        raise ValueError(
            f"split_half must have the model's rank {result.rank}, got {halves.results[0].rank}"
        )
    models = beside_halves(result, halves)
    aligned: Any = align(models)
    stacks = [stack for stack in aligned.factors if stack is not None]
    lowest = min(np.abs((stack[..., :1] * stack).sum(axis=0)).min() for stack in stacks)
    verdict, warnings = str(halves), []
    if not halves.validated:
        warnings.append("the two halves of the samples do not give the same components")
    elif lowest < VALIDATED:
        verdict = f"this model is not validated (lowest congruence with a half {lowest:.3f})"
        warnings.append("the halves of the samples agree with each other, but not with this model")
    picture = factors(models, components=_MOST_DRAWN)
    section = [
        _html.text("h2", "Split halves"),
        _html.picture(picture, "Each half was fitted alone."),
    ]
    return Validation(verdict, warnings, section)
