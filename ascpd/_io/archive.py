"""The .npz format that keeps a whole result, without pickle."""

import json
import math
import os
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ascpd._model import kinds
from ascpd._model.doubts import of_old_result
from ascpd._model.forms import as_model
from ascpd._model.labels import mode_labels, plain
from ascpd._model.record import Iteration, Record
from ascpd._util.atomic import atomic_write
from ascpd.losses import Squared, _from_description

# Raise this only for a change that older readers would get wrong: they ignore new arrays.
FORMAT_VERSION = 2
# Its readers take every model for one of least squares, so only those are still written in it.
_VERSION_WITHOUT_LOSSES = 1
_VERSION_OF_OTHER_KINDS = 3
_KIND_KEY = "ascpd_kind"
_VERSION_KEY = "ascpd_format"
_HISTORY_DTYPE = np.dtype(
    [("iteration", "<i8"), ("time", "<f8"), ("relative_error", "<f8"), ("estimated", "?")]
)


def write_archive(result: Record, path: Path) -> list[Path]:
    """Write `result` to `path`, whatever its extension."""
    return write_arrays(arrays_of(result), path)


def write_arrays(arrays: Mapping[str, Any], path: Path, kind: str = kinds.CP) -> list[Path]:
    """Write the arrays of a model of that kind."""
    marks = {} if kind == kinds.CP else {_VERSION_KEY: _VERSION_OF_OTHER_KINDS, _KIND_KEY: kind}
    with atomic_write(path) as file:
        np.savez(file, **{**arrays, **marks})
    return [path]


def arrays_of(result: Record) -> dict[str, Any]:
    """What `record_from` takes."""
    is_squared = isinstance(result.loss, Squared)
    arrays: dict[str, Any] = {
        _VERSION_KEY: _VERSION_WITHOUT_LOSSES if is_squared else FORMAT_VERSION,
        "shape": result.shape,
        "weights": result.weights,
        "relative_error": float(result.relative_error),
        "objective": math.nan if result.objective is None else float(result.objective),
        "estimated": bool(result.estimated),
        "converged": bool(result.converged),
        "stop_reason": result.stop_reason,
        "settings": settings_json(result),
        "history": history_table(result),
        "history_objective": history_objectives(result),
        "start_errors": np.array(result.start_errors, float),
        "start_agreement": np.array(result.start_agreement, float),
        "doubts": np.array(result.doubts, str),
    }
    if result.dims is not None:
        arrays["dims"] = np.array(result.dims, str)
    for mode, factor in enumerate(result.factors):
        arrays[f"factor_{mode}"] = factor
        if (labels := mode_labels(result, mode)) is not None:
            arrays[f"coords_{mode}"] = plain(labels)
    return arrays


def read_archive(
    path: str | os.PathLike[str], build: Callable[[str, dict[str, np.ndarray]], Any]
) -> Any:
    """Read what was written here, and `build` the result from its kind and its arrays."""
    name = os.fspath(path)
    with open(os.path.expanduser(name), "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(
                f"{name!r} is not an .npz file: load_result reads only what "
                "result.save('model.npz') writes"
            )
        try:
            arrays = _read_arrays(file)
        except Exception as error:  # zipfile and NumPy raise a dozen types for bad bytes
            raise ValueError(f"{name!r} is damaged or cut off: {error}") from error
    if arrays is None:
        raise ValueError(f"{name!r} is not a saved result; ascpd.load reads tensors")
    try:
        version = int(arrays[_VERSION_KEY].item())
        kind = str(arrays.get(_KIND_KEY, kinds.CP))
        newest = FORMAT_VERSION if kind == kinds.CP else _VERSION_OF_OTHER_KINDS
        if version <= newest and kind in kinds.TITLES:
            return build(kind, arrays)
    except KeyError as error:
        raise ValueError(f"{name!r} is damaged: it lacks the array {error}") from error
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name!r} is damaged: {error}") from error
    if kind not in kinds.TITLES:
        raise ValueError(f"{name!r} holds a model of the unknown kind {kind!r}: upgrade ascpd")
    raise ValueError(
        f"{name!r} has format version {version}, and this ascpd reads up to version "
        f"{newest}: upgrade ascpd"
    )


