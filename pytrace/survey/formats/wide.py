"""Wide tables: samples by species or species by samples, perhaps with other columns at either side."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from scipy import sparse

from pytrace.errors import InputError, advise, listing
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request, species_are_rows
from pytrace.survey.tables.cells import Kind
from pytrace.survey.tables.columns import check_ids, frame_of, is_row_numbers
from pytrace.survey.tables.grid import Grid
from pytrace.survey.tables.table import NoCountsError, Table

_ADVICE = "Say which columns hold counts with species_columns='FIRST:LAST' (--species-columns)."
_ANNOTATIONS = (*names.RANKS, *names.LINEAGE, "sequence", "confidence", "notes", "comment", "comments")


def _chosen_columns(table: Table, chosen: str | Sequence[str]) -> list[int]:
    """Columns by name, or a range such as "first:last" with either end optional."""
    header = table.header
    if isinstance(chosen, str) and chosen not in header:
        for cut in (k for k, character in enumerate(chosen) if character == ":"):
            first, last = chosen[:cut].strip(), chosen[cut + 1 :].strip()
            if all(name in header for name in (first, last) if name):
                return list(
                    range(
                        header.index(first) if first else 1, header.index(last) + 1 if last else len(header)
                    )
                )
    wanted = [chosen] if isinstance(chosen, str) else [str(name) for name in chosen]
    if unknown := [name for name in wanted if name not in header]:
        raise InputError(
            f"{table.name} has no column {listing(unknown)}. It starts with {listing(header, 8)}."
        )
    return [k for k, name in enumerate(header) if name in set(wanted)]


def _displaced_ids(table: Table, grid: Grid) -> int | None:
    """A column named as the ids, where the table starts with counts instead."""
    named = names.find(table.header, names.SAMPLE[:6] + names.SPECIES[:8])
    first = grid.texts(0)
    starts_with_counts = bool(table.header[0]) and not grid.is_text(0) and len(set(first)) < len(first)
    return named if named and starts_with_counts and grid.is_text(named) else None


def _count_columns(table: Table, grid: Grid, request: Request, id_column: int) -> list[int]:
    if request.species_columns is not None:
        return _chosen_columns(table, request.species_columns)
    kept = [k for k, name in enumerate(table.header) if k != id_column and (name or any(grid.texts(k)))]

    is_numeric = 2 * sum(map(grid.has_numbers, kept[:200])) > len(kept[:200])

    def is_other(k: int) -> bool:
        name = table.header[k]
        return name not in request.sample_ids and (grid.is_text(k) or names.key(name) in _ANNOTATIONS)

    def margin(inwards: list[int]) -> int:
        """How many columns from this edge describe the rows. Those of yes and no may stand among them."""
        run = list(takewhile(lambda k: is_other(k) or (is_numeric and not grid.has_numbers(k)), inwards))
        return max((place + 1 for place, k in enumerate(run) if is_other(k)), default=0)

    kept = kept[1:] if kept[:1] == [1] and names.key(table.header[1]) in names.SAMPLE else kept
    kept = kept[margin(kept) :]
    kept = kept[: len(kept) - margin(kept[::-1])]
    if (grid.meanings.kinds[grid.used(kept)] == Kind.TEXT).any():
        for k in filter(grid.is_text, kept):
            raise InputError(
                f"{table.place(table.header_row, k)} holds text, among columns of counts. {_ADVICE}"
            )
    return kept


def _id_column(table: Table, grid: Grid, others: list[int], request: Request) -> int:
    """The first column, unless it only numbers or groups the rows and another one names them."""
    known = request.sample_ids | request.species_ids

    def merit(k: int) -> tuple[bool, bool, bool]:
        texts = grid.texts(k)
        names_rows = k == 0 and (bool(table.header[0]) or not is_row_numbers(texts))
        identifies = k == 0 or grid.is_text(k) or names.key(table.header[k]) in names.SAMPLE + names.SPECIES
        unique = len(set(texts)) == len(texts) and identifies
        return (
            unique and not is_row_numbers(texts) and known.issuperset(texts),
            unique,
            unique and (names_rows or k > 0),
        )

    before = [k for k in others if k == others.index(k)]
    return max(before, key=merit) if known.isdisjoint(grid.texts(0)) or not merit(0)[1] else 0


def _matrix(
    table: Table, grid: Grid, columns: list[int], least: float | None, ids: list[str]
) -> sparse.coo_array:
    meanings, used = grid.meanings, grid.used(columns)
    zero, blank = (meanings.point == 0) | (meanings.comma == 0), meanings.kinds == Kind.BLANK
    blank_is_absent = not (used & zero).any()
    rows, places, codes = grid.cells(columns, zero | (blank & blank_is_absent))

    def place(cell: int) -> str:
        return f"{table.place(grid.numbers[rows[cell]], columns[places[cell]])}, at {ids[rows[cell]]!r}"

    values = meanings.counts(codes, place, least)
    if blank_is_absent and (used & blank).any():
        advise(f"{table.name} never writes 0, so its blank cells were read as absences.")
        values[blank[codes]] = 0
    elif not blank_is_absent:
        table.refuse_short_rows(columns[-1] + 1)
        if blank[codes].any():
            advise(
                f"{place(int(np.argmax(blank[codes])))}: this and {blank[codes].sum() - 1:,} other blank cell(s) were "
                "read as not assessed, because the table writes 0 for an absence."
            )
    return sparse.coo_array((values, (rows, places)), shape=(len(ids), len(columns)))


def read_wide(table: Table, request: Request) -> Counts:
    grid = Grid(table)
    displaced = _displaced_ids(table, grid)
    columns = _count_columns(table, grid, request, displaced or 0)
    if not columns:
        raise NoCountsError(
            f"{table.name} has no columns of counts. Its header is {listing(table.header, 6)}."
        )
    if [names.key(name) for name in table.header] == ["otu", "size", "taxonomy"]:
        raise InputError(f"{table.name} is a mothur taxonomy, not a table of counts. Pass it as `taxonomy`.")
    others = sorted(set(range(len(table.header))) - set(columns))
    id_column = displaced or (_id_column(table, grid, others, request) if 0 in others else None)
    ids = [str(k + 1) for k in range(len(grid.numbers))] if id_column is None else grid.texts(id_column)
    if request.species_columns is not None and id_column == 0 and 1 in others and len(set(ids)) < len(ids):
        visits = [f"{id_}:{visit}" for id_, visit in zip(ids, grid.texts(1), strict=True)]
        if len(set(visits)) == len(visits):  # a site and a year, say
            site, when = table.header[:2]
            advise(
                f"{table.name}: {site!r} repeats, so samples are named by it and {when!r}, as in {visits[0]!r}."
            )
            ids, id_column = visits, None
    values, across = _matrix(table, grid, columns, request.min_count, ids), [table.header[k] for k in columns]

    first: dict[str, int] = {}
    for k in columns:
        if not table.header[k] or first.setdefault(table.header[k], k) != k:
            problem = f"repeats column {first[table.header[k]] + 1}" if table.header[k] else "is blank"
            raise InputError(f"{table.place(table.header_row, k)}: the header {problem}.")
    if id_column is not None:
        hint = "" if grid.is_text(id_column) else f" If the table has no column of ids: {_ADVICE}"
        check_ids(table, ids, grid.numbers, id_column, hint)
    extra = {k: grid.texts(k) for k in others if k != id_column}
    if 0 in extra and not table.header[0] and is_row_numbers(extra[0]):
        del extra[0]
    corner = "" if id_column is None else names.key(table.header[id_column])
    annotated = any(names.key(table.header[k]) in names.RANKS + names.LINEAGE for k in extra)
    marked = True if corner in names.SPECIES else False if corner in names.SAMPLE else annotated or None
    if request.species_columns is not None and marked is None:
        marked = False
    if species_are_rows(table.name, ids, across, request, marked):
        counts = Counts(sparse.coo_array(values.T), across, ids)
        counts.taxonomy = frame_of(table, extra, ids) if extra else None
    else:
        counts = Counts(values, ids, across, frame_of(table, extra, ids) if extra else None)
    side = "columns" if counts.species is across else "rows"
    counts.notes = [*table.notes, f"A wide table, with species in {side}."]
    if extra:
        role = "covariates" if side == "columns" else "describing the species"
        counts.notes.append(f"Columns taken as {role}: {listing([table.header[k] for k in extra], 30)}.")
    return counts
