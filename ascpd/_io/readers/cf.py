"""The Climate and Forecast (CF) attributes, which NetCDF, HDF5 and Zarr files share."""

import posixpath
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ascpd._io.readers import cf_time
from ascpd._io.readers.decoding import Decoding, storable_fills
from ascpd._io.readers.storage import ArrayStorage
from ascpd._io.readers.variables import Contents, Variable

ATTRIBUTES = (
    *("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max", "_Unsigned"),
    *("scale_factor", "add_offset", "units", "calendar", "bounds", "coordinates"),
)


def stored_type(attributes: Mapping[str, Any], declared: np.dtype) -> np.dtype:
    """Return the entries' type; classic NetCDF keeps unsigned integers in signed types."""
    if declared.kind == "i" and text_of(attributes.get("_Unsigned")).lower() == "true":
        return np.dtype(f"u{declared.itemsize}")
    return declared


def decoding(attributes: Mapping[str, Any], declared: np.dtype) -> Decoding:
    """Return how an array's attributes say that its numbers are to be read."""
    if declared.kind not in "iuf":
        return Decoding()
    stored = stored_type(attributes, declared)
    scale = next(iter(_numbers(attributes.get("scale_factor"))), None)
    offset = next(iter(_numbers(attributes.get("add_offset"))), None)
    packed = scale is not None or offset is not None

    def as_stored(name: str) -> np.ndarray:
        numbers = _numbers(attributes.get(name))
        is_float = numbers.dtype.kind == "f"
        if name.startswith("valid") and packed and is_float and stored.kind != "f":
            return numbers[:0]  # in unpacked units, against the convention
        if stored.kind == "f" or (stored != declared and not is_float):
            with np.errstate(over="ignore"):
                return numbers.astype(stored)
        return numbers

    valid_range = as_stored("valid_range")
    return Decoding(
        fills=storable_fills([*as_stored("_FillValue"), *as_stored("missing_value")], stored),
        valid_min=next(iter([*valid_range[:1], *as_stored("valid_min")]), None),
        valid_max=next(iter([*valid_range[1:], *as_stored("valid_max")]), None),
        scale=scale,
        offset=offset,
    )


def result_type(attributes: Mapping[str, Any], declared: np.dtype) -> np.dtype:
    """Return the type of an array's decoded entries."""
    if declared.kind not in "iuf":
        return declared
    return decoding(attributes, declared).result_type(stored_type(attributes, declared))


def with_container_fill(attributes: Mapping[str, Any], fill: Any) -> dict[str, Any]:
    """Count the value of unwritten HDF5 or Zarr entries as missing, unless it is 0 or 1."""
    is_marker = _numbers(fill).size == 1 and fill not in (0, 1)
    return {"_FillValue": fill, **attributes} if is_marker else dict(attributes)


def labels(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Return a coordinate variable as numbers, dates or text."""
    if values.dtype.kind in "OSUT":
        return np.array([text_of(value) for value in values])
    stored = values.astype(stored_type(attributes, values.dtype))
    numbers = stored.astype(result_type(attributes, values.dtype))
    decoding(attributes, values.dtype).apply(numbers)
    dates = cf_time.dates(numbers, *(text_of(attributes.get(key)) for key in ("units", "calendar")))
    return numbers if dates is None else dates


def variables(
    arrays: Mapping[str, Any], attributes: Mapping[str, Any], open_array: Callable[[str], Contents]
) -> list[Variable]:
    """Describe a file's arrays, given by name, of which some only describe others' axes."""
    auxiliary = {
        name
        for own in attributes.values()
        for key in ("bounds", "coordinates")
        for name in text_of(own.get(key)).split()
    }
    return [
        Variable(
            name or None,
            array.shape,
            result_type(attributes[name], declared_type(array)),
            partial(open_array, name),
            auxiliary=posixpath.basename(name) in auxiliary,
        )
        for name, array in arrays.items()
    ]


def contents(
    array: Any, attributes: Mapping[str, Any], dims: Any, coords: Any, **options: Any
) -> Contents:
    """Present a library's array as its attributes say. `options` are those of `ArrayStorage`."""
    storage = ArrayStorage(array, stored_type(attributes, array.dtype), **options)
    return Contents(storage, None, decoding(attributes, array.dtype), dims, tuple(coords))


def declared_type(array: Any) -> np.dtype:
    """Return the type that a file gives an array. netCDF4 reports a ragged one by its items."""
    is_ragged = type(getattr(array, "datatype", None)).__name__ == "VLType"
    return np.dtype(object if is_ragged else array.dtype)


def text_of(value: Any) -> str:
    """Return an attribute as text, which is empty if the attribute is absent."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)


def _numbers(value: Any) -> np.ndarray:
    numbers = np.ravel(value)
    if numbers.dtype.kind in "iuf":
        return numbers
    try:
        return np.array([float(text_of(value))])
    except ValueError:
        return np.empty(0)
