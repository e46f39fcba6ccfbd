"""R and NetCDF hold logicals, integers and times as doubles. These give them back their types."""

from typing import Any

import numpy as np
import pandas as pd

from pytrace.numerics.arrays import Flags, Floats

MAX_EXACT_INTEGER = 2**53
"""Up to here a double holds every integer exactly."""
SECONDS_PER_DAY = 86_400
MICROSECONDS_PER_SECOND = 1e6
_FIRST_SECOND, _LAST_SECOND = np.array(["0001-01-02T00", "9999-12-31T00"], "datetime64[s]").astype(float)
"""The range of Python's dates, with room to move them into another time zone."""


def logicals(values: Floats) -> Any:
    """In pandas' nullable type only if some are NaN."""
    if np.isnan(values).any():
        return pd.array(values, dtype="Float64").astype("boolean")
    return values.astype(bool)


def integers(values: Floats) -> Any:
    """In pandas' nullable type only if some are NaN."""
    if np.isnan(values).any():
        return pd.array(values, dtype="Float64").astype("Int64")
    return values.astype(np.int64)


def durations(microseconds: Floats) -> Any:
    return pd.to_timedelta(np.round(microseconds), unit="us")


def is_date(seconds: Floats) -> Flags:
    """Whether these times since the start of 1970 are within the years 1 to 9999."""
    return np.asarray((seconds >= _FIRST_SECOND) & (seconds < _LAST_SECOND))


def dates(microseconds: Floats) -> Any:
    """From the time since the start of 1970. What can be no date is missing."""
    is_valid = is_date(microseconds / MICROSECONDS_PER_SECOND)
    found = np.round(np.where(is_valid, microseconds, 0)).astype(np.int64).astype("datetime64[us]")
    return pd.DatetimeIndex(np.where(is_valid, found, np.datetime64("NaT", "us")))
