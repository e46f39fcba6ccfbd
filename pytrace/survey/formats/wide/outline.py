"""What can be told of a wide table before it is known which way round it is: its ids, and where its text is."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import compress

import numpy as np

from pytrace.errors import listing
from pytrace.numerics.arrays import Flags
from pytrace.survey.formats.counts import Request
from pytrace.survey.formats.wide.chosen import chosen_columns
from pytrace.survey.formats.wide.header_rows import with_row_of_ids
from pytrace.survey.formats.wide.known import Format
from pytrace.survey.formats.wide.row_ids import first_column_is_data, id_column
from pytrace.survey.roles.values import is_text
from pytrace.survey.tables.cells import Kind
from pytrace.survey.tables.contents import Contents
from pytrace.survey.tables.grid import Grid
from pytrace.survey.tables.table import NoCountsError, Table


@dataclass(frozen=True)
class Outline:
    table: Table
    grid: Grid
    by_row: Contents
    is_row_above: Flags
    """Whether a row stands above the one that names the columns."""
    is_data_row: Flags
    """Whether it is neither that nor a row of text."""
    id_column: int | None
    is_used: Flags
    """Whether a column is one of counts or an annotation: not the ids, empty, or ignored by the format."""
    is_text: Flags
    is_count: Flags | None
    """The columns of counts, where the format or the user gives them."""
    is_annotation: Flags
    """Columns that are known to be no counts."""

    def headers(self, columns: Flags) -> list[str]:
        return list(compress(self.table.header, columns))

    @property
    def may_be_counts(self) -> Flags:
        if self.is_count is not None:
            return self.is_used & self.is_count
        return self.is_used & ~self.is_text & ~self.is_annotation


def _text_rows(rows: Contents) -> Flags:
    """The rows with words in the columns where others have numbers. They would make those columns look like text."""
    columns = rows.transposed()
    n_text = columns.n_of(Kind.TEXT)
    has_numbers = columns.n_of(Kind.NUMBER, Kind.COVER, Kind.WORD, Kind.LETTER) > 0
    if rows.absence == Kind.NUMBER:
        has_numbers |= columns.n_usual_absences > 0
    has_numbers[0] = False
    if not n_text[has_numbers].any():
        return np.zeros(rows.n_lines, bool)
    found = is_text(rows.within(has_numbers))
    return found if not found.all() else ~found


def _given_counts(table: Table, request: Request, known: Format | None) -> list[int] | None:
    if known and known.counts is not None:
        return list(known.counts)
    if request.species_columns is not None:
        return chosen_columns(table.name, table.header, request.species_columns, first_column=1)
    return None


def outline_of(table: Table, request: Request, known: Format | None) -> Outline:
    table, rows_above = (table, []) if known else with_row_of_ids(table, request)
    grid = Grid(table, rows_above)
    by_row = grid.contents()
    is_row_above = np.arange(by_row.n_lines) < len(rows_above)
    is_data_row = ~is_row_above & ~_text_rows(by_row)
    if not is_data_row.any():
        raise NoCountsError(f"{table.name} has no rows of counts.")
    is_text_column = is_text(by_row.transposed().within(is_data_row))

    def marked(columns: Collection[int]) -> Flags:
        return np.isin(np.arange(len(table.header)), list(columns))

    data = grid.only(is_data_row)
    counts = _given_counts(table, request, known)
    if known and known.id_column is not None:
        ids_at: int | None = known.id_column
        starts_with_data = bool(table.header[0])
    else:
        starts_with_data = (
            0 in counts if counts else first_column_is_data(table, data, is_text_column, request)
        )
        ids_at = id_column(table, data, is_text_column, request, counts, starts_with_data)

    is_filled = np.array([bool(name) or any(grid.texts(k)) for k, name in enumerate(table.header)])
    unused = [*(known.unused if known else ()), *([] if ids_at is None else [ids_at])]
    annotations = [*(known.annotations if known else ()), *([] if starts_with_data else [0])]
    outline = Outline(
        table,
        grid,
        by_row,
        is_row_above,
        is_data_row,
        ids_at,
        is_used=is_filled & ~marked(unused),
        is_text=is_text_column,
        is_count=None if counts is None else marked(counts),
        is_annotation=marked(annotations),
    )
    if not outline.may_be_counts.any():
        raise NoCountsError(
            f"{table.name} has no columns of counts. Its header is {listing(table.header, 6)}."
        )
    return outline
