"""Dates on an axis. The mathematics sees them as days since 1970."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsmcore.types import Array

DAYS_IN = {"s": 1 / 86400, "min": 1 / 1440, "h": 1 / 24, "d": 1.0}
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")
_ZONE = re.compile(r"(?<=:\d\d)(\.\d*)? ?(?:Z|([-+])(\d\d):?(\d\d)?)$")
_EPOCH = np.datetime64("1970-01-01", "us")


def is_date(value: Any) -> bool:
    if isinstance(value, str):
        return bool(_ISO.fullmatch(value))
    return isinstance(value, np.datetime64) or hasattr(value, "toordinal")


def as_dates(values: Any) -> NDArray[np.datetime64]:
    """Those with a time zone are taken to UTC. Raises `ValueError` for anything but dates."""
    array = np.asarray(values)
    if array.dtype.kind != "M":
        array = np.array([_naive(each) for each in array.ravel().tolist()]).reshape(array.shape)
    return array.astype("datetime64[us]")


def _naive(value: Any) -> Any:
    if not is_date(value):
        raise ValueError(f"{value!r} is not a date; write it like 2024-03-31")
    if not (zone := _ZONE.search(text := str(value))):
        return np.datetime64(text, "us")
    ahead = np.timedelta64(60 * int(zone[3] or 0) + int(zone[4] or 0), "m")
    local = np.datetime64(text[: zone.start()] + (zone[1] or ""), "us")
    return local + ahead if zone[2] == "-" else local - ahead


def days(values: Any) -> Array:
    return np.asarray((as_dates(values) - _EPOCH) / np.timedelta64(1, "D"))


def dates(values: Any) -> NDArray[np.datetime64]:
    """The inverse of `days`, to the millisecond."""
    return np.asarray(_EPOCH + np.round(np.asarray(values) * 86_400_000).astype("timedelta64[ms]"))
