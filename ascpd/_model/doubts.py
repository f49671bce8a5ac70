"""The reasons to doubt a model that show without its data, and how any doubt is worded."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ascpd._model import similarity, wavelengths
from ascpd._model.labels import index_names, mode_labels
from ascpd._model.record import Record
from ascpd._util.warn import warn

_LISTED = 10
_STOPPING = 1e-5  # about what stopping rules leave of an error, both as a share and absolutely
_SAME_COMPONENTS = 0.9  # a factor match score
# Even a dye whose two peaks lie only a band's width apart has less of its energy there.
_IMPOSSIBLE_SHARE = 0.05


class Doubt(str):
    """A sentence, and the category of its warning."""

    category: type[Warning] = UserWarning


class Degeneracy(Doubt):
    """Two components cancel."""

    category = similarity.DegeneracyWarning


class Unsettled(Doubt):
    """A limit or Ctrl-C ended the fit."""


class UnevenWeights(Doubt):
    """A few entries outweigh all others."""


def warn_of(doubts: Iterable[str]) -> None:
    """Give a warning for each."""
    for doubt in doubts:
        warn(str(doubt), getattr(doubt, "category", UserWarning))


def of_components(result: Record) -> tuple[Doubt, ...]:
    """All that the components and the record of their fit can tell."""
    if len(result.factors) - len(result.settings.get("fixed_modes") or ()) < 2:
        return tuple(degeneracy(result))  # the components were given, and only scores were fitted
    return (
        *degeneracy(result),
        *zero_components(similarity.nonzero_components(*result)),
        *rival_starts(result, sum(result.shape) / math.prod(result.shape)),
        *named_spectra(result),
    )


def of_old_result(result: Record) -> tuple[str, ...]:
    """What can still be told of a result that was saved without its doubts."""
    return tuple(map(str, of_components(result)))


def unsettled(result: Record) -> Doubt:
    """For a fit that has not converged."""
    cause = f"stopped by {result.stop_reason}"
    return Unsettled(
        f"the fit was {'interrupted' if result.stop_reason == 'interrupted' else cause} before it "
        "converged, so its components may still change; pass the model as init to go on"
    )


def empty_slices(result: Record, mode: int, indices: np.ndarray) -> Doubt:
    """For slices in which nothing is observed."""
    name = f" ({result.dims[mode]!r})" if result.dims else ""
    labels = ""
    if mode_labels(result, mode) is not None:
        names = index_names(result, mode, result.shape[mode])
        labels = f" (labelled {listed([names[index] for index in indices])})"
    return Doubt(
        f"nothing is observed in mode {mode}{name} at index {listed(indices)}{labels}: the data "
        "do not determine the factor's rows for these slices"
    )


def impossible_spectra(
    weights: np.ndarray,
    factors: Sequence[np.ndarray],
    emission: wavelengths.Axis,
    excitation: wavelengths.Axis,
) -> Iterator[Doubt]:
    """For components that no fluorophore can give."""
    shares = wavelengths.impossible_shares(factors, emission, excitation) * (weights != 0)
    if (found := np.flatnonzero(shares > _IMPOSSIBLE_SHARE)).size:
        yield Doubt(
            f"{components(found, 'has', 'have')} up to {shares.max():.0%} of the energy where "
            "emission is at shorter wavelengths than excitation, which no fluorophore has; "
            "prepare the data with ascpd.fluorescence.remove_scatter, or choose a lower rank"
        )


def components(numbers: np.ndarray, singular: str, plural: str) -> str:
    """As in "components 0, 2 are"."""
    if len(numbers) == 1:
        return f"component {numbers[0]} {singular}"
    return f"components {listed(numbers)} {plural}"


def degeneracy(result: Record) -> Iterator[Doubt]:
    """For large components that cancel."""
    if pairs := similarity.opposed_pairs(*result):
        first, second, cosine = pairs[0]
        others = listed([f"{one} and {other}" for one, other, _ in pairs[1:]])
        yield Degeneracy(
            f"components {first} and {second} are large and nearly cancel (cosine {cosine:.3f}), "
            f"{f'as do {others}, so none' if others else 'so neither'} can be interpreted; try a "
            "lower rank, more starts, or a constraint such as 'nonnegative'"
        )


def zero_components(alive: np.ndarray) -> Iterator[Doubt]:
    """For a model of which only the flagged components are not zero."""
    if alive.any() and not alive.all():
        yield Doubt(
            f"{components(np.flatnonzero(~alive), 'is', 'are')} zero, so the model's rank is "
            f"only {alive.sum()}; choose that rank, or weaken any penalties"
        )


def rival_starts(result: Record, load: float) -> Iterator[Doubt]:
    """A start fits as well if the gap is less than a component would gain from pure noise. `load`
    is a component's numbers for each entry."""
    squared = result.relative_error**2
    margin = (load + _STOPPING) * squared + _STOPPING**2
    scores = [
        score
        for error, score in zip(result.start_errors, result.start_agreement, strict=True)
        if abs(error**2 - squared) <= margin
    ]
    if min(scores, default=1) < _SAME_COMPONENTS:
        yield Doubt(
            f"another start fits as well with different components (match {min(scores):.2f}), so "
            "the data do not determine them; try a lower rank or a constraint"
        )


def named_spectra(result: Record) -> Iterator[Doubt]:
    """`impossible_spectra`, if the modes' names and labels are those of fluorescence."""
    axes = []
    for role in ("emission", "excitation"):
        modes = wavelengths.modes_named(role, result.dims)
        labels = mode_labels(result, modes[0]) if len(modes) == 1 else None
        if (numbers := wavelengths.in_nanometres(labels)) is None:
            return
        axes.append(wavelengths.Axis(modes[0], numbers))
    yield from impossible_spectra(result.weights, result.factors, *axes)


def listed(items: Any) -> str:
    """The first few."""
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + more
