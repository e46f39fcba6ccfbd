"""Time zones, and their names in files.

A time with a zone is an instant, which is all that a model sees. The zone only says which clock shows it.
A time without one counts as UTC.
"""

import os
import re
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAMES_OF_UTC = ("UTC", "GMT", "Etc/UTC", "Etc/GMT")
_OFFSET = re.compile(
    r"(?P<letters>[A-Za-z]{3,})?(?P<sign>[+-]?)(?P<hours>[01]?\d|2[0-3])(:(?P<minutes>[0-5]\d))?"
)
"""ISO 8601's "+02:00" is two hours ahead of Greenwich. POSIX's "UTC+2", which R uses, is two hours behind."""


def named(name: str) -> tzinfo | None:
    """None if the name is not known."""
    if name in _NAMES_OF_UTC:
        return UTC
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        fixed = _OFFSET.fullmatch(name)
    if fixed is None:
        return None
    offset = timedelta(hours=int(fixed["hours"]), minutes=int(fixed["minutes"] or 0))
    is_ahead = (fixed["sign"] == "-") == bool(fixed["letters"])
    return timezone(offset if is_ahead else -offset)


def name_of(dtype: Any, *, posix: bool = False) -> str | None:
    """The IANA name of a column's zone, or its fixed offset. None if it has neither."""
    zone = getattr(dtype, "tz", None)
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # in zoneinfo, and in pytz
    if name:
        return str(name)
    offset = zone.utcoffset(None)
    if not offset:
        return None if offset is None else "UTC"
    minutes = round(offset / timedelta(minutes=1))
    clock = f"{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    if posix:
        return f"UTC{'-' if minutes > 0 else '+'}{clock}"
    return f"{'+' if minutes > 0 else '-'}{clock}"


def shown_in(zone: tzinfo | None, instants: Any) -> Any:
    """`instants` are a DatetimeIndex in UTC, without a zone. For UTC itself they need none."""
    if zone is None or zone is UTC:
        return instants
    return instants.tz_localize(UTC).tz_convert(zone)


def _local_offset(second: float) -> timedelta:
    return timedelta(seconds=time.localtime(second).tm_gmtoff)


def _guesses_at_local_name() -> Iterator[str]:
    yield os.environ.get("TZ", "").removeprefix(":")
    yield Path("/etc/localtime").resolve().as_posix().partition("zoneinfo/")[2]
    yield "UTC"
    yield from sorted(available_timezones())  # Windows has no such names, so any with the same clock must do


def local(seconds: Sequence[float]) -> tzinfo:
    """A zone whose clock agrees with this computer's at these times since 1970, or else UTC."""
    if hasattr(time, "tzset"):
        time.tzset()  # an R session that runs this may have set TZ since Python started
    try:
        offsets = {_EPOCH + timedelta(seconds=second): _local_offset(second) for second in seconds}
    except (OSError, OverflowError):  # Windows knows only the years from 1970 to 3000
        return timezone(timedelta(seconds=-time.timezone))
    for name in filter(None, _guesses_at_local_name()):
        zone = named(name)
        if zone and all(moment.astimezone(zone).utcoffset() == offset for moment, offset in offsets.items()):
            return zone
    return UTC
