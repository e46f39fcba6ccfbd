"""Long tables: a row for each species found in each sample. Darwin Core occurrences are one kind."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pytrace.errors import InputError, advise, listing
from pytrace.numerics.arrays import Flags, Floats
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.tables.cells import Kind, Meanings, is_count
from pytrace.survey.tables.coded import CodedColumn, Records, read_records
from pytrace.survey.tables.columns import all_different, frame_of
from pytrace.survey.tables.table import Table

MAX_COLUMNS = 300
"""Room for a full Darwin Core export. A table with more columns is wide, whatever they are called."""
MAX_COLUMNS_WITH_NUMBERED_SPECIES = 4
"""A "species" column of numbers may hold ids, or be a wide table's richness. In a narrow table it holds ids."""

_NO_SPECIES = ("", "NA")


class _IdColumns(NamedTuple):
    sample: int
    species: int


@dataclass(frozen=True)
class _Roles:
    """The position of the column that holds each thing."""

    sample: int
    species: int
    count: int | None
    status: int | None
    """Darwin Core's occurrenceStatus: present or absent."""
    annotations: list[int]
    """The other columns that have a name. They may describe the samples or the species."""

    def positions(self) -> list[int]:
        every = [self.sample, self.species, self.count, self.status, *self.annotations]
        return [position for position in every if position is not None]

    def note(self, header: list[str]) -> str:
        roles = {
            "samples": self.sample,
            "species": self.species,
            "counts": self.count,
            "presence or absence": self.status,
        }
        parts = [f"{role} in {header[k]!r}" for role, k in roles.items() if k is not None]
        return f"A long table, with {', '.join(parts)}."


def _is_darwin_core(table: Table) -> bool:
    return names.find(table.header, ["occurrenceid", "basisofrecord"]) is not None


def _named_id_columns(table: Table) -> _IdColumns | None:
    """The columns of samples and of species, if the header names both."""
    if len(table.header) > MAX_COLUMNS:
        return None
    sample = names.find(table.header, names.SAMPLE)
    species = names.find(table.header, names.SPECIES)
    if sample is None and _is_darwin_core(table):
        sample = names.find(table.header, ["coreid", "id"])
    if sample is None or species is None:
        return None
    return _IdColumns(sample, species)


def is_long(table: Table) -> bool:
    n_columns = len(table.header)
    named = _named_id_columns(table)
    if named is not None:
        species_are_numbers = all(map(is_count, table.head_of(named.species)))
        return not species_are_numbers or n_columns <= MAX_COLUMNS_WITH_NUMBERED_SPECIES
    # Without telling names, a long table is two columns of ids and perhaps a count.
    if n_columns not in (2, 3):
        return False
    if any(is_count(cell) for cell in table.head_of(1) if cell):
        return False
    return n_columns == 2 or not all_different(table.head_of(0))


def _guessed_id_columns(table: Table, request: Request) -> _IdColumns:
    """The first two columns, in the order that the sample table's ids suggest, or else one of their names."""
    samples_in_first = len(request.sample_ids.intersection(table.head_of(0)))
    samples_in_second = len(request.sample_ids.intersection(table.head_of(1)))
    ids_decide = samples_in_first != samples_in_second
    if ids_decide:
        species_come_first = samples_in_second > samples_in_first
    else:
        species_come_first = table.key(0) in names.SPECIES or table.key(1) in names.SAMPLE
    guess = _IdColumns(sample=1, species=0) if species_come_first else _IdColumns(sample=0, species=1)

    sample_header = table.header[guess.sample]
    if sample_header in request.sample_ids or sample_header in table.head_of(guess.sample):
        raise InputError(
            f"{table.name} has no header. Add a first row that names the columns: sample, species."
        )
    if not ids_decide:
        advise(
            f"{table.name}: {sample_header!r} was taken as the sample and {table.header[guess.species]!r} "
            "as the species. Name the columns sample and species to say otherwise."
        )
    return guess


def _count_column(table: Table, candidates: list[int]) -> int | None:
    named = [k for k in candidates if table.key(k) in names.COUNT]
    filled = [k for k in named if any(table.head_of(k))]
    if filled:
        return filled[0]
    if named:
        return named[0]
    if len(candidates) == 1:
        only = candidates[0]
        if all(map(is_count, table.head_of(only))):
            advise(f"{table.name}: the column {table.header[only]!r} was taken as the count.")
            return only
    return None


def _find_roles(table: Table, request: Request) -> _Roles:
    sample, species = _named_id_columns(table) or _guessed_id_columns(table, request)
    status = names.find(table.header, ["occurrencestatus"])
    others = [k for k, name in enumerate(table.header) if name and k not in (sample, species, status)]
    count = _count_column(table, others)
    annotations = [k for k in others if k != count]
    return _Roles(sample, species, count, status, annotations)


class _Counted(NamedTuple):
    values: Floats
    is_blank: Flags


