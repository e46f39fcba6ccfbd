"""From the records of a long table to a matrix of samples by species."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import Flags
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.long import camtrap, ebird, gbif, general, headers, occurrences
from pytrace.survey.formats.long.mapping import chosen_columns
from pytrace.survey.formats.long.quantities import Quantities, record_quantities
from pytrace.survey.formats.long.sheet import SAMPLE_JOINT, Roles, Sheet
from pytrace.survey.tables.coded import UNFILLED, CodedColumn, read_records
from pytrace.survey.tables.columns import frame_of
from pytrace.survey.tables.table import NoCountsError, Table


class Format(NamedTuple):
    title: str
    roles: Callable[[Sheet], Roles]


GENERAL = Format("A long table", general.roles)
OCCURRENCES = Format("A long table of Darwin Core occurrences", occurrences.roles)


def format_of(table: Table, default: Format = GENERAL) -> Format:
    if camtrap.recognises(table):
        return Format("A long table of Camtrap DP observations", camtrap.roles)
    if ebird.recognises(table):
        return Format("A long table of eBird checklists", ebird.roles)
    if gbif.recognises(table):
        return Format("A long table from GBIF", gbif.roles)
    return OCCURRENCES if occurrences.recognises(table) else default


def _note(sheet: Sheet, title: str, roles: Roles) -> str:
    by_role = {
        "samples": roles.sample,
        "species": [roles.species],
        "counts": roles.counts,
        "presence or absence": [] if roles.status is None else [roles.status],
    }
    parts = []
    for role, positions in by_role.items():
        if positions:
            parts.append(f"{role} in {' and '.join(map(repr, sheet.titles(positions)))}")
    return f"{title}, with {', '.join(parts)}."


def _is_total(sheet: Sheet, roles: Roles) -> Flags:
    """For each record, whether it has a word like "Total" for its sample, and no species."""
    samples = sheet[roles.sample[0]]
    total_names = [text for text in samples.texts if names.key(text) in names.TOTALS]
    return samples.is_any(*total_names) & sheet[roles.species].is_unfilled


def _drop_totals(sheet: Sheet, roles: Roles) -> None:
    is_total = _is_total(sheet, roles)
    if is_total.any():
        place = sheet.table.place(sheet.records.first_row(is_total), roles.sample[0])
        if is_total.all():
            raise NoCountsError(f"{place} is a total, and there are no other records.")
        advise(f"{place} is a total, so it was left out.")
        sheet.records = sheet.records.select(~is_total)
        if sheet.explained_blanks is not None:
            sheet.explained_blanks = sheet.explained_blanks[~is_total]


def _checked_samples(sheet: Sheet, roles: Roles) -> CodedColumn:
    for position in roles.sample:
        if "" in sheet[position].texts:
            row = sheet.records.first_row(sheet[position].is_any(""))
            raise InputError(f"{sheet.table.place(row, position)}: the sample is blank.")
        if "NA" in sheet[position].texts and "NA" not in sheet.request.sample_ids:
            row = sheet.records.first_row(sheet[position].is_any("NA"))
            advise(
                f"{sheet.table.place(row, position)}: 'NA' was taken as a name. If it means that the sample is "
                "unknown, remove those records."
            )
    samples = sheet.sample_ids(roles.sample)
    if len(set(samples.texts)) < len(samples.texts):
        raise sheet.undecided(
            f"{sheet.listed(roles.sample)}, joined by {SAMPLE_JOINT!r}, give two samples the same id."
        )
    return samples


def _report_nameless(sheet: Sheet, roles: Roles) -> None:
    is_nameless = sheet[roles.species].is_unfilled
    if sheet.explained_blanks is not None:
        is_nameless = is_nameless & ~sheet.explained_blanks
    if is_nameless.any():
        sentence = (
            f"{is_nameless.sum():,} record(s) name no species. "
            "They count only as showing that their sample was taken."
        )
        sheet.notes.append(sentence)
        advise(f"{sheet.table.place(sheet.records.first_row(is_nameless), roles.species)}: {sentence}")


def _named_codes(species: CodedColumn) -> list[int]:
    return [code for code, text in enumerate(species.texts) if text not in UNFILLED]


def _tabulate(
    samples: CodedColumn, species: CodedColumn, quantities: Quantities, min_count: float | None
) -> Counts:
    is_named = ~species.is_unfilled
    named_codes = _named_codes(species)
    rows = samples.codes[is_named]
    column_of_code = np.searchsorted(named_codes, np.arange(len(species.texts)))
    columns = column_of_code[species.codes[is_named]]
    shape = (len(samples.texts), len(named_codes))
    values = quantities.counts[is_named]
    is_uncounted = quantities.is_uncounted[is_named]
    totals = None
    if min_count is not None and min_count > 1 and is_uncounted.any():
        # An uncounted record is a presence at any threshold, and what lifts it there must not enter the totals.
        totals = np.bincount(rows, np.nan_to_num(values), len(samples.texts))
        values[is_uncounted] = min_count
    matrix = sparse.coo_array((values, (rows, columns)), shape=shape)
    species_ids = [species.texts[code] for code in named_codes]
    return Counts(matrix, samples.texts, species_ids, totals=totals, lists_empty_samples=False)


def _add_annotations(counts: Counts, sheet: Sheet, roles: Roles, samples: CodedColumn) -> list[int]:
    """Ranks that are constant for a species are its taxonomy. Columns constant for a sample are covariates.

    Returns the columns that are neither.
    """
    table = sheet.table
    species = sheet[roles.species]
    is_nameless = species.is_unfilled
    parts_of_id = roles.sample if len(roles.sample) > 1 else ()
    by_species = {}
    by_sample = {}
    unused = []
    for position, column in sheet.records.columns.items():
        if not table.header[position] or (position in roles.positions() and position not in parts_of_id):
            continue
        is_rank = table.key(position) in (*names.TAXONOMY, "scientificname") and position not in parts_of_id
        if is_rank:  # records with no species may be of any family
            texts = (column.blanked(is_nameless) if is_nameless.any() else column).constant_by(species)
        else:
            texts = column.constant_by(samples)
        if not texts:
            unused.append(position)
        elif is_rank:
            by_species[position] = texts
        else:
            by_sample[position] = texts
    if by_species:
        taxonomy = frame_of(table, by_species, species.texts, text_columns=table.header)
        counts.taxonomy = taxonomy.iloc[_named_codes(species)]
    if by_sample:
        counts.covariates = frame_of(table, by_sample, samples.texts)
    return unused


def read_long(table: Table, request: Request, default: Format = GENERAL) -> Counts:
    """`default` is the format of a table whose headers do not show one."""
    if not 2 <= len(table.header) <= headers.MAX_COLUMNS:
        raise NoCountsError(
            f"{table.name} has {len(table.header):,} column(s), so it cannot be a long table."
        )
    chosen = chosen_columns(table, request)
    wanted = [k for k, name in enumerate(table.header) if name or k < 2 or k in chosen.positions()]
    if headers.has_row_names(table) and 0 not in chosen.positions():
        wanted.remove(0)
    sheet = Sheet(table, read_records(table, wanted), request, chosen)
    if not len(sheet.records.row_numbers):
        raise NoCountsError(f"{table.name} has no rows of data under a header.")

    known = format_of(table, default)
    roles = known.roles(sheet)
    if len(set(roles.positions())) < len(roles.positions()):
        raise sheet.undecided(f"`columns` gives a column two roles. {_note(sheet, known.title, roles)}")
    table.refuse_short_rows(max(*roles.sample, roles.species, *roles.counts[:1]) + 1)
    _drop_totals(sheet, roles)
    samples = _checked_samples(sheet, roles)
    quantities = record_quantities(sheet, roles)
    _report_nameless(sheet, roles)

    counts = _tabulate(samples, sheet[roles.species], quantities, request.min_count)
    unused = sheet.titles(_add_annotations(counts, sheet, roles, samples))
    counts.notes = [*table.notes, _note(sheet, known.title, roles), *sheet.notes]
    if unused:
        counts.notes.append(f"Columns that vary within a sample, and were not used: {listing(unused)}.")
        if known is GENERAL and not chosen.sample:  # elsewhere such columns are to be expected
            advise(
                f"{table.name}: every row counts as a record of its sample; {listing(unused)} was not used."
            )
    return counts
