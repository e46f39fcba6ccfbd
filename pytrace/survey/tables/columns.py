"""Tables of covariates, taxonomy or traits: finding the ids, and making a DataFrame."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import pandas as pd

from pytrace.errors import InputError
from pytrace.survey import names
from pytrace.survey.tables.column_types import as_levels, typed
from pytrace.survey.tables.decimal_marks import DecimalMarks
from pytrace.survey.tables.id_columns import IdColumns
from pytrace.survey.tables.qiime_metadata import is_id_header
from pytrace.survey.tables.table import Table, tidy


def all_different(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells)


def is_row_numbers(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0, as pandas numbers its rows, or from 1, as R does."""
    numbers = [str(k) for k in range(len(cells) + 1)]
    return list(cells) in (numbers[:-1], numbers[1:])


def frame_of(
    table: Table, columns: dict[int, list[str]], ids: Sequence[str] | None, text_columns: Collection[str] = ()
) -> pd.DataFrame:
    """Typed columns, from their cells by position in the table."""
    declared = table.declared
    columns = {k: declared.with_blanks_for_missing(k, cells) for k, cells in columns.items()}
    not_text = (
        cells
        for k, cells in columns.items()
        if table.header[k] not in text_columns and not declared.is_categorical(k)
    )
    marks = DecimalMarks(not_text, comma_is_possible=table.decimal_comma, comma_is_usual=table.comma_is_usual)
    by_name = {}
    for position, cells in columns.items():
        name = table.header[position] or f"column{position + 1}"
        if name in by_name:
            raise InputError(f"{table.place(table.header_row, position)}: this name is used twice.")
        if table.header[position] or any(cells):
            where = f"{table.name}, column {name!r}"
            if declared.is_categorical(position):
                by_name[name] = as_levels(cells, where)
            else:
                as_text = name in text_columns
                by_name[name] = typed(cells, where, marks, as_text=as_text, is_qiime=declared.is_qiime)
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


def _under_group_titles(table: Table) -> Table:
    """Where a row with gaps only groups the columns, the header is the next row, which names the ids."""
    first_key = names.key(table.head[0][0]) if table.head else ""
    if all(table.header) or table.key(0) in (*names.SAMPLE, *names.SPECIES) or first_key not in names.ID:
        return table
    number, cells = next(table.body(), (table.header_row, table.header))
    return replace(table, header=[tidy(cell) for cell in cells], header_row=number, head=table.head[1:])


class Metadata:
    """A table with one row for each sample, or for each species, still as text."""

    def __init__(self, table: Table) -> None:
        table = _under_group_titles(table)
        body = list(table.body(skip_comments=table.declared.is_qiime))
        if not table.may_be_trimmed:
            table.refuse_short_rows(len(table.header))
        self.table = table
        self.row_numbers = [number for number, _ in body]
        self.columns: list[list[str]] = []
        for column in range(len(table.header)):
            self.columns.append([tidy(cells[column]) for _, cells in body])

    def drop_comments(self, ids: Collection[str]) -> int:
        """Under a header that QIIME 2 allows, rows that start with "#" are comments, unless the ids do too."""
        if not is_id_header(self.table.header[0]) or any(id_.startswith("#") for id_ in ids):
            return 0
        kept = [row for row, cell in enumerate(self.columns[0]) if not cell.startswith("#")]
        n_comments = len(self.row_numbers) - len(kept)
        if not kept or not n_comments:
            return 0
        self.row_numbers = [self.row_numbers[row] for row in kept]
        self.columns = [[cells[row] for row in kept] for cells in self.columns]
        return n_comments

    def id_column(self, usual_names: Sequence[str], ids: Collection[str]) -> int:
        """The column that holds the most of these ids; failing that, one with a usual name, or the first."""
        return IdColumns(self.table, self.columns, usual_names, ids).best()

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
