"""The fitted model that `decompose` returns."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ascpd._apply import filling, outliers, projection, table_prediction
from ascpd._io import saving
from ascpd._io.archive import read_archive, record_from
from ascpd._io.tables.spelling import Spelling
from ascpd._model import conversions, doubts, kinds, link, prediction
from ascpd._model.labels import mode_name, mode_number
from ascpd._model.record import Iteration, Record
from ascpd._util.checks import flag

__all__ = ["CPResult", "Iteration", "as_result", "load_result"]

Result = TypeVar("Result", bound=Record)


class CPResult(Record):
    """A CP model and the record of its fit. It unpacks as ``weights, factors = result``.

    Attributes
    ----------
    weights, factors
        The weight of each component, and a (length, rank) matrix for each mode. Under the Bernoulli
        loss, the components add up to the log-odds, beyond those of any ``loss.base_rate``.
    relative_error
        ‖X − X̂‖ / ‖X‖ over the observed entries, where X̂ is `to_tensor()`. It takes no account
        of the sizes of `entry_weights`.
    loss
        The `ascpd.losses` object that was minimized. Huber's has the threshold that was used.
    objective
        The loss, summed over the observed entries with their weights, plus the penalties but not
        the shrinkage. It is None in a result that version 0.1 saved.
    estimated
        Whether `objective` and `relative_error` are estimates: after Ctrl-C, or where a loss
        could only sample the zeros of a huge sparse tensor.
    history
        A named tuple (iteration, time, relative_error, estimated) for each iteration. Each also has
        the attribute `objective`.
    converged, stop_reason
        Whether "tol" or "target_error" ended the fit; the other reasons are "max_iter",
        "max_time", "callback" and "interrupted".
    settings
        The rank, method, constraints, stopping rules, seed and thread count.
    dims, coords
        The modes' names, and an array of labels or None for each mode. Each is None if the tensor
        had none.
    start_errors, start_agreement
        For each start, its relative error and its factor match score with the best. Under the
        default method, all but the best are measured unfinished.
    doubts
        Every reason that the fit found to doubt the model, as a tuple of sentences. Each was also
        given as a warning, and is saved with the model. A sound model has none.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "doubts" not in state:
            self.doubts = doubts.of_old_result(self)

    def __repr__(self) -> str:
        own = f"shape={self.shape}"
        if not link.is_plain(self):
            own += f", loss={self.loss._name!r}"
            if self.objective is not None:
                own += f", objective={self.objective:.6g}" + ", estimated=True" * self.estimated
        return self._repr(own)

    def to_tensor(self, *, labelled: bool = False) -> Any:
        """Build the model's dense tensor, using little memory beyond it.

        It holds the expected values of the data: rates under the Poisson loss, and probabilities
        under the Bernoulli loss. With `labelled`, it is an xarray ``DataArray`` with the model's
        names and labels.
        """
        if flag(labelled, "labelled"):
            return conversions.data_array(self)
        return link.expected_tensor(self)

    def predict(self, /, *indices: Any, **named: Any) -> Any:
        """Return ``to_tensor()[indices]``, computing only the entries asked for.

        Indices are NumPy's: integers, slices, ``...``, and integer or boolean arrays. Keywords
        index modes by name, and modes left out are taken whole::

            result.predict(3, 0, 7)           # one entry
            result.predict(rows, cols, bands) # one entry for each triple
            result.predict(..., 7)            # one slice, as is result.predict(band=7)

        A keyword is a position too, and warns if the mode is labelled with other integers.
        `predict_table` goes by labels.
        """
        return prediction.predict(self, indices, named)

    def predict_table(
        self,
        table: Any,
        *,
        unknown: str = "error",
        sheet: str | None = None,
        decimal: str | None = None,
        dayfirst: bool | None = None,
        encoding: str | None = None,
    ) -> Any:
        """Return an array with the expected value for each row of a long table, found by label.

        Parameters
        ----------
        table
            A pandas, Polars or Arrow table, or a file's path, with a column named after each mode.
            A mode without labels takes positions from 0.
        unknown
            Whether a row with a label that the model lacks is an "error", or gets NaN ("missing").
        sheet, decimal, dayfirst, encoding
            As in `ascpd.from_table`.
        """
        spelling = Spelling(None, decimal, dayfirst, encoding)
        return table_prediction.predict_table(self, table, unknown, sheet, spelling)

    def fill(self, tensor: Any, mask: Any = None) -> Any:
        """Return a copy of `tensor` whose missing entries hold those of `to_tensor()`.

        An entry is missing if it is NaN, masked, or false in `mask`. A DataArray comes back as a
        DataArray with its labels, and anything else as a plain array: float32 if it was, else
        float64.
        """
        return filling.fill(self, tensor, mask)

    def outliers(self, tensor: Any, mask: Any = None) -> Any:
        """Return flags that are true where `tensor` has an outlier, for a fit with Huber's loss.

        An outlier is an observed entry whose residual exceeds three times ``loss.threshold``.
        With the default threshold, that is about four standard deviations of the noise.

        The flags have the tensor's shape, and a DataArray's have its labels. A `SparseTensor` gets
        one for each listed entry, in the order of its `values`. Missing entries are as in `fill`.
        Other losses have no threshold, and raise ValueError.
        """
        return outliers.outliers(self, tensor, mask)

    def project(
        self,
        samples: Any,
        mode: int | str = 0,
        *,
        mask: Any = None,
        entry_weights: Any = None,
        constraint: Any = "fitted",
        labelled: bool = False,
        **options: Any,
    ) -> Any:
        """Return the scores of new samples: their rows of ``factors[mode]``, on its scale.

        They minimize the model's own `loss`, with the threshold that a Huber fit used.

        Parameters
        ----------
        samples
            A tensor of the model's shape except along `mode`, which gives (n_samples, rank)
            scores; or one sample without that mode, which gives (rank,). Labelled samples are
            matched by their labels, and may lack some.
        mode
            The number or name of the mode along which the samples lie. The other modes stay fixed.
        mask
            True where `samples` is observed. NaN and masked entries are missing too.
        entry_weights
            Weights on the entries of `samples`, broadcast and matched by name as `mask` is. A
            result does not keep those of its fit.
        constraint
            The constraint on the scores: by default, the one that `mode` was fitted with. With
            None, the scores are constrained only as far as the loss requires. A constraint on whole
            columns acts on the new samples together.
        labelled
            Return a pandas ``DataFrame`` with a row for each sample, indexed by their labels.
        **options
            Passed to `ascpd.decompose`, such as `tol`, `max_iter`, `n_threads`, or another `loss`.
        """
        labelled, mode = flag(labelled, "labelled"), mode_number(mode, self.dims, len(self.factors))
        scores, labels = projection.project(
            self, samples, mode, mask, entry_weights, constraint, options
        )
        return conversions.frame(scores, labels, mode_name(self, mode)) if labelled else scores

    def to_tensorly(self) -> Any:
        """Return a copy as a TensorLy ``CPTensor``, in TensorLy's current backend.

        A ``CPTensor`` does not record the loss, so a Bernoulli model, which describes the log-odds,
        gives a warning.
        """
        return conversions.to_tensorly(self)

    def cp_copy(self) -> Any:
        """Do what `to_tensorly` does, under the name that TensorLy's own functions call."""
        return self.to_tensorly()

    def to_pyttb(self) -> Any:
        """Return a float64 copy as a pyttb ``ktensor``. It warns as `to_tensorly` does."""
        return conversions.to_pyttb(self)

    def to_pandas(self, mode: int | str | None = None) -> Any:
        """Return a copy of one mode's factor, as a DataFrame indexed by the labels.

        Without `mode`, return (weights, a DataFrame for each mode): TLViz's labelled form.
        """
        if mode is None:
            return conversions.to_pandas(self)
        return conversions.factor_frame(self, mode_number(mode, self.dims, len(self.factors)))

    def to_xarray(self) -> Any:
        """Return a copy as an xarray ``Dataset`` of ``weights``, ``factor_0``, ``factor_1``...

        Its attributes include the `loss`, Huber's `threshold` and the `objective`.
        """
        return conversions.to_xarray(self)

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the result atomically, in the format of `path`'s extension; return the files.

        ``.npz`` keeps everything, for `ascpd.load_result`. ``.mat`` is for MATLAB, ``.ktensor``
        (or ``.tns``, ``.txt``) is Tensor Toolbox text, and ``model.csv`` writes
        ``model_weights.csv``, ``model_factor_0.csv`` and so on.

        Any doubts, and a loss other than least squares, are named in the text's last lines, and in
        columns of the table of weights. The ``.npz`` of such a loss has format version 2, which
        ascpd 0.1 refuses to read.
        """
        return saving.save(self, path)


def load_result(path: str | os.PathLike[str]) -> Any:
    """Read the result that ``result.save("model.npz")`` wrote, of any kind. Nothing is unpickled.

    Raises ValueError if the file is damaged, is of another kind, or has a newer format.
    """
    return read_archive(path, _from_archive)


def _from_archive(kind: str, arrays: Mapping[str, np.ndarray]) -> Any:
    if kind == kinds.CP:
        return CPResult(**vars(record_from(arrays)))
    return kinds.pieces(kind, "_{}_result").from_archive(arrays)


def as_result(fit: Callable[[], Record]) -> CPResult:
    """Run a fit of a CP model."""
    return run_for(fit, CPResult)


def run_for(fit: Callable[[], Record], result_type: type[Result]) -> Result:
    """Run a fit. Its record becomes a result, also the one that Ctrl-C leaves."""
    try:
        record = fit()
    except KeyboardInterrupt as interrupt:
        if isinstance(best := vars(interrupt).get("result"), Record):
            best.doubts = best.doubts or (doubts.unsettled(best), *doubts.of_components(best))
            vars(interrupt)["result"] = result_of(best, result_type)
        raise
    doubts.warn_of(record.doubts)
    return result_of(record, result_type)


def result_of(record: Record, result_type: type[Result]) -> Result:
    """The doubts become plain text, so that a pickle names no private class."""
    return result_type(**{**vars(record), "doubts": tuple(map(str, record.doubts))})
