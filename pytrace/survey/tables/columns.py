"""Tables of covariates, taxonomy or traits: finding the ids, and making a DataFrame."""

from collections.abc import Collection, Sequence

import pandas as pd

from pytrace.errors import InputError
from pytrace.survey import names
from pytrace.survey.tables.column_types import typed
from pytrace.survey.tables.table import Table, tidy


def all_different(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells)


def is_row_numbers(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0, as pandas numbers its rows, or from 1, as R does."""
    numbers = [str(k) for k in range(len(cells) + 1)]
    return list(cells) in (numbers[:-1], numbers[1:])


def _is_declared_categorical(table: Table, column: int) -> bool:
    declared = table.types or []
    return column < len(declared) and declared[column].lower() == "categorical"


def frame_of(
    table: Table, columns: dict[int, list[str]], ids: Sequence[str] | None, text_columns: Collection[str] = ()
) -> pd.DataFrame:
    """Typed columns, from their cells by position in the table."""
    by_name = {}
    for position, cells in columns.items():
        name = table.header[position] or f"column{position + 1}"
        if name in by_name:
            raise InputError(f"{table.place(table.header_row, position)}: this name is used twice.")
        if table.header[position] or any(cells):
            where = f"{table.name}, column {name!r}"
            as_text = name in text_columns or _is_declared_categorical(table, position)
            by_name[name] = typed(cells, where, decimal_comma=table.decimal_comma, as_text=as_text)
    if ids is None:
        return pd.DataFrame(by_name)
    return pd.DataFrame(by_name, index=pd.RangeIndex(len(ids))).set_axis(pd.Index(ids, dtype=object))


def check_ids(
    table: Table, ids: Sequence[str], row_numbers: Sequence[int], column: int, hint: str = ""
) -> None:
    """Refuse a blank or a repeated id, and say where it is."""
    row_of: dict[str, int] = {}
    for id_, row in zip(ids, row_numbers, strict=True):
        if not id_:
            raise InputError(f"{table.place(row, column)}: the id is blank.")
        if id_ in row_of:
            raise InputError(
                f"{table.place(row, column)}: the id {id_!r} is also in row {row_of[id_]}.{hint}"
            )
        row_of[id_] = row


class Metadata:
    """A table with one row for each sample, or for each species, still as text."""

    def __init__(self, table: Table) -> None:
        body = list(table.body())
        if not table.may_be_trimmed:
            table.refuse_short_rows(len(table.header))
        self.table = table
        self.row_numbers = [number for number, _ in body]
        self.columns: list[list[str]] = []
        for column in range(len(table.header)):
            self.columns.append([tidy(cells[column]) for _, cells in body])

    def id_column(self, usual_names: Sequence[str], ids: Collection[str]) -> int:
        """The column that holds the most of these ids; failing that, one with a usual name, or the first."""
        wanted = set(ids)
        named = names.find(self.table.header, usual_names)
        if named is not None and not all_different(self.columns[named]):
            named = None

        def merit(column: int) -> tuple[int, bool]:
            n_matches = len(wanted.intersection(self.columns[column]))
            return n_matches, column == named

        return max(range(len(self.columns)), key=merit)

    def frame(self, id_column: int | None, text_columns: Collection[str] = ()) -> pd.DataFrame:
        """The other columns, typed, and indexed by this one."""
        columns = dict(enumerate(self.columns))
        if id_column is None:
            return frame_of(self.table, columns, None, text_columns)
        ids = columns.pop(id_column)
        check_ids(self.table, ids, self.row_numbers, id_column)
        return frame_of(self.table, without_row_numbers(self.table, columns), ids, text_columns)


def without_row_numbers(table: Table, columns: dict[int, list[str]]) -> dict[int, list[str]]:
    """These columns, less a nameless first one that only numbers the rows."""
    if 0 in columns and not table.header[0] and is_row_numbers(columns[0]):
        return {position: cells for position, cells in columns.items() if position != 0}
    return columns
