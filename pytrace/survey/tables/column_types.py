"""Whether a column of text holds logicals, numbers or dates."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import advise
from pytrace.survey.dtypes import MAX_EXACT_INTEGER
from pytrace.survey.tables.cells import MISSING, readings

_ISO_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?([T ]\d\d?:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?")
_NAMED_MONTH_DATE = re.compile(r"\d\d?[- ][A-Za-z]{3,9}[- ]\d{4}|[A-Za-z]{3,9} \d\d?, \d{4}")
_LOCAL_DATE = re.compile(
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4})(?P<time> \d\d?:\d\d(:\d\d)?)?"
)


def _logicals(texts: list[str]) -> Any:
    words = [text.casefold() for text in texts]
    if not set(words) <= {"true", "false"}:
        return None
    return pd.array([word == "true" for word in words], dtype="boolean")


def _numbers(texts: list[str], where: str, decimal_comma: bool) -> list[float] | None:
    """The texts as numbers, if one decimal mark fits them all."""
    with_point, with_comma = zip(*map(readings, texts), strict=True)
    point_fits = None not in with_point
    comma_fits = None not in with_comma
    if not point_fits and not comma_fits:
        return None
    values = with_point if point_fits else with_comma
    if point_fits and comma_fits and with_point != with_comma:
        example = next(k for k in range(len(texts)) if with_point[k] != with_comma[k])
        if "," in texts[example]:  # 1,234: thousands where commas separate the cells, and a decimal elsewhere
            values = with_comma if decimal_comma else with_point
            advise(f"{where}: {texts[example]!r} was read as {values[example]:g}. Check that it is.")
    return [value or 0.0 for value in values]  # "-0" becomes a plain zero


def _parsed_dates(texts: list[str]) -> pd.DatetimeIndex | None:
    dates = pd.to_datetime(texts, format="mixed", errors="coerce", utc=True)
    return None if dates.hasnans else dates.tz_localize(None)


def _dates_in_order(matches: list[re.Match[str]], *, day: str, month: str) -> pd.DatetimeIndex | None:
    """Local dates, if all are valid with the day and the month in these groups of `_LOCAL_DATE`."""
    # pandas swaps a month above 12 with the day, which would make a wrong order look right.
    if any(int(match[month]) > 12 for match in matches):
        return None
    iso_order = rf"\g<year>-\g<{month}>-\g<{day}>\g<time>"
    return _parsed_dates([match.expand(iso_order) for match in matches])


def _dates(texts: list[str], where: str) -> pd.DatetimeIndex | None:
    if all(map(_ISO_DATE.fullmatch, texts)) or all(map(_NAMED_MONTH_DATE.fullmatch, texts)):
        return _parsed_dates(texts)
    matches = [match for match in map(_LOCAL_DATE.fullmatch, texts) if match]
    if len(matches) < len(texts):
        return None
    day_first = _dates_in_order(matches, day="first", month="second")
    if "." in texts[0]:  # those who write dates with points put the day first
        return day_first
    month_first = _dates_in_order(matches, day="second", month="first")
    if day_first is None:
        return month_first
    if month_first is None or month_first.equals(day_first):
        return day_first
    advise(
        f"{where}: in dates such as {texts[0]!r} the day cannot be told from the month, so they are kept "
        "as text. Write them as year-month-day to use them as dates."
    )
    return None


def _values(texts: list[str], where: str, decimal_comma: bool) -> Any:
    """The texts in the first type that fits them all, or None."""
    logicals = _logicals(texts)
    if logicals is not None:
        return logicals
    numbers = _numbers(texts, where, decimal_comma)
    if numbers is not None:
        return numbers
    return _dates(texts, where)


def _text_column(entries: list[str | None]) -> "pd.Series[Any]":
    """Fewer words mean "missing" here than among numbers, as "null" or "?" could be the name of a level."""
    return pd.Series([None if text and text.casefold() in ("n/a", "#n/a") else text for text in entries])


def _in_simplest_type(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Plain booleans or integers, where nothing is lost by it."""
    if column.dtype == "boolean" and not column.hasnans:
        return column.astype(bool)
    if column.dtype == float:
        is_integer = (column % 1 == 0) & (column.abs() < MAX_EXACT_INTEGER)
        if is_integer.all():
            return column.astype(np.int64)
    return column


def typed(
    cells: Sequence[str], where: str, *, decimal_comma: bool, as_text: bool = False
) -> "pd.Series[Any]":
    """Numbers, logicals or dates if every entry is one; otherwise text. Blanks and NA are missing."""
    entries = [None if cell in ("", "NA") else cell for cell in cells]
    distinct = dict.fromkeys(entries)
    texts = [text for text in distinct if text is not None and text.casefold() not in MISSING]
    if as_text or not texts:
        return _text_column(entries)
    values = _values(texts, where, decimal_comma)
    if values is None:
        return _text_column(entries)
    value_by_text = pd.Series(values, index=pd.Index(texts, dtype=object))
    return _in_simplest_type(value_by_text.reindex(entries).reset_index(drop=True))
