"""R's vectors as arrays that pandas takes, with their missing values, levels and dates."""

from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import InputError
from pytrace.survey import dtypes
from pytrace.survey.r_objects import r_dates
from pytrace.survey.r_objects.r_values import NUMERIC_KINDS, RValue, damaged

PLAIN_KINDS = (*NUMERIC_KINDS, "character")

_NA_INTEGER64 = -(2**63)
"""The NA of the package bit64, whose integers are stored in the bits of doubles."""


def is_vector(value: RValue) -> bool:
    return value.kind in PLAIN_KINDS or (value.kind == "list" and value.inherits("POSIXlt"))


def _is_integer64(value: RValue) -> bool:
    return value.kind == "double" and value.inherits("integer64")


def numbers(value: RValue) -> Any:
    """The entries of a numeric vector or matrix, as doubles with NaN for whatever is missing."""
    if _is_integer64(value):
        integers = value.data.view(np.int64)
        return np.where(integers == _NA_INTEGER64, np.nan, integers)
    if value.inherits("haven_labelled_spss"):  # which keeps the codes that stand for a missing value
        is_missing = np.isin(value.data, value.numbers("na_values"))
        limits = value.numbers("na_range")
        if len(limits) == 2:
            is_missing |= (limits[0] <= value.data) & (value.data <= limits[1])
        return np.where(is_missing, np.nan, value.data)
    return value.data


def _categorical(positions: Any, labels: list[str | None], ordered: bool = False) -> Any:
    """`positions` count from 0, with -1 for NA. A label that is NA itself, as addNA() makes, is missing too."""
    levels = pd.Index([label for label in dict.fromkeys(labels) if label is not None])
    number_of = {level: number for number, level in enumerate(levels)}
    codes = np.array([*(-1 if label is None else number_of[label] for label in labels), -1])
    return pd.Categorical.from_codes(codes[positions], levels, ordered=ordered)


def _factor(value: RValue, what: str) -> Any:
    levels = value.texts("levels")
    codes = np.where(np.isnan(value.data), 0, value.data)
    if not ((codes >= 0) & (codes <= len(levels))).all():
        raise damaged(what, "it is a factor with more codes than levels")
    return _categorical(codes.astype(int) - 1, levels, value.inherits("ordered"))


def labelled_factor(value: RValue) -> Any:
    """The codes that haven reads from SPSS and Stata, as a factor. None unless each one has a label."""
    labels = value.part("labels")
    if value.kind not in NUMERIC_KINDS or labels is None or labels.kind not in NUMERIC_KINDS:
        return None
    codes = numbers(value)
    pairs = zip(labels.data.tolist(), labels.texts("names"), strict=False)
    used = set(codes[~np.isnan(codes)].tolist())
    label_of = {code: label for code, label in pairs if code in used}
    if not used or len(label_of) < len(used):
        return None
    in_order = sorted(label_of)
    positions = np.where(np.isnan(codes), -1, np.searchsorted(in_order, codes))
    return _categorical(positions, [label_of[code] for code in in_order])


def vector(value: RValue, what: str = "An argument") -> Any:
    """Messages call it `what`. A difftime is a number in its own unit, as it is in R's formulas."""
    if not is_vector(value):
        raise InputError(f"{what} must be numbers, text, a factor or dates, and not {value.class_name()}.")
    if value.kind == "character":
        return np.array(value.data, dtype=object)
    if "class" in value.attributes:
        if value.inherits("Date", "POSIXct", "POSIXlt"):
            return r_dates.dates(value, what)
        if value.inherits("factor"):
            return _factor(value, what)
        if _is_integer64(value):  # ids may need all 64 bits
            integers = value.data.view(np.int64)
            is_missing = integers == _NA_INTEGER64
            return pd.arrays.IntegerArray(integers, is_missing) if is_missing.any() else integers
    if value.kind == "logical":
        return dtypes.logicals(numbers(value))
    if value.kind == "integer":
        return dtypes.integers(numbers(value))
    return numbers(value)
