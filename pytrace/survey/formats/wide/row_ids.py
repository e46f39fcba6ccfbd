"""Which column names the rows of a wide table, if any does."""

from typing import NamedTuple

import numpy as np

from pytrace.errors import advise, listing
from pytrace.numerics.arrays import Flags
from pytrace.survey import names
from pytrace.survey.formats.counts import Request
from pytrace.survey.roles.likeness import Habits, Likeness
from pytrace.survey.roles.vocabulary import ANNOTATIONS, MEASUREMENTS, hints_at_annotation
from pytrace.survey.tables.cells import readings
from pytrace.survey.tables.columns import all_different, check_ids, is_row_numbers
from pytrace.survey.tables.grid import Grid
from pytrace.survey.tables.table import Table

MAX_DISTINCT_SHARE = 0.8
"""A column with more distinct values than this is one of ids, in which a repeat is a slip and not the design."""
_HEADERS_EXAMINED = 200
"""Enough to show how the columns are named."""

_NAMES_OF_IDS = (*names.ID, *names.SAMPLE, *names.SPECIES, "id")
_ANNOTATIONS = ANNOTATIONS["samples"] | ANNOTATIONS["species"]
_IF_NO_IDS = (
    " If there are no ids, name the columns of counts with species_columns='FIRST:LAST' (--species-columns)."
)


class RowIds(NamedTuple):
    ids: list[str]
    column: int | None
    """None where no one column holds them."""
    note: str
    are_numbers: bool = False
    """Whether the table has none, so that the rows are only numbered."""


def _is_ascending(cells: list[str]) -> bool:
    numbers = np.array([readings(cell).point for cell in cells], float)
    known = numbers[~np.isnan(numbers)]
    return bool((known[1:] > known[:-1]).all())


def first_column_is_data(table: Table, grid: Grid, is_text: Flags, request: Request) -> bool:
    """Whether a first column of numbers holds counts or a measurement, and not ids."""
    header = table.header[0]
    first = grid.texts(0)
    if is_text[0] or not header or table.key(0) in _NAMES_OF_IDS:
        return False
    if header in request.sample_ids or header in request.species_ids:
        return True
    if table.key(0) in MEASUREMENTS or header in (request.annotations or ()):
        return True
    if all_different(first) and (
        is_row_numbers(first) or (request.sample_ids | request.species_ids).issuperset(first)
    ):
        return False
    others = [table.header[k] for k in np.flatnonzero(~is_text)[1:_HEADERS_EXAMINED]]
    if Likeness.ALIKE in (
        Habits(others, "samples").likeness(header),
        Habits(others, "species").likeness(header),
    ):
        return True
    n_absences = sum(cell in ("", "NA") or readings(cell).point == 0 for cell in first)
    if n_absences > 1 or table.key(0) in ANNOTATIONS["samples"] - {"taxid", "taxonomyid", "ncbitaxid"}:
        return True
    named = names.find(table.header, _NAMES_OF_IDS)
    if named is None or not is_text[named] or not all_different(grid.texts(named)):
        return False
    stands_after_counts = named > _n_leading(table, is_text)
    return (stands_after_counts or table.key(named) in names.ID) and not _is_ascending(first)


def _n_leading(table: Table, is_text: Flags) -> int:
    """How many columns stand before the first that may hold counts."""
    for column in range(1, len(table.header)):
        if (
            not is_text[column]
            and table.key(column) not in _ANNOTATIONS
            and table.key(column) not in _NAMES_OF_IDS
        ):
            return column
    return len(table.header)


