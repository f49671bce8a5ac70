"""What a report says of split halves, beside the model that it describes."""

from typing import Any, NamedTuple

from ascpd._model.record import Record
from ascpd.diagnostics import SplitHalf
from ascpd.diagnostics._halves import judged_again
from ascpd.plot import _html
from ascpd.plot._factors import factors

_MOST_DRAWN = 20  # components, since each takes a row


class Validation(NamedTuple):
    """A row of the summary, any warnings, and the parts of a section."""

    verdict: str
    warnings: list[str]
    section: list[str]


def beside_halves(result: Record, halves: SplitHalf) -> dict[str, Record]:
    """The models to draw, by their names in the legend."""
    return {"model": result, "first half": halves.results[0], "second half": halves.results[1]}


def validation(result: Record, halves: Any) -> Validation:
    """Halves that agree with each other may both have found another model than `result`."""
    if not isinstance(halves, SplitHalf):
        raise TypeError(
            f"split_half must come from diagnostics.split_half, got {type(halves).__name__}"
        )
    if halves.results[0].rank != result.rank:
        raise ValueError(
            f"split_half must have the model's rank {result.rank}, got {halves.results[0].rank}"
        )
    halves, warnings = judged_again(halves, result), []
    if not halves.validated:
        warnings.append(
            "the halves of the samples agree with each other, but not with this model"
            if judged_again(halves, None).validated
            else "the two halves of the samples do not give the same components"
        )
    caption = "Each half was fitted alone."
    if (count := len(halves.scores)) > 1:
        caption += f" Of the {count} splits, this one has the median score."
    rows = [
        (number, f"{score:.3f}", "yes" if number in halves.replicated else "no")
        for number, score in enumerate(halves.component_scores)
    ]
    section = [
        _html.text("h2", "Split halves"),
        _html.picture(factors(beside_halves(result, halves), components=_MOST_DRAWN), caption),
        _html.table(rows, ("component", "lowest congruence", "replicates")),
    ]
    return Validation(str(halves), warnings, section)
