"""Several models with their components in one order, sign and scale, for comparison."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ascpd._inputs.matching import Rule, match, modes_of_model, paired_modes, same_labels
from ascpd._model import kinds, similarity
from ascpd._model.forms import as_model, holds_models
from ascpd.plot import _canvas


class Aligned(NamedTuple):
    """`factors[mode]` is (length, rank, model), with NaN where a model lacks a component.

    It is None for a mode along which the models have different indices. The model of the highest
    rank is `reference`, and gives the order of the components and the labels.
    """

    names: list[str]
    reference: Any
    factors: list[np.ndarray | None]


def align(given: Any) -> Aligned | None:
    """Line up a list or dict of models. For a single model, return None."""
    if not isinstance(given, Mapping) and not holds_models(given):
        return None
    named = given if isinstance(given, Mapping) else {f"model {n}": m for n, m in enumerate(given)}
    if not 0 < len(named) <= _canvas.N_COLORS:
        raise ValueError(f"result must hold 1 to {_canvas.N_COLORS} models, got {len(named)}")
    models = list(map(kinds.comparable, named.values()))
    reference = max(models, key=lambda model: len(as_model(model, "result")[0]))
    wanted = similarity.unit_columns(as_model(reference)[1])[1]
    orders = [_in_order(model, reference) for model in models]
    units = [similarity.unit_columns(factors)[1] for factors, _ in orders]
    shapes = [tuple(map(len, factors)) for factors in units]
    shared = [
        mode
        for mode, factor in enumerate(wanted)
        if all(len(shape) == len(wanted) and shape[mode] == len(factor) for shape in shapes)
        and not any(mode in apart for _, apart in orders)
    ]
    if len(shared) < len(wanted) - 1:
        raise ValueError(
            f"the models in result must have the same lengths and labels in all modes but one, got "
            f"shapes {shapes}"
        )

    stacks = {mode: np.full((*wanted[mode].shape, len(models)), np.nan) for mode in shared}
    for place, factors in enumerate(units):
        scores = similarity.congruence([factors[m] for m in shared], [wanted[m] for m in shared])
        own, theirs = similarity.best_matching(scores)
        for mode, stack in stacks.items():
            columns = factors[mode][:, own]
            opposed = (columns * wanted[mode][:, theirs]).sum(axis=0) < 0
            stack[:, theirs, place] = np.where(opposed, -columns, columns)
    return Aligned(list(map(str, named)), reference, [stacks.get(m) for m in range(len(wanted))])


def _in_order(model: Any, reference: Any) -> tuple[list[np.ndarray], set[int]]:
    """The factors in the reference's order, and the modes that have other labels. Two halves of a
    data set may be equally long, and yet hold different samples."""
    own, modes = modes_of_model(model), modes_of_model(reference)
    apart = {
        mode
        for mode, its in paired_modes(own, modes).items()
        if not (own[its].labels is None or modes[mode].labels is None)
        and not same_labels(own[its], modes[mode])
    }
    rules = [None if mode in apart else Rule() for mode in range(len(modes))]
    return match(own, modes, rules, "a model", "the others").factors(as_model(model)[1]), apart
