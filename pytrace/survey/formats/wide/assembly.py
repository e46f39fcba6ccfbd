"""A wide table's counts, ids and annotations, once the role of every row and column is known."""

from dataclasses import replace

import pandas as pd
from scipy import sparse

from pytrace.errors import InputError
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.wide.known import Format
from pytrace.survey.formats.wide.matrix import matrix_of
from pytrace.survey.formats.wide.outline import Outline
from pytrace.survey.formats.wide.row_ids import row_ids
from pytrace.survey.formats.wide.sides import Side
from pytrace.survey.tables.columns import frame_of, without_row_numbers
from pytrace.survey.tables.grid import Grid
from pytrace.survey.tables.table import Table


def _check_column_ids(table: Table, columns: list[int]) -> None:
    column_of: dict[str, int] = {}
    for column in columns:
        name = table.header[column]
        if not name:
            raise InputError(f"{table.place(table.header_row, column)}: the header is blank.")
        if name in column_of:
            raise InputError(
                f"{table.place(table.header_row, column)}: the header repeats column {column_of[name] + 1}."
            )
        column_of[name] = column


def _about_columns(
    table: Table, grid: Grid, rows: Side, columns: list[int], ids: list[str]
) -> pd.DataFrame | None:
    """The annotation rows, as a table with a row for each column of counts."""
    if not rows.annotations:
        return None
    header = sorted(table.header[column] for column in columns)
    cells = {}
    for position, row in enumerate(rows.annotations):
        texts = grid.row_texts(row)
        cells[position] = [texts[column] for column in columns]
        is_header = rows.ids[row] == table.header[0] != "" or sorted(cells[position]) == header
        if is_header and row > rows.member_lines[0]:
            raise InputError(
                f"{table.name}, row {grid.row_numbers[row]} is a second header. Were two tables pasted together? "
                "Join them by their ids."
            )
    labels = [rows.ids[row] or f"row{grid.row_numbers[row]}" for row in rows.annotations]
    return frame_of(replace(table, header=labels), cells, ids)


def assembled(outline: Outline, rows: Side, columns: Side, request: Request, known: Format | None) -> Counts:
    table = outline.table
    grid = outline.grid
    ids_at = outline.id_column
    is_transposed = rows.members == "species"
    count_columns = columns.member_lines
    body = grid.only(rows.is_member)
    design = [] if is_transposed else [k for k in columns.annotations if k < count_columns[0]]
    named = row_ids(table, body, ids_at, design, request)
    decimal_mark = body.decimal_mark(columns.annotations)
    values = matrix_of(table, body, count_columns, named.ids, request, decimal_mark)
    _check_column_ids(table, count_columns)
    column_ids = [known.counts[k] if known and known.counts else table.header[k] for k in count_columns]

    beside = [*([ids_at] if ids_at is not None and named.column is None else []), *columns.annotations]
    cells = without_row_numbers(table, {k: body.texts(k) for k in beside})
    columns = replace(columns, annotations=list(cells))
    about_rows = frame_of(table, cells, named.ids) if cells else None
    about_columns = _about_columns(table, grid, rows, count_columns, column_ids)
    if is_transposed:
        counts = Counts(sparse.coo_array(values.T), column_ids, named.ids, about_columns, about_rows)
    else:
        counts = Counts(values, named.ids, column_ids, about_rows, about_columns)
        counts.has_sample_ids = not named.are_numbers

    kind = known.name if known else "A wide table"
    counts.notes = [
        *table.notes,
        f"{kind}, with species in {'rows' if is_transposed else 'columns'}.",
        *(known.notes if known else []),
        named.note,
        *rows.notes(),
        *columns.notes(),
    ]
    return counts
