"""What an expression in a formula evaluates to, and how a table's column becomes one."""

import datetime
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pytrace.errors import InputError, listing
from pytrace.formula.syntax import number_text

Kind = Literal["number", "logical", "text"]
Memory = dict[str, Any]
"""What one call in a formula learned from the fitted samples, such as a mean or knots. Empty until then."""

MAX_MAGNITUDE = 1e100
"""Floats end near 1e308, so the square of such a number, or its ratio to the inverse, can still be summed."""

_PUNCTUATION_ORDER = " _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
"""The order in which R sorts these in an English locale."""


class MisuseError(Exception):
    """A function got arguments that it cannot use. The evaluator adds where that happened."""


class NotFiniteError(Exception):
    """These rows hold values that would spoil a basis or a summary for all the others."""

    def __init__(self, rows: NDArray[np.bool_]) -> None:
        self.rows = rows


@dataclass(frozen=True)
class Value:
    """Numbers and logicals are floats with NaN for missing; text is objects with None for missing."""

    kind: Kind
    data: NDArray[Any]
    per_sample: bool = True
    """False for fixed values, such as 2 or c("a", "b")."""
    levels: tuple[str, ...] | None = None
    """Set when text is a factor."""
    ordered: bool = False
    suffixes: tuple[str, ...] = ("",)
    """One for each column, where `data` is a matrix."""

    @property
    def missing(self) -> NDArray[np.bool_]:
        return np.asarray(pd.isna(self.data))

    def numbers(self) -> NDArray[np.float64]:
        """The data, which must be one column of numbers or logicals."""
        if self.kind == "text":
            examples = list(dict.fromkeys(self.data[~self.missing]))
            words = [text for text in examples if not is_number(text)]
            raise MisuseError(f"it needs numbers, and got text or a factor: {listing(words or examples, 3)}")
        if len(self.suffixes) > 1:
            raise MisuseError("it needs a single column, and got several")
        return self.data

    def scalar(self) -> float:
        """The one fixed number that an option, such as a degree, must be."""
        if self.per_sample or len(self.numbers()) != 1 or not np.isfinite(self.data[0]):
            raise MisuseError("an option must be one finite number, or TRUE or FALSE")
        return float(self.data[0])

    def labels(self) -> NDArray[Any]:
        """The values as R's as.character() gives them."""
        if self.kind == "text":
            return self.data
        write = number_text if self.kind == "number" else _logical_text
        labels = [None if np.isnan(value) else write(value) for value in self.numbers()]
        return np.array(labels, dtype=object)

    def natural_levels(self) -> tuple[str, ...]:
        """The levels that R's factor() would choose: those in use, in order."""
        if self.kind != "text":
            distinct = np.unique(self.numbers()[~self.missing])
            labels = replace(self, data=distinct).labels()
            return tuple(dict.fromkeys(labels))  # numbers that agree to 15 digits share a label
        used = set(self.data[~self.missing])
        if self.levels is None:
            return alphabetical(used)
        return tuple(level for level in self.levels if level in used)


def any_per_sample(*values: Value | None) -> bool:
    """Whether any of these varies with the sample. None stands for an option that was not given."""
    return any(value is not None and value.per_sample for value in values)


def check_magnitude(numbers: NDArray[np.float64], label: str) -> None:
    if not (np.abs(numbers) <= MAX_MAGNITUDE).all():
        raise InputError(
            f"{label} has values beyond {MAX_MAGNITUDE:g}, which are too large to compute with. "
            "Take a logarithm, or use larger units."
        )


def _logical_text(value: object) -> str:
    return "TRUE" if value else "FALSE"


def is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _character_rank(character: str) -> tuple[bool, bool, int, str]:
    """Punctuation sorts before digits, and digits before letters."""
    return character.isalpha(), character.isdigit(), _PUNCTUATION_ORDER.find(character), character


def alphabetical(labels: Iterable[str]) -> tuple[str, ...]:
    """Sort as R does in an English locale, on any machine: case and accents only break ties.

    >>> alphabetical(["birch", "Oak", "alder", "oak"])
    ('alder', 'birch', 'oak', 'Oak')
    """

    def key(label: str) -> tuple[object, ...]:
        caseless = unicodedata.normalize("NFD", label.casefold())
        unaccented = [character for character in caseless if not unicodedata.combining(character)]
        ranks = [_character_rank(character) for character in unaccented]
        lower_case_first = label.swapcase()
        return ranks, caseless, lower_case_first

    return tuple(sorted(labels, key=key))


def constant(value: float | str | bool) -> Value:
    if isinstance(value, str):
        return Value("text", np.array([value], dtype=object), per_sample=False)
    kind: Kind = "logical" if isinstance(value, bool) else "number"
    return Value(kind, np.array([float(value)]), per_sample=False)


TRUE = constant(True)
FALSE = constant(False)


def _label(cell: object) -> str:
    """One cell as R's as.character() gives it."""
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, bool | np.bool_):
        return _logical_text(cell)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():  # midnight stands for a date
        return cell.date().isoformat()
    if isinstance(cell, float | np.floating):
        return number_text(float(cell))
    return str(cell)


def as_text(column: "pd.Series[Any]") -> Value:
    """A column of any type as labels."""
    gaps = column.isna().to_numpy()
    labels = [None if gap else _label(cell) for cell, gap in zip(column, gaps, strict=True)]
    return Value("text", np.array(labels, dtype=object))


def in_zone_of(fitted: "pd.Series[Any]", column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Times with a zone as the fitted column would show them, so that one instant has one label."""
    if fitted.dtype.kind != "M" or not isinstance(column.dtype, pd.DatetimeTZDtype):
        return column
    converted: pd.Series[Any] = column.dt.tz_convert(fitted.dt.tz)
    return converted


def _days(durations: "pd.Series[Any]") -> Value:
    days = pd.to_timedelta(durations) / pd.Timedelta(days=1)
    return Value("number", days.to_numpy(dtype=float))


def from_column(column: "pd.Series[Any]") -> Value:
    """Dates count days since 1970 and durations count days, like R's Date and difftime."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = tuple(_label(level) for level in column.dtype.categories)
        return replace(as_text(column), levels=levels, ordered=bool(column.dtype.ordered))
    content = pd.api.types.infer_dtype(column, skipna=True)
    if content in ("date", "datetime", "datetime64"):
        epoch = pd.Timestamp(0, tz="UTC")
        return _days(pd.to_datetime(column, utc=True) - epoch)
    if content in ("timedelta", "timedelta64"):
        return _days(column)
    if content == "boolean":
        return Value("logical", column.to_numpy(dtype=float, na_value=np.nan))
    if content in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return Value("number", column.to_numpy(dtype=float, na_value=np.nan))
    if content == "complex":
        raise InputError(f"The covariate {column.name!r} holds complex numbers.")
    return as_text(column)
