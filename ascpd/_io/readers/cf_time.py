"""Times in the Climate and Forecast (CF) conventions, such as "days since 2020-01-01"."""

import re

import numpy as np

from ascpd._util.extras import require
from ascpd._util.warn import warn

# cftime drops what it does not recognize, such as a bare hour or the zone "-6:00" of CF's own
# example. So it is given only units that match whole, with those two written out.
_UNITS = re.compile(
    r"(?P<unit>[a-z]+) (?:since|after|from|ref|@) (?P<date>\d{1,4}-\d\d?-\d\d?)"
    r"(?:[ t](?P<hour>\d\d?)(?P<rest>:\d\d?(?::\d\d?(?:\.\d*)?)?)?)?"
    r" ?(?:z|utc|gmt)? ?(?:(?:(?P<sign>[-+])|(?<= ))(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_GREGORIAN_REFORM = np.datetime64("1582-10-15")


def dates(numbers: np.ndarray, units: str, calendar: str) -> np.ndarray | None:
    """Return times as datetime64 in UTC, or None if they are none or NumPy cannot hold them."""
    parts = _UNITS.fullmatch(" ".join(units.lower().split()))
    calendar = calendar.strip().lower() or "standard"
    if not parts or calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        return None
    if not np.isfinite(numbers).all():
        return None
    try:
        cftime = require("cftime", "netcdf", f"Turning {units!r} into dates")
    except ImportError as error:
        warn(f"{error}. The times are left as numbers")
        return None
    numbers, unit = _in_unit_of_cftime(numbers, parts["unit"])
    time = f"{parts['hour'] or 0}{parts['rest'] or ':00'}"
    zone = f"{parts['sign'] or '+'}{int(parts['hours'] or 0):02}:{parts['minutes'] or '00'}"
    try:
        found = cftime.num2date(numbers, f"{unit} since {parts['date']} {time} {zone}", calendar)
        ticks = cftime.date2num(found, "microseconds since 1970-01-01", calendar)
    except (ValueError, OverflowError):
        return None
    result = np.asarray(ticks, np.int64).astype("datetime64[us]")
    is_julian = calendar != "proleptic_gregorian" and (result < _GREGORIAN_REFORM).any()
    return None if is_julian else result


def _in_unit_of_cftime(numbers: np.ndarray, unit: str) -> tuple[np.ndarray, str]:
    numbers = numbers.astype(float if numbers.dtype.kind == "f" else np.int64)
    if unit in ("week", "weeks"):
        return numbers * 7, "days"
    if unit in ("nanosecond", "nanoseconds", "ns") and not (numbers % 1000).any():
        return numbers // 1000, "microseconds"
    return numbers, unit
