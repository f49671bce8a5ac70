"""What a reader of a report should be warned of."""

from collections.abc import Iterator, Sequence

import numpy as np

from ascpd._data.opening import Opened
from ascpd._model import similarity
from ascpd._model.index_names import index_names
from ascpd._model.labels import mode_name
from ascpd._result import CPResult
from ascpd.diagnostics._residuals import Residuals
from ascpd.diagnostics._slices import EXACT, doubt_of_limits
from ascpd.diagnostics._suggestion import STABLE
from ascpd.plot import _canvas

# Errors that differ by less than this share are the same for a reader.
_SAME_ERROR = 0.01
_LISTED = 10


def of_model(result: CPResult) -> Iterator[str]:
    """The warnings that need no tensor."""
    if not result.converged:
        yield f"The fit was stopped by {result.stop_reason} before it converged."
    for first, second, cosine in similarity.opposed_pairs(*result):
        yield (
            f"Components {first} and {second} are large and nearly cancel (cosine {cosine:.3f}), "
            "so neither can be interpreted. Try a lower rank or a constraint."
        )
    if (dead := np.flatnonzero(_canvas.component_norms(*result) == 0)).size:
        yield f"These components are zero, so the rank is too high: {_listed(dead.tolist())}."
    if any(
        error <= result.relative_error * (1 + _SAME_ERROR) + EXACT and agreement < STABLE
        for error, agreement in zip(result.start_errors, result.start_agreement, strict=True)
    ):
        yield (
            "Another start fits about as well with different components, so the data do not "
            "determine them. Try a lower rank or a constraint."
        )


def of_tensor(result: CPResult, data: Opened, residuals: Sequence[Residuals]) -> Iterator[str]:
    """The warnings that come from each mode's residuals."""
    error = data.relative(residuals[0].squares.sum())
    if abs(error - result.relative_error) > _SAME_ERROR * result.relative_error + EXACT:
        yield (
            f"The relative error on this tensor is {error:.4g}, but the fit recorded "
            f"{result.relative_error:.4g}. Was the tensor masked and scaled as for the fit?"
        )
    if doubt := doubt_of_limits(result):
        yield f"{doubt[0].upper()}{doubt[1:]}."
    for mode, along in enumerate(residuals):
        if (empty := np.flatnonzero(along.counts == 0)).size:
            names = index_names(result, mode, len(along.counts))
            yield (
                f"Nothing is observed along {mode_name(result, mode)} at "
                f"{_listed([names[index] for index in empty])}, so the factor means nothing there."
            )


def _listed(items: Sequence[object]) -> str:
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + more
