"""R and NetCDF hold logicals, integers and times as doubles. These give them back their types."""

from typing import Any

import numpy as np
import pandas as pd

from pytrace.numerics.arrays import Floats

MAX_EXACT_INTEGER = 2**53
"""Up to here a double holds every integer exactly."""
SECONDS_PER_DAY = 86_400
MICROSECONDS_PER_SECOND = 1e6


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


def dates(microseconds: Floats) -> Any:
    """From the time since the start of 1970."""
    return pd.Timestamp(0).as_unit("us") + durations(microseconds).as_unit("us")
