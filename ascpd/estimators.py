"""CP as a scikit-learn transformer. It needs the "sklearn" extra."""

import math
from typing import Any

import numpy as np

from ascpd._data.alignment import aligned, is_data_array, named_modes, with_nan_holes
from ascpd._decompose import decompose
from ascpd._model import reconstruct
from ascpd._util.checks import whole_number
from ascpd._util.extras import require
from ascpd.constraints._argument import constraints_by_mode
from ascpd.diagnostics import explained_variance

require("sklearn", "sklearn", "ascpd.estimators")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_array, check_is_fitted, validate_data  # noqa: E402

__all__ = ["CP"]

_FLOATS = [np.float64, np.float32]


class CP(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Learn components from samples along the first mode, and turn samples into their scores.

    `X` has the shape (samples, ...), and NaN where it is missing. The scores include the weights,
    so they are in the units of the data, as those of scikit-learn's PCA are.

    Parameters
    ----------
    rank
        The number of components.
    sample_shape
        The shape of one sample, if an earlier step of a pipeline hands them on as flat rows.
    constraint, n_starts, max_iter, tol, random_state, n_threads
        As in `ascpd.decompose`. The first mode's constraint also holds for new samples.

    Attributes
    ----------
    result_
        The fitted `ascpd.CPResult`.
    n_iter_
        The number of iterations of the fit.
    """

    def __init__(
        self,
        rank: int = 2,
        *,
        sample_shape: tuple[int, ...] | None = None,
        constraint: Any = None,
        n_starts: int = 1,
        max_iter: int | None = None,
        tol: float | None = None,
        random_state: Any = None,
        n_threads: int | None = None,
    ) -> None:
        self.rank = rank
        self.sample_shape = sample_shape
        self.constraint = constraint
        self.n_starts = n_starts
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_threads = n_threads

    def fit(self, X: Any, y: Any = None) -> "CP":
        """Fit the model to the samples `X`; `y` is ignored."""
        options = self.get_params(deep=False)
        del options["sample_shape"]
        if isinstance(self.random_state, np.random.RandomState):
            options["random_state"] = int(self.random_state.randint(2**31 - 1))
        self.result_ = decompose(self._tensor(X, reset=True), **options)
        self.n_iter_ = self.result_.n_iter
        self._n_features_out = self.result_.rank
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return the (samples, rank) scores that describe `X` best with the fitted components."""
        check_is_fitted(self)
        return self._scores(self._tensor(X, reset=False))

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Return the samples that the scores `X` stand for: flat rows if `sample_shape` is set."""
        check_is_fitted(self)
        scores, rank = check_array(X, dtype=_FLOATS), self.result_.rank
        if scores.shape[1] != rank:
            raise ValueError(f"X must have {rank} scores a sample, got shape {scores.shape}")
        samples = reconstruct.dense(
            np.ones(rank, scores.dtype), [scores, *self.result_.factors[1:]]
        )
        return samples if self.sample_shape is None else samples.reshape(len(samples), -1)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the share of the sum of squares of `X` that its scores explain."""
        check_is_fitted(self)
        tensor = self._tensor(X, reset=False)
        return explained_variance(tensor, [self._scores(tensor), *self.result_.factors[1:]])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _scores(self, tensor: Any) -> np.ndarray:
        # A Custom constraint is not recorded in the result.
        constraint = constraints_by_mode(self.constraint, tensor.ndim, self.result_.dims)[0]
        scores = self.result_.project(tensor, constraint=constraint, n_threads=self.n_threads)
        return (scores * self.result_.weights).astype(tensor.dtype)

    def _tensor(self, X: Any, reset: bool) -> Any:
        """`X` as checked floats of the samples' own shape. A DataArray keeps its labels."""
        if not reset and is_data_array(X) and named_modes(self.result_):
            X = aligned(self.result_, X, "X", free_mode=0)
        elif np.ma.isMaskedArray(X):
            X = with_nan_holes(X, None, "X")
        checks = {"allow_nd": True, "dtype": _FLOATS, "ensure_all_finite": "allow-nan"}
        values = validate_data(self, X, reset=reset, **checks)
        if self.sample_shape is not None:
            if not np.iterable(self.sample_shape):
                raise TypeError(f"sample_shape must be a tuple, got {self.sample_shape!r}")
            shape = tuple(whole_number(n, "each of sample_shape", 1) for n in self.sample_shape)
            if values.shape[1:] not in (shape, (math.prod(shape),)):
                raise ValueError(
                    f"X must have samples of sample_shape {shape} or flat rows of "
                    f"{math.prod(shape)}, got shape {values.shape}"
                )
            values = values.reshape(len(values), *shape)
        if not reset and values.shape[1:] != self.result_.shape[1:]:
            raise ValueError(
                f"X must have samples of shape {self.result_.shape[1:]}, got {values.shape[1:]}"
            )
        return X.copy(data=values) if is_data_array(X) and X.shape == values.shape else values
