"""R's Date, POSIXct and POSIXlt, as the dates and clock times that R prints."""

import re
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from pytrace.errors import advise
from pytrace.numerics.arrays import Flags, Floats
from pytrace.survey import dtypes
from pytrace.survey.r_objects.r_values import RValue, damaged

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_YEAR = 1678
_LAST_YEAR = 2261
"""The whole years that pandas can count in nanoseconds, as it does in some of its arithmetic."""
_FIXED_OFFSET = re.compile(r"[A-Za-z]{3,}(?P<sign>[+-]?)(?P<hours>\d\d?)(:(?P<minutes>\d\d))?")
"""POSIX's form of a zone. It counts hours west of Greenwich, so "UTC+2" is two hours behind."""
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


def _local_offset(second: float) -> float:
    try:
        return time.localtime(second).tm_gmtoff
    except (OSError, OverflowError):  # Windows knows only the years from 1970 to 3000
        return -time.timezone


def _offset_rule(name: str, what: str) -> Callable[[float], float]:
    """The seconds by which the zone's clocks are ahead of UTC, as a function of the time."""
    if not name:
        if hasattr(time, "tzset"):
            time.tzset()  # an R session that runs this may have set TZ since Python started
        return _local_offset
    try:
        zone = ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        fixed = _FIXED_OFFSET.fullmatch(name)
        if fixed is None:
            advise(f"{what} has the time zone {name!r}, which is not known, so its times are read in UTC.")
            return lambda _: 0
        behind = timedelta(hours=int(fixed["hours"]), minutes=int(fixed["minutes"] or 0)).total_seconds()
        return lambda _: behind if fixed["sign"] == "-" else -behind

    def offset(second: float) -> float:
        local = (_EPOCH + timedelta(seconds=second)).astimezone(zone)
        return (local.utcoffset() or timedelta()).total_seconds()

    return offset


def _clock_seconds(value: RValue, what: str) -> Floats:
    """Of a POSIXct. A sample taken in the evening in Denver belongs to that day, and not to the next."""
    seconds: Floats = value.data.copy()
    name = _zone_name(value)
    if name in ("UTC", "GMT"):
        return seconds
    is_valid = _is_in_range(seconds)
    distinct, positions = np.unique(seconds[is_valid], return_inverse=True)
    offset = _offset_rule(name, what)
    seconds[is_valid] += np.array([offset(second) for second in distinct.tolist()])[positions]
    return seconds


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


def dates(value: RValue, what: str) -> Any:
    """Without a zone. An infinite date, as max() gives for none, is missing."""
    with np.errstate(over="ignore", invalid="ignore"):
        if value.kind == "list":
            seconds = _field_seconds(value, what)
        elif value.inherits("Date"):
            seconds = value.data * dtypes.SECONDS_PER_DAY
        else:
            seconds = _clock_seconds(value, what)
    is_valid = _is_in_range(seconds)
    n_lost = int(np.sum(~is_valid & ~np.isnan(seconds)))
    if n_lost:
        advise(
            f"{what} has {n_lost:,} date(s) that are infinite or outside the years {_FIRST_YEAR} to {_LAST_YEAR}. "
            "They are read as missing. To keep far dates, give them as numbers."
        )
    return dtypes.dates(np.where(is_valid, seconds, np.nan) * dtypes.MICROSECONDS_PER_SECOND)