def history_table(result: Record) -> np.ndarray:
    """The history as a structured array."""
    return np.array([tuple(row) for row in result.history], _HISTORY_DTYPE)


def history_objectives(result: Record) -> np.ndarray:
    """The objective of each row of the history, or NaN where it is unknown."""
    return np.array([getattr(row, "objective", None) for row in result.history], float)


def settings_json(result: Record) -> str:
    """The settings as JSON, with NumPy values written as Python's."""
    return json.dumps(result.settings, default=_json_value)


def _json_value(value: Any) -> Any:
    if isinstance(value, (np.generic, np.ndarray)):
        return value.tolist()
    raise TypeError(f"settings must hold only JSON values, got {type(value).__name__}")


def _read_arrays(file: BinaryIO) -> dict[str, np.ndarray] | None:
    """Every array, or None for an archive that is no result, which may be a huge tensor."""
    with zipfile.ZipFile(file) as archive:
        if f"{_VERSION_KEY}.npy" not in archive.namelist():
            return None
        # Checksums first: a damaged header could ask NumPy for any amount of memory.
        if (member := archive.testzip()) is not None:
            raise ValueError(f"{member} fails its checksum")
    file.seek(0)
    with np.load(file, allow_pickle=False) as arrays:
        return {key: np.asarray(arrays[key]) for key in arrays.files}


def _known(stored: np.ndarray) -> float | None:
    value = float(stored.item())
    return None if math.isnan(value) else value


def record_from(arrays: Mapping[str, np.ndarray]) -> Record:
    """Raises KeyError, ValueError or TypeError if they do not belong together."""
    shape = tuple(arrays["shape"].tolist())
    modes = range(len(shape))
    weights, factors = as_model((arrays["weights"], [arrays[f"factor_{m}"] for m in modes]))
    dims = tuple(arrays["dims"].tolist()) if "dims" in arrays else None
    coords = tuple(arrays.get(f"coords_{mode}") for mode in modes)
    if dims is not None and len(dims) != len(shape):
        raise ValueError(f"it names {len(dims)} modes of {len(shape)}")
    for mode, (length, factor, labels) in enumerate(zip(shape, factors, coords, strict=True)):
        if len(factor) != length or (labels is not None and labels.shape != (length,)):
            raise ValueError(f"the factor or labels of mode {mode} do not have length {length}")
    settings = json.loads(arrays["settings"].item())
    if not isinstance(settings, dict):
        raise ValueError("its settings are not a JSON object")
    _from_description(settings.get("loss"))  # so that a bad one fails now
    rows = arrays["history"].tolist()
    objectives = arrays.get("history_objective", np.full(len(rows), np.nan))
    if objectives.shape != (len(rows),):
        raise ValueError(f"its history has {len(rows)} rows, and {objectives.size} objectives")
    result = Record(
        weights=weights,
        factors=factors,
        relative_error=float(arrays["relative_error"].item()),
        objective=_known(arrays.get("objective", np.array(np.nan))),
        estimated=bool(arrays.get("estimated", np.array(False)).item()),
        history=[
            Iteration.restored((*row, _known(objective)))
            for row, objective in zip(rows, objectives, strict=True)
        ],
        converged=bool(arrays["converged"].item()),
        stop_reason=str(arrays["stop_reason"].item()),
        settings=settings,
        dims=dims,
        coords=coords if any(labels is not None for labels in coords) else None,
        start_errors=tuple(arrays["start_errors"].tolist()),
        start_agreement=tuple(arrays["start_agreement"].tolist()),
    )
    result.doubts = _sentences(arrays["doubts"]) if "doubts" in arrays else of_old_result(result)
    return result


def _sentences(stored: np.ndarray) -> tuple[str, ...]:
    if stored.ndim != 1 or stored.dtype.kind != "U":
        raise ValueError("its doubts are not a list of sentences")
    return tuple(stored.tolist())
