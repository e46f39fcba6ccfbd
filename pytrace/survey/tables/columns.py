"""Tables of covariates, taxonomy or traits: finding the ids, and each column's type."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import InputError, advise
from pytrace.survey import names
from pytrace.survey.tables.cells import MISSING, readings
from pytrace.survey.tables.table import Table, tidy

_ISO_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?([T ]\d\d?:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?")
_LOCAL_DATE = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})( \d\d?:\d\d(:\d\d)?)?")
_NAMED_DATE = re.compile(r"\d\d?[- ][A-Za-z]{3,9}[- ]\d{4}|[A-Za-z]{3,9} \d\d?, \d{4}")


def _numbers(texts: list[str], where: str, decimal_comma: bool) -> list[float] | None:
    point, comma = zip(*map(readings, texts), strict=True)
    possible = [reading for reading in (point, comma) if None not in reading]
    if len(possible) == 2 and point != comma:
        example = next(text for text, a, b in zip(texts, point, comma, strict=True) if a != b)
        if "," in example:  # 1,234: thousands where commas separate the cells, and a decimal elsewhere
            possible = [comma if decimal_comma else point]
            advise(
                f"{where}: {example!r} was read as {possible[0][texts.index(example)]:g}. Check that it is."
            )
    return [float(value or 0) for value in possible[0]] if possible else None


def _dates(texts: list[str], where: str) -> Any:
    if all(map(_ISO_DATE.fullmatch, texts)) or all(map(_NAMED_DATE.fullmatch, texts)):
        options = [texts]
    elif all(parts := [_LOCAL_DATE.fullmatch(text) for text in texts]):
        orders = [r"\4-\3-\1\5"] if "." in texts[0] else [r"\4-\3-\1\5", r"\4-\1-\3\5"]
        options = [[part.expand(order) for part in parts if part] for order in orders]
    else:
        return None
    parsed = [pd.to_datetime(option, format="mixed", errors="coerce", utc=True) for option in options]
    # pandas swaps a month above 12 with the day, which would make a wrong order look right.
    valid = [
        dates.tz_localize(None)
        for dates, option in zip(parsed, options, strict=True)
        if not dates.hasnans and (option is texts or all(int(text.split("-")[1]) <= 12 for text in option))
    ]
    if len(valid) == 2 and not valid[0].equals(valid[1]):
        advise(
            f"{where}: in dates such as {texts[0]!r} the day cannot be told from the month, so they are kept "
            "as text. Write them as year-month-day to use them as dates."
        )
        return None
    return valid[0] if valid else None


def typed(
    cells: Sequence[str], where: str, *, decimal_comma: bool, as_text: bool = False
) -> "pd.Series[Any]":
    """Numbers, logicals or dates if every entry is one; otherwise text. Blanks and NA are missing."""
    known = [None if cell in ("", "NA") else cell for cell in cells]
    texts = [text for text in dict.fromkeys(known) if text is not None and text.casefold() not in MISSING]
    values: Any = None
    if texts and not as_text:
        if {text.casefold() for text in texts} <= {"true", "false"}:
            values = pd.array([text.casefold() == "true" for text in texts], dtype="boolean")
        elif (values := _numbers(texts, where, decimal_comma)) is None:
            values = _dates(texts, where)
    if values is None:
        return pd.Series([None if text and text.casefold() in ("n/a", "#n/a") else text for text in known])
    column = pd.Series(values, index=pd.Index(texts, dtype=object)).reindex(known).reset_index(drop=True)
    if not column.hasnans and column.dtype == "boolean":
        return column.astype(bool)
    whole = column.dtype == float and ((column % 1 == 0) & (column.abs() < 2**53)).all()
    return column.astype(np.int64) if whole else column


def frame_of(
    table: Table, columns: dict[int, list[str]], ids: Sequence[str] | None, text_columns: Collection[str] = ()
) -> pd.DataFrame:
    """Typed columns, from their cells by position in the table."""
    found = {}
    for position, cells in columns.items():
        name = table.header[position] or f"column{position + 1}"
        if name in found:
            raise InputError(f"{table.place(table.header_row, position)}: this name is used twice.")
        declared = (table.types or [])[position : position + 1]
        as_text = name in text_columns or [kind.lower() for kind in declared] == ["categorical"]
        if table.header[position] or any(cells):
            where = f"{table.name}, column {name!r}"
            found[name] = typed(cells, where, decimal_comma=table.decimal_comma, as_text=as_text)
    if ids is None:
        return pd.DataFrame(found)
    return pd.DataFrame(found, index=pd.RangeIndex(len(ids))).set_axis(pd.Index(ids, dtype=object))


def check_ids(table: Table, ids: Sequence[str], rows: Sequence[int], column: int, hint: str = "") -> None:
    first: dict[str, int] = {}
    for id_, row in zip(ids, rows, strict=True):
        if not id_:
            raise InputError(f"{table.place(row, column)}: the id is blank.")
        if first.setdefault(id_, row) != row:
            raise InputError(f"{table.place(row, column)}: the id {id_!r} is also in row {first[id_]}.{hint}")


class Described:
    """A table with one row for each sample, or for each species."""

    def __init__(self, table: Table) -> None:
        body = list(table.body())
        if not table.may_be_trimmed:
            table.refuse_short_rows(len(table.header))
        self.table, self.rows = table, [number for number, _ in body]
        self.columns = [[tidy(cells[k]) for _, cells in body] for k in range(len(table.header))]

    def id_column(self, usual: Sequence[str], ids: Collection[str]) -> int:
        """The column that holds the most of these ids; failing that, one with a usual name, or the first."""
        wanted, named = set(ids), names.find(self.table.header, usual)
        if named is not None and len(set(self.columns[named])) < len(self.rows):
            named = None
        return max(range(len(self.columns)), key=lambda k: (len(wanted & set(self.columns[k])), k == named))

    def frame(self, id_column: int | None, text_columns: Collection[str] = ()) -> pd.DataFrame:
        if id_column is not None:
            check_ids(self.table, self.columns[id_column], self.rows, id_column)
        others = {k: cells for k, cells in enumerate(self.columns) if k != id_column}
        if id_column and not self.table.header[0] and is_row_numbers(self.columns[0]):
            del others[0]
        return frame_of(
            self.table, others, None if id_column is None else self.columns[id_column], text_columns
        )


def is_row_numbers(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(k + start) for k in range(len(cells))] for start in (0, 1))
