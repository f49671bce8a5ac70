"""The fitted model that `decompose` returns."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ascpd._data import filling, tables
from ascpd._data.sample_labels import sample_labels
from ascpd._fit import projection
from ascpd._io import saving
from ascpd._io.archive import read_archive
from ascpd._model import conversions, prediction, reconstruct
from ascpd._model.labels import mode_name, mode_number
from ascpd._model.record import Iteration, Record
from ascpd._util.checks import flag

__all__ = ["CPResult", "Iteration", "as_result", "load_result"]


class CPResult(Record):
    """A CP model and the record of its fit. It unpacks as ``weights, factors = result``.

    Attributes
    ----------
    weights, factors
        The weight of each component, and one (length, rank) matrix a mode.
    relative_error
        ‖X − X̂‖ / ‖X‖ over the observed entries.
    history
        One (iteration, time, relative_error, estimated) named tuple an iteration.
    converged, stop_reason
        Whether "tol" or "target_error" ended the fit; the other reasons are "max_iter",
        "max_time", "callback" and "interrupted".
    settings
        The rank, method, constraints, stopping rules, seed and thread count.
    dims, coords
        The modes' names, and an array of labels or None for each mode; None without any.
    start_errors, start_agreement
        For each start, its relative error and its factor match score with the best.
    """

    def __repr__(self) -> str:
        return (
            f"CPResult(rank={self.rank}, shape={self.shape}, "
            f"relative_error={self.relative_error:.4g}, n_iter={self.n_iter}, "
            f"stop_reason={self.stop_reason!r})"
        )

    def to_tensor(self, *, labelled: bool = False) -> Any:
        """Build the model's dense tensor, using little memory beyond it.

        With `labelled`, it is an xarray ``DataArray`` with the model's names and labels.
        """
        if flag(labelled, "labelled"):
            return conversions.data_array(self)
        return reconstruct.dense(self.weights, self.factors)

    def predict(self, /, *indices: Any, **named: Any) -> Any:
        """Return ``to_tensor()[indices]``, computing only the entries asked for.

        Indices are NumPy's: integers, slices, ``...``, and integer or boolean arrays. Keywords
        index modes by name, and modes left out are taken whole::

            result.predict(3, 0, 7)           # one entry
            result.predict(rows, cols, bands) # one entry for each triple
            result.predict(..., 7)            # one slice, as is result.predict(band=7)
        """
        return prediction.predict(self, indices, named)

    def fill(self, tensor: Any, mask: Any = None) -> Any:
        """Return a copy of `tensor` whose missing entries hold the model's values.

        An entry is missing if it is NaN, masked, or false in `mask`. A DataArray comes back as a
        DataArray with its labels, and anything else as a plain array: float32 if it was, else
        float64.
        """
        return filling.fill(self, tensor, mask)

    def project(
        self,
        samples: Any,
        mode: int | str = 0,
        *,
        mask: Any = None,
        constraint: Any = "fitted",
        labelled: bool = False,
        **options: Any,
    ) -> Any:
        """Return the scores of new samples: their rows of ``factors[mode]``, on its scale.

        Parameters
        ----------
        samples
            A tensor of the model's shape except along `mode`, which gives (n_samples, rank)
            scores; or one sample without that mode, which gives (rank,).
        mode
            The number or name of the mode that counts samples. The others stay fixed.
        mask
            True where `samples` is observed. NaN and masked entries are missing too.
        constraint
            The constraint on the scores: by default the one `mode` was fitted with, or None for
            least squares. A constraint on whole columns acts on the new samples together.
        labelled
            Return a pandas ``DataFrame`` with a row for each sample, indexed by their labels.
        **options
            Passed to `ascpd.decompose`, such as `tol`, `max_iter` and `n_threads`.
        """
        if not flag(labelled, "labelled"):
            return projection.project(self, samples, mode, mask, constraint, options)
        samples = tables.opened(samples, "samples")  # files are read once
        mode = mode_number(mode, self.dims, len(self.factors))
        scores = projection.project(self, samples, mode, mask, constraint, options)
        return conversions.frame(scores, sample_labels(self, samples, mode), mode_name(self, mode))

    def to_tensorly(self) -> Any:
        """Return a copy as a TensorLy ``CPTensor``, in TensorLy's current backend."""
        return conversions.to_tensorly(self)

    def cp_copy(self) -> Any:
        """Do what `to_tensorly` does, under the name that TensorLy's own functions call."""
        return self.to_tensorly()

    def to_pyttb(self) -> Any:
        """Return a float64 copy as a pyttb ``ktensor``."""
        return conversions.to_pyttb(self)

    def to_pandas(self, mode: int | str | None = None) -> Any:
        """Return a copy of one mode's factor, as a DataFrame indexed by the labels.

        Without `mode`, return (weights, a DataFrame for each mode): TLViz's labelled form.
        """
        if mode is None:
            return conversions.to_pandas(self)
        return conversions.factor_frame(self, mode_number(mode, self.dims, len(self.factors)))

    def to_xarray(self) -> Any:
        """Return a copy as an xarray ``Dataset`` of ``weights``, ``factor_0``, ``factor_1``..."""
        return conversions.to_xarray(self)

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the result atomically, in the format of `path`'s extension; return the files.

        ``.npz`` keeps everything, for `ascpd.load_result`. ``.mat`` is for MATLAB, ``.ktensor``
        (or ``.tns``, ``.txt``) is Tensor Toolbox text, and ``model.csv`` writes
        ``model_weights.csv``, ``model_factor_0.csv`` and so on.
        """
        return saving.save(self, path)


def load_result(path: str | os.PathLike[str]) -> CPResult:
    """Read the result that ``result.save("model.npz")`` wrote. Nothing is unpickled.

    Raises ValueError if the file is damaged, is of another kind, or has a newer format.
    """
    return CPResult(**vars(read_archive(path)))


def as_result(fit: Callable[[], Record]) -> CPResult:
    """Run a fit. Its record becomes a result, also the one that Ctrl-C leaves."""
    try:
        return CPResult(**vars(fit()))
    except KeyboardInterrupt as interrupt:
        if isinstance(record := vars(interrupt).get("result"), Record):
            vars(interrupt)["result"] = CPResult(**vars(record))
        raise
