"""The reasons to doubt the scores of new samples. Those to doubt the model came with its fit."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ascpd._inputs.given import Input
from ascpd._inputs.patterns import entries_at
from ascpd._model import reconstruct, similarity
from ascpd._model.label_search import quoted
from ascpd._model.record import Record
from ascpd._model.sparse import SparseTensor
from ascpd._util.regions import pieces, whole
from ascpd.losses import Loss

_EXCESS = 3  # times the fit's residuals, both in size and as a share of the data
_LEAST_ERROR = 0.1  # a sample is described within this, however exact the fit was
_MOST_VISITED = 2**28  # places of a list
_SURE = 0.01  # the norm of the residual probabilities of a sample that is told without fail


class _Sums(NamedTuple):
    """For each sample, weighted sums over its observed entries."""

    weight: np.ndarray
    energy: np.ndarray
    residual: np.ndarray


def sample_doubts(
    result: Record, samples: Input, mode: int, scores: np.ndarray, loss: Loss, names: np.ndarray
) -> Iterator[str]:
    """Sentences about the samples that are empty, or that their `scores` do not describe."""
    unit = 1.0 if loss._is_linked else float(np.abs(result.weights).max()) or 1.0
    factors = [factor.astype(np.float64) for factor in result.factors]
    factors[mode] = scores * (result.weights.astype(np.float64) / unit)
    with np.errstate(all="ignore"):
        if (sums := _sums(samples, factors, mode, loss, unit)) is None:
            return
        errors, sizes = np.sqrt(sums.residual / sums.energy), np.sqrt(sums.residual / sums.weight)

    def those(flags: np.ndarray) -> str:
        return named_samples(names[flags])

    if (empty := sums.weight == 0).any():
        yield f"nothing is observed in {those(empty)}, so the data do not determine the scores"
    if loss._is_linked:
        if (sure := ~empty & (sums.residual < _SURE**2)).any():
            yield (
                f"the scores of {those(sure)} tell the ones from the zeros without fail, so the "
                "data do not determine their size; pass a constraint such as Ridge"
            )
    else:
        model_size = _root_mean_square(result, unit)
        yield from undescribed(errors, sizes, result.relative_error, model_size, names)


def undescribed(
    errors: np.ndarray, sizes: np.ndarray, fitted: float, model_size: float, names: np.ndarray
) -> Iterator[str]:
    """A sentence about the samples whose relative `errors` are far above the `fitted` one.

    `sizes` are the root mean squares of their residuals, and `model_size` is that of the model.
    """
    if not fitted < 1:
        return
    # The fitted data had the model's energy plus the residuals'.
    typical = model_size * fitted / math.sqrt(1 - fitted**2)
    # A blank is all residual, and a strong sample has large ones. Neither is out of the way.
    limit = max(_LEAST_ERROR, min(_EXCESS * fitted, (1 + fitted) / 2))
    if (odd := (errors > limit) & (sizes > _EXCESS * typical)).any():
        yield (
            f"the model does not describe {named_samples(names[odd])}: the relative error is up to "
            f"{errors[odd].max():.2g}, against {fitted:.2g} in the fit. Look for something "
            "that the fitted samples lack, and check that both were prepared alike"
        )


def named_samples(names: np.ndarray) -> str:
    """As in "samples 'a', 'b'"."""
    return f"sample{'s' * (len(names) > 1)} {quoted(names)}"


def _root_mean_square(result: Record, unit: float) -> float:
    sizes, units = similarity.unit_columns(result.factors)
    sizes *= result.weights.astype(np.float64) / unit
    mean_square = max(sizes @ similarity.cosines(units, units) @ sizes, 0) / math.prod(result.shape)
    return math.sqrt(mean_square)


def _sums(
    samples: Input, factors: list[np.ndarray], mode: int, loss: Loss, unit: float
) -> _Sums | None:
    """None where that would take a visit to every zero of a list."""
    listed = samples.sparse
    if listed is not None and listed.unlisted == "missing":
        return _of_entries(samples, listed, factors, mode, loss, unit)[0]
    if listed is not None and samples.mask is None and samples.weights is None:
        if loss._is_linked:
            return None
        sums, visited = _of_entries(samples, listed, factors, mode, loss, unit)
        others, own = factors[:mode] + factors[mode + 1 :], factors[mode]
        energies = (own @ similarity.cosines(others, others) * own).sum(axis=1)
        n_listed = np.bincount(listed.indices[:, mode].astype(np.intp), minlength=len(own))
        zeros = float(math.prod(map(len, others))) - n_listed
        return _Sums(sums.weight + zeros, sums.energy, sums.residual + (energies - visited).clip(0))
    if listed is not None and math.prod(samples.shape) > _MOST_VISITED:
        return None

    totals = np.zeros((3, len(factors[mode])))
    summed = tuple(other for other in range(len(factors)) if other != mode)
    for region in pieces(whole(samples.shape), reconstruct.BLOCK_ENTRIES):
        block, model = samples.read(region), loss._mean(reconstruct.within(factors, region))
        terms = _terms(block.to_float() / unit, model, block.weights)
        totals[:, region[mode]] += [term.sum(summed) for term in terms]
    return _Sums(*totals)


def _of_entries(
    samples: Input,
    listed: SparseTensor,
    factors: list[np.ndarray],
    mode: int,
    loss: Loss,
    unit: float,
) -> tuple[_Sums, np.ndarray]:
    """The sums over the listed entries, and the model's energy there."""
    places = tuple(listed.indices.T)
    model = loss._mean(reconstruct.entries(np.ones(factors[0].shape[1]), factors, places))
    values = listed.values.astype(np.float64) / unit
    if (flags := entries_at(samples.mask, listed.indices)) is not None:
        values[np.ma.filled(flags, 0) == 0] = np.nan
    weights = entries_at(samples.weights.values, listed.indices) if samples.weights else None
    *sums, visited = (
        np.bincount(places[mode].astype(np.intp), term, len(factors[mode]))
        for term in (*_terms(values, model, weights), model * model)
    )
    return _Sums(*sums), visited


def _terms(values: np.ndarray, model: np.ndarray, weights: np.ndarray | None) -> list[np.ndarray]:
    weights = np.ones(()) if weights is None else weights
    seen = ~np.isnan(values) & (weights > 0)
    return [np.where(seen, weights * term, 0) for term in (1, values**2, (values - model) ** 2)]
