"""Wide tables: samples by species or species by samples, perhaps with other columns at either side.

Those other columns are annotations: they describe the rows, as covariates or as taxonomy.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pytrace.errors import InputError, advise, listing
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request, species_are_rows
from pytrace.survey.tables.cells import Kind
from pytrace.survey.tables.columns import (
    all_different,
    check_ids,
    frame_of,
    is_row_numbers,
    without_row_numbers,
)
from pytrace.survey.tables.grid import Grid
from pytrace.survey.tables.source import splits
from pytrace.survey.tables.table import NoCountsError, Table

_COLUMNS_EXAMINED = 200
"""How many columns vote on whether counts are written as numbers. Each costs a pass over the rows."""
_ADVICE = "Say which columns hold counts with species_columns='FIRST:LAST' (--species-columns)."
_ANNOTATIONS = (*names.TAXONOMY, "sequence", "confidence", "notes", "comment", "comments")
_MOTHUR_TAXONOMY_HEADER = ["otu", "size", "taxonomy"]


class _RowIds(NamedTuple):
    ids: list[str]
    column: int | None
    """None where no one column holds them."""


def _column_range(header: list[str], text: str) -> list[int] | None:
    """The columns of a range such as "first:last", with either end optional. None if it is no such range."""
    for before, after in splits(text, ":"):
        first = before.strip()
        last = after.strip()
        if (first and first not in header) or (last and last not in header):
            continue
        start = header.index(first) if first else 1  # column 0 holds the ids
        stop = header.index(last) + 1 if last else len(header)
        return list(range(start, stop))
    return None


def _chosen_columns(table: Table, chosen: str | Sequence[str]) -> list[int]:
    """The columns that `species_columns` asks for, by name or as a range."""
    header = table.header
    if isinstance(chosen, str) and chosen not in header:
        in_range = _column_range(header, chosen)
        if in_range is not None:
            return in_range
    wanted = [chosen] if isinstance(chosen, str) else [str(name) for name in chosen]
    unknown = [name for name in wanted if name not in header]
    if unknown:
        raise InputError(
            f"{table.name} has no column {listing(unknown)}. It starts with {listing(header, 8)}."
        )
    return [k for k, name in enumerate(header) if name in set(wanted)]


def _displaced_id_column(table: Table, grid: Grid) -> int | None:
    """A later column that is named as the ids, where the table starts with counts instead."""
    named = names.find(table.header, names.ID)
    if named is None or named == 0:
        return None
    starts_with_counts = table.header[0] and not grid.is_text(0) and not all_different(grid.texts(0))
    return named if starts_with_counts and grid.is_text(named) else None


def _without_annotations(table: Table, grid: Grid, columns: list[int], request: Request) -> list[int]:
    """These columns, less those at either edge that describe the rows."""
    examined = columns[:_COLUMNS_EXAMINED]
    counts_are_numbers = sum(map(grid.has_numbers, examined)) > len(examined) / 2

    def is_annotation(column: int) -> bool:
        if table.header[column] in request.sample_ids:
            return False
        return grid.is_text(column) or table.key(column) in _ANNOTATIONS

    def n_annotations(from_edge: list[int]) -> int:
        """How many columns from this edge describe the rows. Those of yes and no may stand among them."""
        found = 0
        for depth, column in enumerate(from_edge, 1):
            if is_annotation(column):
                found = depth
            elif not counts_are_numbers or grid.has_numbers(column):
                break
        return found

    if columns and columns[0] == 1 and table.key(1) in names.SAMPLE:  # such as plot numbers, beside the ids
        columns = columns[1:]
    n_left = n_annotations(columns)
    columns = columns[n_left:]
    n_right = n_annotations(columns[::-1])
    return columns[: len(columns) - n_right]


def _refuse_text_columns(table: Table, grid: Grid, columns: list[int]) -> None:
    kinds = grid.meanings.kinds[grid.used(columns)]
    if not (kinds == Kind.TEXT).any():  # one look at the vocabulary spares a pass over every column
        return
    for column in columns:
        if grid.is_text(column):
            raise InputError(
                f"{table.place(table.header_row, column)} holds text, among columns of counts. {_ADVICE}"
            )


def _count_columns(table: Table, grid: Grid, request: Request, id_column: int) -> list[int]:
    if request.species_columns is not None:
        return _chosen_columns(table, request.species_columns)
    beside_ids = [k for k in range(len(table.header)) if k != id_column]
    filled = [k for k in beside_ids if table.header[k] or any(grid.texts(k))]
    columns = _without_annotations(table, grid, filled, request)
    _refuse_text_columns(table, grid, columns)
    return columns


def _id_column(table: Table, grid: Grid, n_leading: int, request: Request) -> int:
    """The first column, unless it only numbers or groups the rows and another before the counts names them."""
    known_ids = request.sample_ids | request.species_ids
    first = grid.texts(0)
    if all_different(first) and not known_ids.isdisjoint(first):
        return 0

    def could_be_ids(column: int) -> bool:
        if not all_different(grid.texts(column)):
            return False
        return column == 0 or grid.is_text(column) or table.key(column) in names.SAMPLE + names.SPECIES

    candidates = [column for column in range(n_leading) if could_be_ids(column)]
    for column in candidates:
        texts = grid.texts(column)
        if known_ids.issuperset(texts) and not is_row_numbers(texts):
            return column
    first_only_numbers_rows = not table.header[0] and is_row_numbers(first)
    for column in candidates:
        if column > 0 or not first_only_numbers_rows:
            return column
    return 0


def _row_ids(table: Table, grid: Grid, n_leading: int, request: Request) -> _RowIds:
    """The ids of the rows, from the `n_leading` columns that stand before the counts."""
    if n_leading == 0:
        row_numbers = [str(k + 1) for k in range(len(grid.row_numbers))]
        return _RowIds(row_numbers, None)
    column = _id_column(table, grid, n_leading, request)
    ids = grid.texts(column)
    if request.species_columns is not None and column == 0 and n_leading > 1 and not all_different(ids):
        visits = [f"{id_}:{visit}" for id_, visit in zip(ids, grid.texts(1), strict=True)]
        if all_different(visits):  # a site and a year, say
            site, when = table.header[:2]
            advise(
                f"{table.name}: {site!r} repeats, so samples are named by it and {when!r}, as in {visits[0]!r}."
            )
            return _RowIds(visits, None)
    return _RowIds(ids, column)


def _matrix(
    table: Table, grid: Grid, columns: list[int], row_ids: list[str], min_count: float | None
) -> sparse.coo_array:
    """The counts as the table has them. A blank is an absence only if the table never writes one."""
    meanings = grid.meanings
    is_used = grid.used(columns)
    is_zero = (meanings.point == 0) | (meanings.comma == 0)
    is_blank = meanings.kinds == Kind.BLANK
    writes_zeros = (is_used & is_zero).any()
    is_absence = is_zero if writes_zeros else is_zero | is_blank
    entries = grid.entries(columns, skip=is_absence)

    def place(entry: int) -> str:
        row = entries.rows[entry]
        column = columns[entries.columns[entry]]
        return f"{table.place(grid.row_numbers[row], column)}, at {row_ids[row]!r}"

    values = meanings.counts(entries.codes, place, min_count)
    blanks = np.flatnonzero(is_blank[entries.codes])
    if writes_zeros:
        table.refuse_short_rows(columns[-1] + 1)
        if len(blanks):
            advise(
                f"{place(blanks[0])}: this and {len(blanks) - 1:,} other blank cell(s) were "
                "read as not assessed, because the table writes 0 for an absence."
            )
    elif (is_used & is_blank).any():
        advise(f"{table.name} never writes 0, so its blank cells were read as absences.")
        values[blanks] = 0
    return sparse.coo_array((values, (entries.rows, entries.columns)), shape=(len(row_ids), len(columns)))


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


def _marked_species_in_rows(
    table: Table, id_column: int | None, annotations: Collection[int], request: Request
) -> bool | None:
    """Whether the headers, or `species_columns`, say that the rows are species. None if they say nothing."""
    corner = "" if id_column is None else table.key(id_column)
    if corner in names.SPECIES:
        return True
    if corner in names.SAMPLE:
        return False
    if any(table.key(column) in names.TAXONOMY for column in annotations):
        return True
    if request.species_columns is not None:
        return False
    return None


def read_wide(table: Table, request: Request) -> Counts:
    grid = Grid(table)
    displaced = _displaced_id_column(table, grid)
    columns = _count_columns(table, grid, request, id_column=displaced or 0)
    if not columns:
        raise NoCountsError(
            f"{table.name} has no columns of counts. Its header is {listing(table.header, 6)}."
        )
    if [names.key(name) for name in table.header] == _MOTHUR_TAXONOMY_HEADER:
        raise InputError(f"{table.name} is a mothur taxonomy, not a table of counts. Pass it as `taxonomy`.")

    if displaced is None:
        row_ids, id_column = _row_ids(table, grid, n_leading=columns[0], request=request)
    else:
        row_ids = grid.texts(displaced)
        id_column = displaced
    column_ids = [table.header[k] for k in columns]
    values = _matrix(table, grid, columns, row_ids, request.min_count)
    _check_column_ids(table, columns)
    if id_column is not None:
        hint = "" if grid.is_text(id_column) else f" If the table has no column of ids: {_ADVICE}"
        check_ids(table, row_ids, grid.row_numbers, id_column, hint)

    other_columns = sorted(set(range(len(table.header))) - {id_column, *columns})
    annotations = without_row_numbers(table, {k: grid.texts(k) for k in other_columns})
    marked = _marked_species_in_rows(table, id_column, annotations, request)
    is_transposed = species_are_rows(table.name, row_ids, column_ids, request, marked)
    about_rows = frame_of(table, annotations, row_ids) if annotations else None
    if is_transposed:
        counts = Counts(sparse.coo_array(values.T), column_ids, row_ids, taxonomy=about_rows)
        counts.notes = [*table.notes, "A wide table, with species in rows."]
    else:
        counts = Counts(values, row_ids, column_ids, covariates=about_rows)
        counts.notes = [*table.notes, "A wide table, with species in columns."]
    if annotations:
        role = "describing the species" if is_transposed else "covariates"
        headers = [table.header[k] for k in annotations]
        counts.notes.append(f"Columns taken as {role}: {listing(headers, 30)}.")
    return counts
