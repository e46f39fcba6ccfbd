"""R's Date, POSIXct and POSIXlt, as the same instants in the same zones, so that they print as in R."""

from datetime import UTC, datetime, tzinfo
from typing import Any

import numpy as np

from pytrace.errors import advise
from pytrace.numerics.arrays import Flags, Floats
from pytrace.survey import dtypes, time_zones
from pytrace.survey.r_objects.r_values import RValue, damaged

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_YEAR = 1678
_LAST_YEAR = 2261
"""The whole years that pandas can count in nanoseconds, as it does in some of its arithmetic."""
_CLOCK_FIELDS = ("year", "mon", "mday", "hour", "min", "sec")
_MAX_MONTHS = 12 * 100_000
"""Far beyond any date that is kept, and far short of overflow."""


def _is_in_range(seconds: Floats) -> Flags:
    start, end = (datetime(year, 1, 1, tzinfo=UTC) - _EPOCH for year in (_FIRST_YEAR, _LAST_YEAR + 1))
    return (seconds >= start.total_seconds()) & (seconds < end.total_seconds())


def _zone_name(value: RValue) -> str:
    return str((value.texts("tzone") or [""])[0] or "")


def has_no_zone(value: RValue) -> bool:
    """Whether these are times that R shows in the zone of whichever session reads them."""
    return value.inherits("POSIXct") and not _zone_name(value)


def _zone(value: RValue, seconds: Floats, what: str) -> tzinfo:
    name = _zone_name(value)
    if not name:
        return time_zones.local(np.unique(seconds).tolist())
    zone = time_zones.named(name)
    if zone is None:
        advise(f"{what} has the time zone {name!r}, which is not known, so its times are read in UTC.")
    return zone or UTC


def _field_seconds(value: RValue, what: str) -> Floats:
    """Of a POSIXlt, whose fields are the clock's already. R recycles them, and lets them overflow."""
    fields = [value.numbers(name) for name in _CLOCK_FIELDS]
    lengths = [len(field) for field in fields]
    if min(lengths) == 0 < max(lengths):
        raise damaged(what, "a field of its times is missing")
    year, month, day, hour, minute, second = (np.resize(field, max(lengths)) for field in fields)
    months = np.clip(12 * (year + 1900 - 1970) + month, -_MAX_MONTHS, _MAX_MONTHS)
    first_days = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
    days = np.where(np.isnan(months), np.nan, first_days.astype(float)) + day - 1
    return np.asarray(((days * 24 + hour) * 60 + minute) * 60 + second)


def _on_clock_of(zone: tzinfo, clock_times: Any, value: RValue) -> Any:
    """Of a POSIXlt, whose field isdst tells apart the two hours that share a name when summer time ends."""
    if zone is UTC:
        return clock_times
    is_summer = np.resize(value.numbers("isdst") > 0, len(clock_times))
    return clock_times.tz_localize(zone, ambiguous=is_summer, nonexistent="shift_forward")


def dates(value: RValue, what: str) -> Any:
    """A Date has no zone, and nor has a time in UTC. An infinite date, as max() gives for none, is missing."""
    with np.errstate(over="ignore", invalid="ignore"):
        if value.kind == "list":
            seconds = _field_seconds(value, what)
        elif value.inherits("Date"):
            seconds = value.data * dtypes.SECONDS_PER_DAY
        else:
            seconds = value.data
    is_valid = _is_in_range(seconds)
    n_lost = int(np.sum(~is_valid & ~np.isnan(seconds)))
    if n_lost:
        advise(
            f"{what} has {n_lost:,} date(s) that are infinite or outside the years {_FIRST_YEAR} to {_LAST_YEAR}. "
            "They are read as missing. To keep far dates, give them as numbers."
        )
    times = dtypes.dates(np.where(is_valid, seconds, np.nan) * dtypes.MICROSECONDS_PER_SECOND)
    if value.inherits("Date"):
        return times
    zone = _zone(value, seconds[is_valid], what)
    return _on_clock_of(zone, times, value) if value.kind == "list" else time_zones.shown_in(zone, times)