def _read_counts(table: Table, records: Records, position: int, min_count: float | None) -> _Counted:
    column = records.columns[position]
    meanings = Meanings.of(column.texts)

    def place(record: int) -> str:
        return table.place(records.row_numbers[record], position)

    values = meanings.counts(column.codes, place, min_count)
    return _Counted(values, is_blank=meanings.kinds[column.codes] == Kind.BLANK)


def _record_values(table: Table, records: Records, roles: _Roles, min_count: float | None) -> Floats:
    """The count of each record: 1 if the table has none, and 0 if its status is absent."""
    smallest_presence = max(min_count or 1, 1)
    if roles.count is None:
        if smallest_presence > 1:
            raise InputError(f"{table.name} has no column of counts to compare with min_count.")
        values = np.ones(len(records.row_numbers))
    else:
        values, is_blank = _read_counts(table, records, roles.count, min_count)
        values[is_blank] = smallest_presence  # the record still says that the species was there
        if is_blank.any() and roles.status is None:
            place = table.place(records.first_row(is_blank), roles.count)
            advise(f"{place}: {is_blank.sum():,} record(s) with no count were read as present.")
    if roles.status is not None:
        status = _read_counts(table, records, roles.status, min_count=None).values
        values[np.isnan(values)] = 1
        values[status == 0] = 0
    return values


def _refuse_blank_samples(table: Table, records: Records, roles: _Roles) -> None:
    is_blank = records.columns[roles.sample].is_any("")
    if is_blank.any():
        raise InputError(f"{table.place(records.first_row(is_blank), roles.sample)}: the sample is blank.")


def _is_total(records: Records, roles: _Roles) -> Flags:
    """For each record, whether it has a word like "Total" for its sample, and no species."""
    samples = records.columns[roles.sample]
    species = records.columns[roles.species]
    total_names = [text for text in samples.texts if names.key(text) in names.TOTALS]
    return samples.is_any(*total_names) & species.is_any(*_NO_SPECIES)


def _tabulate(table: Table, records: Records, roles: _Roles, values: Floats) -> Counts:
    """The records as a matrix of samples by species."""
    samples = records.columns[roles.sample]
    species = records.columns[roles.species]
    is_nameless = species.is_any(*_NO_SPECIES)
    if is_nameless.any():
        place = table.place(records.first_row(is_nameless), roles.species)
        advise(
            f"{place}: {is_nameless.sum():,} record(s) name no species. "
            "They count only as showing that their sample was taken."
        )
    named_codes = _named_codes(species)
    rows = samples.codes[~is_nameless]
    columns = np.searchsorted(named_codes, species.codes[~is_nameless])
    shape = (len(samples.texts), len(named_codes))
    matrix = sparse.coo_array((values[~is_nameless], (rows, columns)), shape=shape)
    species_ids = [species.texts[code] for code in named_codes]
    return Counts(matrix, samples.texts, species_ids, lists_empty_samples=False)


def _named_codes(species: CodedColumn) -> list[int]:
    return [code for code, text in enumerate(species.texts) if text not in _NO_SPECIES]


def _add_annotations(counts: Counts, table: Table, records: Records, roles: _Roles) -> None:
    """Ranks that are constant for a species are its taxonomy. Columns constant for a sample are covariates."""
    samples = records.columns[roles.sample]
    species = records.columns[roles.species]
    by_species = {}
    by_sample = {}
    unused = []
    for position in roles.annotations:
        is_rank = table.key(position) in names.TAXONOMY
        texts = records.columns[position].constant_by(species if is_rank else samples)
        if not texts:
            unused.append(table.header[position])
        elif is_rank:
            by_species[position] = texts
        else:
            by_sample[position] = texts
    if by_species:
        taxonomy = frame_of(table, by_species, species.texts, text_columns=table.header)
        counts.taxonomy = taxonomy.iloc[_named_codes(species)]
    if by_sample:
        counts.covariates = frame_of(table, by_sample, samples.texts)
    if unused:
        counts.notes.append(f"Columns that vary within a sample, and were not used: {listing(unused)}.")
        if not _is_darwin_core(table):  # where such columns are to be expected
            advise(
                f"{table.name}: every row counts as a record of its sample; {listing(unused)} was not used."
            )


def read_long(table: Table, request: Request) -> Counts:
    if not 2 <= len(table.header) <= MAX_COLUMNS:
        raise InputError(f"{table.name} has {len(table.header):,} column(s), so it cannot be a long table.")
    roles = _find_roles(table, request)
    records = read_records(table, roles.positions())
    last_needed = max(roles.sample, roles.species, roles.count or 0)
    table.refuse_short_rows(last_needed + 1)
    _refuse_blank_samples(table, records, roles)
    values = _record_values(table, records, roles, request.min_count)

    is_total = _is_total(records, roles)
    if is_total.any():
        advise(f"{table.place(records.first_row(is_total), roles.sample)} is a total, so it was left out.")
        records = records.select(~is_total)
        values = values[~is_total]

    counts = _tabulate(table, records, roles, values)
    counts.notes = [*table.notes, roles.note(table.header)]
    _add_annotations(counts, table, records, roles)
    return counts