def id_column(
    table: Table,
    grid: Grid,
    is_text: Flags,
    request: Request,
    counts: list[int] | None,
    starts_with_data: bool,
) -> int | None:
    """The first column, unless it holds data, or only numbers or groups the rows while another names them.

    `counts` are the columns of counts, where they are known already.
    """
    known_ids = request.sample_ids | request.species_ids
    first = grid.texts(0)
    if (
        not starts_with_data
        and all_different(first)
        and not is_row_numbers(first)
        and not known_ids.isdisjoint(first)
    ):
        return 0

    n_leading = counts[0] if counts else _n_leading(table, is_text)
    count_columns = set(counts or ())
    named = {k for k, name in enumerate(table.header) if name[:1].isalpha() and table.key(k) in _NAMES_OF_IDS}
    offered = sorted({*named, *map(int, np.flatnonzero(is_text)), *([] if starts_with_data else [0])})
    candidates = [k for k in offered if k not in count_columns and all_different(grid.texts(k))]
    for column in candidates:
        texts = grid.texts(column)
        if known_ids.issuperset(texts) and not is_row_numbers(texts):
            return column
    if starts_with_data:
        by_name = [k for k in candidates if k in named]
        unnamed = [k for k in candidates if table.key(k) not in _ANNOTATIONS or table.key(k) in names.LINEAGE]
        return next(iter(by_name or unnamed), None)

    first_only_numbers_rows = not table.header[0] and is_row_numbers(first)
    if 0 in candidates and (not first_only_numbers_rows or not known_ids.isdisjoint(first)):
        return 0
    leading = [k for k in candidates if 0 < k < n_leading]
    if leading:
        return leading[0]
    trailing = [k for k in candidates if table.key(k) in names.ID]
    return trailing[0] if trailing and 0 not in candidates and table.key(0) not in names.ID else 0


def _numbered(n_rows: int) -> RowIds:
    ids = [str(row) for row in range(1, n_rows + 1)]
    return RowIds(ids, None, "No column names the rows, so they are numbered from 1.", are_numbers=True)


def _design_ids(table: Table, grid: Grid, columns: list[int]) -> RowIds | None:
    """Samples named by the fewest of these columns that tell them apart, such as a site and a year."""
    ids = grid.texts(columns[0])
    for depth, column in enumerate(columns[1:], 2):
        ids = [f"{id_}:{level}" for id_, level in zip(ids, grid.texts(column), strict=True)]
        if all_different(ids):
            used = listing((table.header[k] for k in columns[:depth]), depth)
            note = f"{table.header[columns[0]]!r} repeats, so samples are named by {used}, as in {ids[0]!r}."
            advise(f"{table.name}: {note}")
            return RowIds(ids, None, note)
    return None


def row_ids(table: Table, grid: Grid, column: int | None, design: list[int], request: Request) -> RowIds:
    """`design` are the covariates before the counts, which tell samples apart where `column` only groups them."""
    if column is None:
        return _numbered(len(grid.row_numbers))
    ids = grid.texts(column)
    if column == 0 and design and not all_different(ids) and all(ids):
        is_grouping = table.key(0) not in names.ID and len(set(ids)) <= MAX_DISTINCT_SHARE * len(ids)
        if request.species_columns is not None and (pairs := _design_ids(table, grid, [0, design[0]])):
            return pairs
        if is_grouping and table.header[0]:
            levels = [k for k in design if table.key(k) not in MEASUREMENTS]
            return _design_ids(table, grid, [0, *levels]) or _numbered(len(ids))

    are_numbers = readings(ids[0]).point is not None
    check_ids(table, ids, grid.row_numbers, column, _IF_NO_IDS if are_numbers else "")
    header = table.header[column]
    is_named_as_ids = not header or table.key(column) in _NAMES_OF_IDS or hints_at_annotation(header)
    is_matched = not (request.sample_ids | request.species_ids).isdisjoint(ids)
    if are_numbers and not is_named_as_ids and not is_matched and not _is_ascending(ids):
        advise(f"{table.name}: the numbers under {header!r} were taken as the ids of the rows.{_IF_NO_IDS}")
    return RowIds(
        ids, column, f"The rows are named in column {column + 1}" + (f", {header!r}." if header else ".")
    )
