"""CP as a scikit-learn transformer. It needs the "sklearn" extra."""

import math
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ascpd._decompose import decompose
from ascpd._inputs import tables
from ascpd._inputs.alignment import Pairing, with_nan_holes
from ascpd._inputs.matching import Mode, Modes, modes_of, paired_modes
from ascpd._io.readers.tensor import LoadedTensor, in_memory
from ascpd._io.tables import frames
from ascpd._io.tables.frames import is_data_array, is_frame
from ascpd._model import link, reconstruct
from ascpd._model.sparse import SparseTensor
from ascpd._util.checks import real_array, whole_number
from ascpd._util.extras import require
from ascpd.constraints._argument import constraints_by_mode
from ascpd.diagnostics import explained_variance
from ascpd.diagnostics._deviance import Deviance
from ascpd.losses import Loss

require("sklearn", "sklearn", "ascpd.estimators")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.validation import check_array, check_is_fitted, validate_data  # noqa: E402

__all__ = ["CP"]

_FLOATS = [np.float64, np.float32]


class CP(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Learn components from samples along the first mode, and turn samples into their scores.

    `X` has the shape (samples, ...), and NaN where it is missing. The scores include the weights,
    so they are in the units of the data, as those of scikit-learn's PCA are; under the
    Bernoulli loss they are in log-odds. The methods that take `X` also take `entry_weights`, as
    `ascpd.decompose` does. Cross-validation splits them with the samples if they have a row for
    each sample. `X` may be what `ascpd.load` or `ascpd.from_table` returns, and labelled samples
    are matched to the fitted ones by their labels.

    Parameters
    ----------
    rank
        The number of components.
    sample_shape
        The shape of one sample, if an earlier step of a pipeline hands them on as flat rows.
    loss, constraint, n_starts, max_iter, tol, random_state, n_threads
        As in `ascpd.decompose`. The first mode's constraint also holds for new samples. With
        ``random_state=None``, the seed is drawn from NumPy's global state.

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
        loss: str | Loss = "squared",
        constraint: Any = None,
        n_starts: int = 1,
        max_iter: int | None = None,
        tol: float | None = None,
        random_state: Any = None,
        n_threads: int | None = None,
    ) -> None:
        self.rank = rank
        self.sample_shape = sample_shape
        self.loss = loss
        self.constraint = constraint
        self.n_starts = n_starts
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_threads = n_threads

    def fit(self, X: Any, y: Any = None, *, entry_weights: Any = None) -> "CP":
        """Fit the model to the samples `X`; `y` is ignored."""
        options = self.get_params(deep=False)
        del options["sample_shape"]
        if self.random_state is None or isinstance(self.random_state, np.random.RandomState):
            options["random_state"] = int(check_random_state(self.random_state).randint(2**31 - 1))
        tensor, weights = self._inputs(X, entry_weights, reset=True)
        self.result_ = decompose(tensor, entry_weights=weights, **options)
        self.n_iter_ = self.result_.n_iter
        self._n_features_out = self.result_.rank
        return self

    def fit_transform(self, X: Any, y: Any = None, *, entry_weights: Any = None) -> np.ndarray:
        """Fit the model to the samples `X`, and return their scores; `y` is ignored."""
        return self.fit(X, entry_weights=entry_weights).transform(X, entry_weights=entry_weights)

    def transform(self, X: Any, *, entry_weights: Any = None) -> np.ndarray:
        """Return the (samples, rank) scores that describe `X` best with the fitted components."""
        check_is_fitted(self)
        return self._scores(*self._inputs(X, entry_weights, reset=False))

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Return the expected samples for the scores `X`: flat rows if `sample_shape` is set."""
        check_is_fitted(self)
        scores, rank = check_array(X, dtype=_FLOATS), self.result_.rank
        if scores.shape[1] != rank:
            raise ValueError(f"X must have {rank} scores a sample, got shape {scores.shape}")
        samples = reconstruct.dense(
            np.ones(rank, scores.dtype), [scores, *self.result_.factors[1:]]
        )
        samples = self.result_.loss._mean(samples)
        return samples if self.sample_shape is None else samples.reshape(len(samples), -1)

    def score(self, X: Any, y: Any = None, *, entry_weights: Any = None) -> float:
        """Return the share of the sum of squares of `X` that its scores explain.

        With weights or another loss, it is the share that they remove of the loss of a model that
        knows nothing: zero, or for Poisson and Bernoulli the mean of `X`.
        """
        check_is_fitted(self)
        tensor, weights = self._inputs(X, entry_weights, reset=False)
        model = [self._scores(tensor, weights), *self.result_.factors[1:]]
        if weights is None and link.is_plain(self.result_):
            return explained_variance(tensor, model)
        deviance = Deviance(tensor, None, weights, self.result_.loss, None)
        if not deviance.baseline > 0:
            raise ValueError("X must vary where it is observed, or there is nothing to explain")
        return 1 - deviance.of(model) / deviance.baseline

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _scores(self, tensor: Any, weights: np.ndarray | None) -> np.ndarray:
        # A Custom constraint is not recorded in the result.
        constraint = constraints_by_mode(self.constraint, tensor.ndim, self.result_.dims)[0]
        scores = self.result_.project(
            tensor, entry_weights=weights, constraint=constraint, n_threads=self.n_threads
        )
        dtype = np.float32 if tensor.dtype == np.float32 else np.float64
        return (scores * self.result_.weights).astype(dtype)

    def _inputs(self, X: Any, weights: Any, reset: bool) -> tuple[Any, np.ndarray | None]:
        """The samples and their weights, checked, and in the order of the fitted ones."""
        if not (is_frame(X) or issparse(X)):
            X = tables.opened(X, "X")
        modes = modes_of(X)
        if reset:  # as plain tuples, so that a pickle names no private class
            self._modes = list(map(tuple, modes))
        if modes:
            labelled = in_memory(frames.labelled(X, "X"), "frame") if is_frame(X) else X
            fitted = () if reset else self._fitted_modes()
            pairing = Pairing(fitted if len(fitted) == len(modes) else (), labelled, "X", 0)
            if weights is not None and _has_modes_of(weights, modes):
                weights = pairing.beside_tensor(weights, "entry_weights")
            if (arranged := pairing.tensor()) is not labelled:
                X = self._with_fitted_columns(arranged) if is_frame(X) else arranged
        if isinstance(X, LoadedTensor | SparseTensor) and self.sample_shape is None:
            validate_data(self, X, reset=reset, skip_check_array=True)
            self._check_shape(X.shape, reset)
        else:
            X = self._array(X, reset)
        return X, _shaped_like(weights, X)

    def _with_fitted_columns(self, rows: Any) -> Any:
        """scikit-learn warns if the names that it saw in the fit are gone."""
        if not hasattr(self, "feature_names_in_"):
            return np.asarray(rows)
        pandas = require("pandas", "interop", "A frame with its columns in another order")
        return pandas.DataFrame(np.asarray(rows), columns=self.feature_names_in_)

    def _fitted_modes(self) -> Modes:
        """Those of the fitted `X`. Earlier versions kept them only in the result."""
        kept = getattr(self, "_modes", None)
        return modes_of(self.result_) if kept is None else tuple(Mode(*mode) for mode in kept)

    def _array(self, X: Any, reset: bool) -> Any:
        """`X` as checked floats of the samples' own shape. A DataArray keeps its labels."""
        if np.ma.isMaskedArray(X):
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
        self._check_shape(values.shape, reset)
        return X.copy(data=values) if is_data_array(X) and X.shape == values.shape else values

    def _check_shape(self, shape: tuple[int, ...], reset: bool) -> None:
        if not reset and shape[1:] != self.result_.shape[1:]:
            raise ValueError(
                f"X must have samples of shape {self.result_.shape[1:]}, got {shape[1:]}"
            )


def _has_modes_of(weights: Any, modes: Modes) -> bool:
    """Not so where only one of the weights and `X` holds flat rows."""
    own = modes_of(weights)
    return len(paired_modes(own, modes)) == len(own) if own else np.ndim(weights) == len(modes)


def _shaped_like(given: Any, tensor: Any) -> np.ndarray | None:
    """Weights, which may be flat rows or one a sample, with the tensor's modes."""
    if given is None:
        return None
    weights = real_array(given, "entry_weights")
    if weights.ndim == 2 < tensor.ndim:
        is_full = weights.shape[1] == math.prod(tensor.shape[1:])
        if is_full or weights.shape[1] == 1:
            shape = tensor.shape[1:] if is_full else (1,) * (tensor.ndim - 1)
            return weights.reshape(len(weights), *shape)
    return weights
