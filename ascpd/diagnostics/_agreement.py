"""How closely the models of halves agree with each other, and with the model of the whole."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ascpd._inputs.matching import Rule, match, modes_of, modes_of_model
from ascpd._model import kinds, similarity
from ascpd._model.coupled import Overview
from ascpd._model.forms import as_model

# The congruence at which chemometrics takes two spectra to be the same.
VALIDATED = 0.95
# The congruence from which factor analysis calls two columns fairly similar.
SIMILAR = 0.85
_LEAST_PRESENCE = 1e-12  # tells a column that is absent from a component that vanished

# A model's factors in all modes but the samples', with columns of norm 1. Those of a coupled model
# are shorter where the mode's blocks hardly hold the component.
Profiles = list[np.ndarray]


def profiles(model: Any, mode: int) -> Profiles:
    """A component that vanished has not been found, whatever its columns hold."""
    weights, factors = model = kinds.comparable(model)
    return _profiles(weights, factors, _presence(model, len(factors)), mode)


def profiles_for(model: Any, tensor: Any, mode: int, rank: int) -> Profiles:
    """Those of a caller's model, in the order of the modes and labels of `tensor`."""
    weights, factors = as_model(model := kinds.comparable(model))
    if len(weights) != rank:
        raise ValueError(f"model must have the halves' rank {rank}, got {len(weights)}")
    modes = modes_of(tensor)
    rules = [None if other == mode else Rule(unrelated="warn") for other in range(len(modes))]
    found = match(modes_of_model(model), modes, rules, "model", "the tensor")
    factors, presence = found.factors(factors), _presence(model, len(factors))
    shape, wanted = tuple(map(len, factors)), tuple(tensor.shape)
    if len(shape) != len(wanted) or np.delete(np.not_equal(shape, wanted), mode).any():
        raise ValueError(
            f"model must have the tensor's lengths {wanted} in all modes but the samples', "
            f"got {shape}"
        )
    return _profiles(
        weights, factors, presence[np.array(found.modes)] if found.moves else presence, mode
    )


def agreement(pairs: Sequence[Any], mode: int, model: Profiles | None) -> np.ndarray:
    """The lowest congruence among two halves and the model, by split, component and mode.

    The components are the model's, or else those of the typical split's first half.
    """
    halves = [[profiles(half, mode) for half in pair] for pair in pairs]
    between = [_paired(one, other)[0] for one, other in halves]
    reference = halves[typical(np.min(between, axis=(1, 2)))][0] if model is None else model
    splits = []
    for (one, other), lowest in zip(halves, between, strict=True):
        cosines, order = _paired(reference, one)
        if model is not None:
            splits.append(np.min([lowest[order], cosines, _paired(model, other)[0]], axis=0))
        else:
            splits.append(lowest if one is reference else lowest[order])
    return np.array(splits)


def typical(scores: np.ndarray) -> int:
    """The split of the median score. Of two it is the worse, so most splits do at least as well."""
    return int(np.argsort(scores, kind="stable")[(len(scores) - 1) // 2])


def spread(scores: np.ndarray) -> str:
    """As in "0.912 to 0.990 in 5 splits"."""
    return f"{scores.min():.3f} to {scores.max():.3f} in {len(scores)} splits"


def _presence(model: Any, modes: int) -> np.ndarray:
    return model.presence if isinstance(model, Overview) else np.ones((modes, 1))


def _profiles(weights: np.ndarray, factors: Any, presence: np.ndarray, mode: int) -> Profiles:
    lengths = np.sqrt(np.maximum(presence, _LEAST_PRESENCE)) * (weights != 0)
    units = similarity.unit_columns(factors)[1]
    return [unit * lengths[other] for other, unit in enumerate(units) if other != mode]


def _absence(profile: np.ndarray) -> np.ndarray:
    """What its columns lack of norm 1. Two models agree on a column that neither has."""
    squares = (profile * profile).sum(axis=0)
    return np.asarray(np.sqrt(np.maximum(1 - squares, 0)) * (squares > 0))


def _paired(first: Profiles, second: Profiles) -> tuple[np.ndarray, np.ndarray]:
    """For each of the first's components, its congruences with its partner, and which that is."""
    pairs = zip(first, second, strict=True)
    cosines = np.array([np.abs(a.T @ b) + np.outer(_absence(a), _absence(b)) for a, b in pairs])
    rows, columns = similarity.best_matching(cosines.prod(axis=0))
    return np.minimum(cosines[:, rows, columns].T, 1), columns
