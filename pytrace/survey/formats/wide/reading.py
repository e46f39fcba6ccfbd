"""Reading a wide table of text: its ids, which way round it is, the roles of its lines, and then its counts."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pytrace.errors import InputError, listing
from pytrace.numerics.arrays import Flags
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.wide.chosen import check_annotations, chosen_columns
from pytrace.survey.formats.wide.header_rows import with_row_of_ids
from pytrace.survey.formats.wide.matrix import matrix_of
from pytrace.survey.formats.wide.orientation import species_are_rows
from pytrace.survey.formats.wide.row_ids import id_column, row_ids
from pytrace.survey.formats.wide.sides import COLUMNS_HOLD, ROWS_HOLD, Side, side_of
from pytrace.survey.roles.values import is_text
from pytrace.survey.tables.cells import Kind
from pytrace.survey.tables.columns import frame_of, without_row_numbers
from pytrace.survey.tables.contents import Contents
from pytrace.survey.tables.grid import Grid
from pytrace.survey.tables.table import NoCountsError, Table


@dataclass(frozen=True)
class Format:
    """What a known format settles about a table. Whatever it leaves open is decided as for any other."""

    name: str
    """With its article, as in "A Bracken table"."""
    species_in_rows: bool
    counts: Mapping[int, str] | None = None
    """The columns of counts, with the id that each stands for."""
    annotations: Collection[int] = ()
    unused: Collection[int] = ()
    id_column: int | None = None
    notes: list[str] = field(default_factory=list)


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


def _no_counts(table: Table) -> NoCountsError:
    return NoCountsError(f"{table.name} has no columns of counts. Its header is {listing(table.header, 6)}.")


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


def _row_labels(grid: Grid, id_column: int | None, columns: Side) -> list[str]:
    """The ids, or for a header row without one, whatever stands nearest before its values."""
    if id_column is None:
        return [str(row) for row in range(1, len(grid.row_numbers) + 1)]
    labels = grid.texts(id_column)
    if not all(labels):
        for column in reversed(range(columns.member_lines[0])):
            labels = [label or other for label, other in zip(labels, grid.texts(column), strict=True)]
    return labels


def _about_columns(
    table: Table, grid: Grid, rows: Side, columns: list[int], ids: list[str]
) -> pd.DataFrame | None:
    """The annotation rows, as a table with a row for each column of counts."""
    if not rows.annotations:
        return None
    cells = {}
    for position, row in enumerate(rows.annotations):
        texts = grid.row_texts(row)
        cells[position] = [texts[column] for column in columns]
        header = [table.header[column] for column in columns]
        is_header = rows.ids[row] == table.header[0] != "" or sorted(cells[position]) == sorted(header)
        if is_header and row > rows.member_lines[0]:
            raise InputError(
                f"{table.name}, row {grid.row_numbers[row]} is a second header. Were two tables pasted together? "
                "Join them by their ids."
            )
    labels = [rows.ids[row] or f"row{grid.row_numbers[row]}" for row in rows.annotations]
    return frame_of(replace(table, header=labels), cells, ids)


def read_wide(table: Table, request: Request, known: Format | None = None) -> Counts:
    table, rows_above = (table, []) if known else with_row_of_ids(table, request)
    grid = Grid(table, rows_above)
    by_row = grid.contents()
    is_data_row = ~_text_rows(by_row)
    is_data_row[: len(rows_above)] = False
    by_column = by_row.transposed().within(is_data_row)
    is_text_column = is_text(by_column)

    fixed = None
    if known and known.counts is not None:
        fixed = list(known.counts)
    elif request.species_columns is not None:
        fixed = chosen_columns(table.name, table.header, request.species_columns, first_column=1)
        if not fixed:
            raise _no_counts(table)
    data = grid.only(is_data_row)
    ids_at = known.id_column if known else None
    if ids_at is None:
        ids_at = id_column(table, data, is_text_column, request, fixed)

    def marked(columns: Collection[int]) -> Flags:
        return np.isin(np.arange(len(table.header)), list(columns))

    # The ids are neither counts nor annotations. Nor are empty columns, or those that the format ignores.
    is_used = np.array([bool(name) or any(grid.texts(k)) for k, name in enumerate(table.header)])
    is_used &= ~marked([*(known.unused if known else ()), *([] if ids_at is None else [ids_at])])
    is_count = None if fixed is None else marked(fixed)
    numeric = [
        table.header[k] for k in np.flatnonzero(is_used & (~is_text_column if is_count is None else is_count))
    ]
    if not numeric:
        raise _no_counts(table)

    if known:
        is_transposed = known.species_in_rows
    else:
        corner = "" if ids_at is None else table.header[ids_at]
        labels = [""] if ids_at is None else grid.texts(ids_at)
        texts = [table.header[k] for k in np.flatnonzero(is_used & is_text_column)]
        is_transposed = species_are_rows(table.name, labels, numeric, request, corner, texts)

    columns = side_of(
        table.name,
        "column",
        COLUMNS_HOLD[is_transposed],
        table.header,
        by_column,
        request,
        among=is_used,
        counts=is_count,
        others=marked(known.annotations if known else ()),
    )
    labels = _row_labels(grid, ids_at, columns)
    check_annotations(table.name, request.annotations, labels, table.header)
    rows = side_of(
        table.name,
        "row",
        ROWS_HOLD[is_transposed],
        labels,
        by_row.within(columns.is_member),
        request,
        counts=np.ones(len(labels), bool) if known else None,
        others=np.arange(len(labels)) < len(rows_above),
    )
    return _assembled(table, grid, rows, columns, ids_at, request, known)


def _assembled(
    table: Table,
    grid: Grid,
    rows: Side,
    columns: Side,
    ids_at: int | None,
    request: Request,
    known: Format | None,
) -> Counts:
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
