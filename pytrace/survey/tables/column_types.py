"""Whether a column of text holds logicals, numbers or dates."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import advise, listing
from pytrace.survey.dtypes import MAX_EXACT_INTEGER
from pytrace.survey.tables.cells import MISSING, readings
from pytrace.survey.tables.decimal_marks import DecimalMarks

_ISO_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?([T ]\d\d?:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?")
_NAMED_MONTH_DATE = re.compile(r"\d\d?[- ][A-Za-z]{3,9}[- ]\d{4}|[A-Za-z]{3,9} \d\d?, \d{4}")
_LOCAL_DATE = re.compile(
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4})(?P<time> \d\d?:\d\d(:\d\d)?)?"
)
_TWO_LETTER_CODE = re.compile(r"[A-Z]{2}")


def _logicals(texts: list[str]) -> Any:
    words = [text.casefold() for text in texts]
    if not set(words) <= {"true", "false"}:
        return None
    return pd.array([word == "true" for word in words], dtype="boolean")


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


def _values(texts: list[str], where: str, marks: DecimalMarks) -> Any:
    """The texts in the first type that fits them all, or None."""
    logicals = _logicals(texts)
    if logicals is not None:
        return logicals
    numbers = marks.numbers(texts, where)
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


def _advise_on_slips(cells: Sequence[str], texts: list[str], where: str) -> None:
    """A column of numbers or dates that a few entries turn into a factor."""
    n_cells = Counter(cells)
    numbers = {text for text in texts if readings(text) != (None, None)}
    if len(numbers) == len(texts):
        advise(f"{where} has both decimal points and decimal commas, so it is a factor. Use one of the two.")
        return
    dates = set(filter(_ISO_DATE.fullmatch, texts))
    for kind, regular in (("numbers", numbers), ("dates", dates)):
        slips = [text for text in texts if text not in regular]
        n_slips = sum(n_cells[text] for text in slips)
        n_regular = sum(n_cells[text] for text in regular)
        are_fewer = len(slips) < len(regular) or n_slips <= n_regular
        if regular and slips and are_fewer:
            advise(
                f"{where} holds {kind}, but also {listing(slips)}, so it is a factor. If it is meant as {kind}, "
                "correct those entries, or write NA where the value is unknown."
            )
            return


def _is_na_a_code(cells: Sequence[str], texts: list[str]) -> bool:
    """Whether NA stands among codes such as EU and SA, and so may be North America or Namibia."""
    return "NA" in cells and all(map(_TWO_LETTER_CODE.fullmatch, texts))


def as_levels(cells: Sequence[str], where: str) -> "pd.Series[Any]":
    """A column that QIIME 2's metadata declare as categorical, in which only a blank is missing."""
    levels = [text for text in dict.fromkeys(cells) if text]
    if "NA" in levels and not _is_na_a_code(cells, levels):
        advise(f"{where}: 'NA' is a level, as in QIIME 2. Leave the cell blank if the value is unknown.")
    return pd.Series([cell or None for cell in cells])


def typed(
    cells: Sequence[str], where: str, marks: DecimalMarks, *, as_text: bool = False, is_qiime: bool = False
) -> "pd.Series[Any]":
    """Numbers, logicals or dates if every entry is one; otherwise text. Blanks and NA are missing."""
    entries = [None if cell in ("", "NA") else cell for cell in cells]
    distinct = dict.fromkeys(entries)
    texts = [text for text in distinct if text is not None and text.casefold() not in MISSING]
    if as_text or not texts:
        return _text_column(entries)
    values = _values(texts, where, marks)
    if values is not None:
        value_by_text = pd.Series(values, index=pd.Index(texts, dtype=object))
        return _in_simplest_type(value_by_text.reindex(entries).reset_index(drop=True))
    _advise_on_slips(cells, texts, where)
    if _is_na_a_code(cells, texts):
        if is_qiime:
            return as_levels(cells, where)
        advise(
            f"{where}: 'NA' was read as a missing value, though it stands among codes such as {listing(texts, 2)}. "
            "If it is a code too, spell it in another way."
        )
    return _text_column(entries)
