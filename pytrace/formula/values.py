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


class MisuseError(Exception):
    """A function got arguments that it cannot use. The evaluator adds where that happened."""


@dataclass(frozen=True)
class Value:
    """Numbers and logicals are floats with NaN for missing; text is objects with None for missing."""

    kind: Kind
    data: NDArray[Any]
    per_sample: bool = True
    levels: tuple[str, ...] | None = None
    """Set when text is a factor."""
    ordered: bool = False
    suffixes: tuple[str, ...] = ("",)
    """One for each column, where `data` is a matrix."""

    @property
    def missing(self) -> NDArray[np.bool_]:
        return np.asarray(pd.isna(self.data))

    def numbers(self) -> NDArray[np.float64]:
        if self.kind == "text":
            examples = list(dict.fromkeys(self.data[~self.missing]))
            words = [text for text in examples if not is_number(text)]
            raise MisuseError(f"it needs numbers, and got text or a factor: {listing(words or examples, 3)}")
        if len(self.suffixes) > 1:
            raise MisuseError("it needs a single column, and got several")
        return self.data

    def scalar(self) -> float:
        if self.per_sample or len(self.numbers()) != 1 or not np.isfinite(self.data[0]):
            raise MisuseError("an option must be one finite number, or TRUE or FALSE")
        return float(self.data[0])

    def labels(self) -> NDArray[Any]:
        """The values as R's as.character() gives them."""
        if self.kind == "text":
            return self.data
        write = number_text if self.kind == "number" else lambda value: "TRUE" if value else "FALSE"
        return np.array([None if np.isnan(value) else write(value) for value in self.numbers()], dtype=object)

    def natural_levels(self) -> tuple[str, ...]:
        """The levels that R's factor() would choose: those in use, in order."""
        if self.kind != "text":
            distinct = np.unique(self.numbers()[~self.missing])
            return tuple(dict.fromkeys(replace(self, data=distinct).labels()))
        used = set(self.data[~self.missing])
        return alphabetical(used) if self.levels is None else tuple(v for v in self.levels if v in used)


def is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def alphabetical(labels: Iterable[str]) -> tuple[str, ...]:
    """Sort as R does in an English locale, on any machine: case and accents only break ties.

    >>> alphabetical(["birch", "Oak", "alder", "oak"])
    ('alder', 'birch', 'oak', 'Oak')
    """

    def key(label: str) -> tuple[object, ...]:
        folded = unicodedata.normalize("NFD", label.casefold())
        bare = [c for c in folded if not unicodedata.combining(c)]
        marks = " _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
        return [(c.isalpha(), c.isdigit(), marks.find(c), c) for c in bare], folded, label.swapcase()

    return tuple(sorted(labels, key=key))


def constant(value: float | str | bool) -> Value:
    if isinstance(value, str):
        return Value("text", np.array([value], dtype=object), per_sample=False)
    return Value(
        "logical" if isinstance(value, bool) else "number", np.array([float(value)]), per_sample=False
    )


def _label(cell: object) -> str:
    if isinstance(cell, bool | np.bool_):
        return "TRUE" if cell else "FALSE"
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return number_text(float(cell)) if isinstance(cell, float | np.floating) else str(cell)


def as_text(column: "pd.Series[Any]") -> Value:
    gaps = column.isna().to_numpy()
    labels = [None if gap else _label(cell) for cell, gap in zip(column, gaps, strict=True)]
    return Value("text", np.array(labels, dtype=object))


def from_column(column: "pd.Series[Any]") -> Value:
    """Dates count days since 1970 and durations count days, like R's Date and difftime."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = tuple(_label(level) for level in column.dtype.categories)
        return replace(as_text(column), levels=levels, ordered=bool(column.dtype.ordered))
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("date", "datetime", "datetime64"):
        column, kind = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC"), "timedelta"
    if kind in ("timedelta", "timedelta64"):
        return Value("number", (pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(dtype=float))
    if kind in ("boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return Value(
            "logical" if kind == "boolean" else "number", column.to_numpy(dtype=float, na_value=np.nan)
        )
    if kind == "complex":
        raise InputError(f"The covariate {column.name!r} holds complex numbers.")
    return as_text(column)
