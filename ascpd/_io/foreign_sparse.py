"""The sparse arrays of other libraries, as a SparseTensor. None of those is imported."""

from typing import Any

import numpy as np

from ascpd._model.sparse import SparseTensor


def converted(given: Any, name: str) -> Any:
    """An array of SciPy or pydata sparse, or pyttb's sptensor, as ours; anything else as it is."""
    modules = [kind.__module__ for kind in type(given).__mro__]
    if any(module.startswith("scipy.sparse") for module in modules):
        entries = given.tocoo(copy=True)
        entries.sum_duplicates()  # by SciPy's own rule, under which flags stay flags
        columns = entries.coords if hasattr(entries, "coords") else (entries.row, entries.col)
        return _tensor(given, name, np.column_stack(columns), entries.data)
    if _is_pydata(given):
        entries = given.asformat("coo")
        return _tensor(given, name, entries.coords.T, entries.data, unlisted=_unlisted(given, name))
    if any(module.startswith("pyttb") for module in modules) and hasattr(given, "subs"):
        return _tensor(given, name, given.subs if given.vals.size else [], given.vals.ravel())
    return given


def with_any_fill(given: Any, name: str) -> tuple[SparseTensor, float] | None:
    """The listed entries and the fill value of a pydata array that `converted` would refuse."""
    if not _is_pydata(given) or given.fill_value == 0 or np.isnan(given.fill_value):
        return None
    entries = given.asformat("coo")
    return _tensor(given, name, entries.coords.T, entries.data), float(given.fill_value)


def _is_pydata(given: Any) -> bool:
    modules = (kind.__module__ for kind in type(given).__mro__)
    return any(module.startswith("sparse.") for module in modules) and hasattr(given, "asformat")


def _tensor(
    given: Any, name: str, indices: Any, values: np.ndarray, **options: Any
) -> SparseTensor:
    if len(given.shape) < 2:
        raise ValueError(f"{name} must have two or more modes, got shape {given.shape}")
    if values.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must be an array of real numbers, got {type(given).__name__} with dtype "
            f"{values.dtype}"
        )
    return SparseTensor(indices, values, given.shape, **options)


def _unlisted(given: Any, name: str) -> str:
    if given.fill_value == 0:
        return "zero"
    if np.isnan(given.fill_value):
        return "missing"
    raise ValueError(
        f"{name} must have the fill_value 0, or NaN for missing entries, got {given.fill_value}; "
        "subtract it, or call todense()"
    )
