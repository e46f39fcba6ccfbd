"""CSV that is safe to open in a spreadsheet."""

import csv
import re

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
_FLOAT_FORMAT = "%.8g"
"""More digits than any estimate deserves, and half the length of a float in full."""


def _escaped(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def escaped_table(table: pd.DataFrame) -> pd.DataFrame:
    """A copy in which no cell or header would be run as a formula."""
    escaped = table.set_axis([str(_escaped(name)) for name in table.columns], axis=1).copy()
    for position, dtype in enumerate(table.dtypes):  # by position, since names may repeat
        if dtype.kind == "O":
            cells = table.iloc[:, position].astype(object)
            escaped.isetitem(position, cells.map(_escaped).to_numpy())
    return escaped


def csv_text(table: pd.DataFrame) -> str:
    """The table with its index as the first columns."""
    escaped = escaped_table(table.reset_index(allow_duplicates=True))
    text = escaped.to_csv(index=False, float_format=_FLOAT_FORMAT, lineterminator="\n")
    if "\r" not in text:
        return text
    # Some versions of Python do not quote a carriage return, and a spreadsheet would start a new row there.
    return escaped.to_csv(index=False, float_format=_FLOAT_FORMAT, lineterminator="\n", quoting=csv.QUOTE_ALL)
