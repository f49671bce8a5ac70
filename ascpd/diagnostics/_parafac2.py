"""Slices and their PARAFAC2 models, as the rank sweep and the split halves see them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ascpd._data.slices.data import SliceData
from ascpd._fit import parafac2
from ascpd._fit.arguments import Options
from ascpd._fit.entry import Draft
from ascpd._fit.many import Series
from ascpd._inputs.slices import GivenSlices, interpret_slices, is_sparse
from ascpd._model.record import Record
from ascpd._parafac2_result import Parafac2Result
from ascpd._result import result_of
from ascpd._solvers.parafac2.problem import SCORES
from ascpd.constraints._argument import for_part
from ascpd.diagnostics._study import Errors, Study
from ascpd.diagnostics._suggestion import discounted

_MOST_HIDDEN_FROM = 2**26  # entries of sparse slices, which are made dense to hide zeros too


class _SliceSeries(Series):
    def drafts(self, options: Options) -> Callable[[int], Draft | None]:
        data = SliceData(self.tensor)
        plan = partial(parafac2.planned, data, cores={})

        def draft(rank: int) -> Draft:
            arguments = parafac2.checked(options, rank, data)
            return Draft(arguments, data, partial(plan, arguments))

        return draft


class SliceStudy(Study):
    """The samples are the slices, and halves of them are compared in the shared mode."""

    mode = SCORES

    def __init__(self, data: Any, mode: int | str, options: dict[str, Any]) -> None:
        options = dict(options)
        self._given = given = interpret_slices(data, options.pop("mask", None))
        self._options = parafac2.as_options(options)
        if parafac2.mode_of(mode, given.dims, "mode") != SCORES:
            raise ValueError(
                f"mode must be 0 for PARAFAC2, whose samples are its slices, got {mode!r}"
            )
        self.shape, self.dims = (len(given.matrices), given.columns), given.dims[::2]
        self.coords = given.coords[::2]

    def whole(self, ranks: Sequence[int], seed: int) -> Series:
        return _SliceSeries(self._given, None, ranks, replace(self._options, random_state=seed))

    def half(self, flags: np.ndarray, ranks: Sequence[int], seed: int) -> Series:
        given = self._given
        constraints = parafac2.constraints_of(self._options.constraint, given.dims)
        constraints = for_part(constraints, given.coords, SCORES, flags)
        options = replace(self._options, random_state=seed, constraint=constraints)
        return _SliceSeries(given.take(np.flatnonzero(flags)), None, ranks, options)

    def hold_out(self, whole: Series, share: float, by: Any, seed: int) -> Series:
        if not (isinstance(by, str) and by == "entries"):
            raise ValueError(f"holdout_by must be 'entries' for PARAFAC2, got {by!r}")
        rng, training = np.random.default_rng(seed), []
        self._hidden: list[tuple[np.ndarray, np.ndarray]] = []
        for matrix in _dense(self._given):
            observed = ~np.isnan(matrix)
            flags = observed & (rng.random(matrix.shape) < share)
            flags[(flags == observed).all(axis=1)] = False  # nothing could predict a whole row
            self._hidden.append((flags, matrix[flags].astype(np.float64)))
            training.append(np.where(flags, np.nan, matrix))
        if not any(values.any() for _, values in self._hidden):
            raise ValueError(
                f"holdout={share} hides no nonzero entry of these slices; raise it, or pass 0 to "
                "go without held-out errors"
            )
        return replace(whole, tensor=replace(self._given, matrices=training))

    def errors(self, results: list[Any], trained: list[Any]) -> Errors:
        if not trained:
            # A component has a free profile for every row, as in a model of the stacked matrix.
            shape = sum(self._given.lengths), self._given.columns
            errors = np.array([result.relative_error for result in results])
            ranks = np.array([result.rank for result in results])
            return Errors(discounted(errors, ranks, shape, shape[0] * shape[1]))
        values = np.concatenate([own for _, own in self._hidden])
        unit = np.abs(values).max()
        errors = np.array([np.linalg.norm((self._predicted(m) - values) / unit) for m in trained])
        errors /= np.linalg.norm(values / unit)
        return Errors(errors, len(values), errors)

    def result(self, record: Record, samples: np.ndarray | None = None) -> Parafac2Result:
        return result_of(record, Parafac2Result)

    def _predicted(self, model: Parafac2Result) -> np.ndarray:
        pairs = zip(model.to_slices(), self._hidden, strict=True)
        return np.concatenate([matrix[flags] for matrix, (flags, _) in pairs])


STUDY = SliceStudy


def _dense(given: GivenSlices) -> list[np.ndarray]:
    size = sum(given.lengths) * given.columns
    if size > _MOST_HIDDEN_FROM and any(map(is_sparse, given.matrices)):
        raise ValueError(
            f"holdout hides zeros too, for which sparse slices of {size:,} entries are too large; "
            "pass holdout=0 to go without held-out errors"
        )
    return [matrix.toarray() if is_sparse(matrix) else matrix for matrix in given.matrices]
