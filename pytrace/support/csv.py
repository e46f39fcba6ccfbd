"""CSV that is safe to open in a spreadsheet."""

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


def csv_text(table: pd.DataFrame) -> str:
    """The table with its index as the first columns."""
    table = table.reset_index(allow_duplicates=True)
    for position, dtype in enumerate(table.dtypes):  # by position, since names may repeat
        if dtype.kind == "O":
            cells = table.iloc[:, position].astype(object)
            table.isetitem(position, cells.map(_escaped).to_numpy())
    header = [str(_escaped(name)) for name in table.columns]
    return table.to_csv(index=False, header=header, float_format=_FLOAT_FORMAT, lineterminator="\n")
