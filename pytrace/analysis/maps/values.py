"""From the values that a layer stores to a column like the fitted samples' own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pytrace.errors import InputError, listing
from pytrace.formula.fields import ANY
from pytrace.formula.values import as_text, from_column, is_number

NETCDF_FILL = 9.969209968386869e36
"""What NetCDF puts in cells that were never written, if a variable states no fill value of its own."""
_LOGICALS = {"TRUE": 1.0, "FALSE": 0.0}


def from_text(name: str, text: str, fitted: pd.Series) -> Any:
    """A value that could only be given as text, as on the command line, in the type of the fitted column."""
    kind = from_column(fitted).kind
    if kind == "text" or text == ANY:
        return text
    if pd.api.types.infer_dtype(fitted, skipna=True) in ("date", "datetime", "datetime64"):
        date = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
        if pd.isna(date):
            raise InputError(f"{name!r} needs a date such as 2024-06-30, not {text!r}.")
        return date.tz_localize(None).to_datetime64()
    if kind == "logical" and text.upper() in _LOGICALS:
        return _LOGICALS[text.upper()]
    if not is_number(text):
        wanted = "a number" if kind == "number" else "TRUE or FALSE"
        raise InputError(f"{name!r} needs {wanted}, not {text!r}.")
    return float(text)


def categories(name: str, attributes: Mapping[Any, Any], fitted: pd.Series) -> dict[float, Any] | None:
    """What each code of a layer means, by CF's flag attributes. None if its values are to be taken as they are."""
    if "flag_values" not in attributes or "flag_meanings" not in attributes:
        return None
    codes, meanings = (
        entries.replace(",", separator).split()
        if isinstance(entries, str)
        else np.atleast_1d(entries).tolist()
        for entries, separator in ((attributes["flag_values"], " "), (attributes["flag_meanings"], ","))
    )
    if len(codes) != len(meanings):
        raise InputError(
            f"The layer {name!r} has {len(codes)} flag_values but {len(meanings)} flag_meanings."
        )
    meanings = list(map(str, meanings))
    if from_column(fitted).kind == "text":
        # CF writes a blank within a meaning as an underscore.
        levels = set(as_text(fitted).data)
        with_blanks = {
            word: [level for level in levels if level.replace(" ", "_") == word] for word in meanings
        }
        labels = [with_blanks[word][0] if len(with_blanks[word]) == 1 else word for word in meanings]
    elif all(is_number(word) or word.upper() in _LOGICALS for word in meanings):
        labels = [from_text(name, word, fitted) for word in meanings]
    else:  # the fitted samples have the codes themselves
        return None
    return dict(zip(map(float, codes), labels, strict=True))


def column_of(name: str, values: NDArray[Any], labels: dict[float, Any] | None) -> pd.Series:
    """A blank text is missing."""
    if values.dtype.kind in "OSUT":
        cells = [cell.decode() if isinstance(cell, bytes) else cell for cell in values.tolist()]
        return pd.Series(
            [None if isinstance(cell, str) and not cell else cell for cell in cells], dtype=object
        )
    if values.dtype.kind == "f":
        values = np.where(values.astype(float) == NETCDF_FILL, np.nan, values.astype(float))
    column = pd.Series(values)
    if labels is None:
        return column
    unlabelled = column[column.notna() & ~column.isin(list(labels))]
    if len(unlabelled):
        raise InputError(
            f"The layer {name!r} has the code {listing(f'{code:g}' for code in unlabelled.unique())}, which has no "
            "label. Give it one, or mark those cells as missing."
        )
    return column.astype(float).map(labels)
