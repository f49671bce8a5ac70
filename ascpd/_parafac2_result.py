"""The fitted model that `parafac2` returns."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ascpd._apply import slice_projection
from ascpd._fit.parafac2 import mode_of
from ascpd._inputs.slices import ROLES, interpret_slices, is_one_slice
from ascpd._io import slice_files
from ascpd._model import conversions, evolving
from ascpd._model.record import Record
from ascpd._result import CPResult, run_for
from ascpd._util.checks import flag
from ascpd._util.extras import require


class Parafac2Result(Record):
    """A PARAFAC2 model and the record of its fit.

    It unpacks as ``weights, (scores, evolving, shared) = result``, and slice k is modelled as
    ``evolving[k] * weights * scores[k] @ shared.T``. The attributes that describe the fit, such as
    `relative_error`, `history` and `doubts`, are those of `CPResult`.

    Attributes
    ----------
    weights, factors
        The weight of each component, and the three factors. `scores` has a row for each slice and
        `shared` one for each column, and `evolving` is a list with a matrix for each slice. Their
        columns have norm 1, unless a constraint or a penalty sets their scale.
    dims, coords
        The modes' names, and their labels or None. Those of the evolving mode are a list, with an
        array or None for each slice.
    shape
        The number of slices, the rows of the longest, and the number of columns.
    """

    _kind = "parafac2"
    factors: list[Any]

    @property  # type: ignore[misc]
    def shape(self) -> tuple[int, ...]:
        """The number of slices, the rows of the longest, and the number of columns."""
        scores, profiles, shared = self.factors
        return len(scores), max(map(len, profiles)), len(shared)

    def __repr__(self) -> str:
        return self._repr(f"shape={self.shape}")

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name in vars(CPResult):
            raise AttributeError(
                f"{name} is not available for PARAFAC2 models; to_slices() gives their values"
            )
        raise AttributeError(f"'Parafac2Result' object has no attribute {name!r}")

    def to_slices(self) -> list[np.ndarray]:
        """Build the model of each slice, as a dense matrix."""
        scores, profiles, shared = self.factors
        return [
            b * (self.weights * row) @ shared.T for b, row in zip(profiles, scores, strict=True)
        ]

    def project(
        self,
        slices: Any,
        *,
        mask: Any = None,
        constraint: Any = "fitted",
        labelled: bool = False,
        return_evolving: bool = False,
        **options: Any,
    ) -> Any:
        """Return the scores of new slices, on the scale of the model's own.

        Each new slice gets its own evolving factor, with the model's cross-product and constraint.

        Parameters
        ----------
        slices
            Anything that `ascpd.parafac2` takes, which gives (n_slices, rank) scores, or one
            matrix, which gives (rank,). Labelled columns are matched by label, and may lack some.
        mask
            True where they are observed. NaN and masked entries are missing too.
        constraint
            The constraint on the scores: by default, the one that they were fitted with.
        labelled
            Return the scores as a pandas ``DataFrame``, indexed by the slices' labels.
        return_evolving
            Return ``(scores, evolving)``, with the new slices' evolving factors.
        **options
            Passed to `ascpd.parafac2`, such as `tol`, `max_iter` or `n_threads`.
        """
        labelled, both = flag(labelled, "labelled"), flag(return_evolving, "return_evolving")
        if is_one := is_one_slice(slices):
            slices, mask = [slices], None if mask is None else [mask]
        given = interpret_slices(slices, mask)
        scores, profiles = slice_projection.project(self, given, constraint, options)
        if labelled:
            scores = conversions.frame(scores, given.labels, self._dims[0])
        elif is_one:
            scores = scores[0]
        return (scores, profiles[0] if is_one else profiles) if both else scores

    def to_pandas(self, mode: int | str | None = None) -> Any:
        """Return a copy of one mode's factor, as a DataFrame indexed by the labels.

        The evolving mode's is indexed by slice and row. Without `mode`, return (weights, a
        DataFrame for each mode).
        """
        if mode is None:
            return self.weights.copy(), [self.to_pandas(each) for each in range(len(ROLES))]
        if (mode := mode_of(mode, self._dims, "mode")) != 1:
            return conversions.factor_frame(self._comparable(), mode // 2)
        pandas = require("pandas", "interop", "A labelled factor")
        index = pandas.MultiIndex.from_arrays(evolving.stacked_labels(self), names=self._dims[:2])
        return pandas.DataFrame(np.concatenate(self.factors[1]), index)

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the result atomically, in the format of `path`'s extension; return the files.

        ``.npz`` keeps everything, for `ascpd.load_result`. In a ``.mat`` file the evolving factors
        are a cell array. ``model.csv`` writes ``model_weights.csv`` and a table for each factor, of
        which ``model_factor_1.csv`` has a row for each row of each slice.
        """
        return slice_files.save(self, path)

    @property
    def _dims(self) -> tuple[str, ...]:
        return self.dims or ROLES

    def _comparable(self) -> Record:
        """The scores and the shared factor: halves of the slices have no profile in common."""
        ends = {"factors": self.factors[::2], "dims": self._dims[::2]}
        return Record(**{**vars(self), **ends, "coords": self.coords and self.coords[::2]})

    def _facts(self) -> list[tuple[str, object]]:
        lengths = sorted({len(profile) for profile in self.factors[1]})
        return [("rows in a slice", f"{lengths[0]} to {lengths[-1]}")] * (len(lengths) > 1)


def from_archive(arrays: Mapping[str, np.ndarray]) -> Parafac2Result:
    """For `load_result`."""
    return Parafac2Result(**vars(slice_files.record_from(arrays)))


def as_result(fit: Callable[[], Record]) -> Parafac2Result:
    """Run a fit of a PARAFAC2 model."""
    return run_for(fit, Parafac2Result)
