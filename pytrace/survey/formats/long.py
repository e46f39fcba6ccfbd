"""Long tables: a row for each species found in each sample. Darwin Core occurrences are one kind."""

from array import array
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pytrace.errors import InputError, advise, listing
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.tables.cells import Kind, Meanings, Vocabulary, is_count
from pytrace.survey.tables.columns import frame_of
from pytrace.survey.tables.table import Table, tidy

MOST_COLUMNS = 300


def _named_columns(table: Table) -> tuple[int, int] | None:
    if len(table.header) > MOST_COLUMNS:
        return None
    sample, species = names.find(table.header, names.SAMPLE), names.find(table.header, names.SPECIES)
    if sample is None and names.find(table.header, ["occurrenceid", "basisofrecord"]) is not None:
        sample = names.find(table.header, ["coreid", "id"])
    return None if sample is None or species is None else (sample, species)


def is_long(table: Table) -> bool:
    if (named := _named_columns(table)) is not None:
        species = [cells[named[1]] for cells in table.head]
        return len(table.header) <= 4 or not all(map(is_count, species))
    if len(table.header) not in (2, 3):
        return False
    first, second = ([cells[k] for cells in table.head] for k in (0, 1))
    return not any(is_count(cell) for cell in second if cell) and (
        len(table.header) == 2 or len(set(first)) < len(first)
    )


class _Column:
    """A column's cells as codes, with texts that differ only by stray spaces merged."""

    def __init__(self) -> None:
        self.vocabulary = Vocabulary()
        self._chunks: list[NDArray[np.int32]] = []

    def extend(self, cells: Any) -> None:
        self._chunks.append(np.fromiter(map(self.vocabulary.__getitem__, cells), np.int32))

    def finish(self) -> None:
        tidied = Vocabulary()
        self.codes: NDArray[Any] = np.array([tidied[tidy(text)] for text in self.vocabulary], np.int32)[
            np.concatenate(self._chunks)
        ]
        self.vocabulary, self.texts, self._chunks = tidied, list(tidied), []

    def keep(self, rows: NDArray[np.bool_]) -> None:
        used, self.codes = np.unique(self.codes[rows], return_inverse=True)
        self.texts = [self.texts[code] for code in used]

    def is_any(self, *texts: str) -> NDArray[np.bool_]:
        return np.asarray(np.array([text in texts for text in self.texts])[self.codes])


def _read_columns(table: Table, wanted: list[int]) -> tuple[NDArray[Any], dict[int, _Column]]:
    columns, numbers, flat, width = {k: _Column() for k in wanted}, array("i"), list[str](), len(table.header)

    def flush() -> None:
        for k, column in columns.items():
            column.extend(flat[k::width])
        flat.clear()

    for number, cells in table.body():  # rows are let go at once, which keeps the garbage collector idle
        numbers.append(number)
        flat += cells
        if len(flat) > 20_000:
            flush()
    flush()
    for column in columns.values():
        column.finish()
    return np.array(numbers), columns


def _count_column(table: Table, others: list[int]) -> int | None:
    named = [k for k in others if names.key(table.header[k]) in names.COUNT]
    if named:
        return min(named, key=lambda k: (not any(cells[k] for cells in table.head), k))
    if len(others) == 1 and all(is_count(cells[others[0]]) for cells in table.head):
        advise(f"{table.name}: the column {table.header[others[0]]!r} was taken as the count.")
        return others[0]
    return None


def _values(
    table: Table,
    rows: NDArray[Any],
    columns: dict[int, _Column],
    count: int | None,
    status: int | None,
    least: float | None,
) -> NDArray[np.float64]:
    if count is None and least is not None and least > 1:
        raise InputError(f"{table.name} has no column of counts to compare with min_count.")

    def place(column: int, cell: int) -> str:
        return table.place(rows[cell], column)

    values = np.ones(len(rows))
    for k in (k for k in (count, status) if k is not None):
        meanings, codes = Meanings.of(columns[k].vocabulary), columns[k].codes
        read = meanings.counts(codes, partial(place, k), least if k == count else None)
        if k == status:
            values = np.where(read == 0, 0, np.where(np.isnan(values), 1, values))
        else:  # a record with its count left blank still says that the species was there
            values = np.where(meanings.kinds[codes] == Kind.BLANK, max(least or 1, 1), read)
            if (blank := meanings.kinds[codes] == Kind.BLANK).any() and status is None:
                advise(
                    f"{table.place(rows[blank][0], k)}: {blank.sum():,} record(s) with no count were read as present."
                )
    return values


def _constant_by(groups: NDArray[Any], size: int, column: _Column) -> list[str] | None:
    """The column's one value in each group, if it has only one."""
    codes = np.zeros(size, np.int32)
    codes[groups] = column.codes
    return [column.texts[code] for code in codes] if (codes[groups] == column.codes).all() else None


def read_long(table: Table, request: Request) -> Counts:
    if not 2 <= len(table.header) <= MOST_COLUMNS:
        raise InputError(f"{table.name} has {len(table.header):,} column(s), so it cannot be a long table.")
    sample, species = _named_columns(table) or (0, 1)
    if _named_columns(table) is None:
        first, second = ({cells[k] for cells in table.head} for k in (0, 1))
        by_ids = len(second & request.sample_ids) - len(first & request.sample_ids)
        by_name = names.key(table.header[0]) in names.SPECIES or names.key(table.header[1]) in names.SAMPLE
        sample, species = (1, 0) if by_ids > 0 or (by_ids == 0 and by_name) else (0, 1)
        if table.header[sample] in request.sample_ids or table.header[sample] in (first, second)[sample]:
            raise InputError(
                f"{table.name} has no header. Add a first row that names the columns: sample, species."
            )
        if by_ids == 0:
            advise(
                f"{table.name}: {table.header[sample]!r} was taken as the sample and {table.header[species]!r} "
                "as the species. Name the columns sample and species to say otherwise."
            )
    status = names.find(table.header, ["occurrencestatus"])
    others = [k for k, name in enumerate(table.header) if name and k not in (sample, species, status)]
    count = _count_column(table, others)
    rows, columns = _read_columns(table, [sample, species, *others, *([] if status is None else [status])])
    table.refuse_short_rows(max(sample, species, count or 0) + 1)
    for k in np.flatnonzero(columns[sample].is_any(""))[:1]:
        raise InputError(f"{table.place(rows[k], sample)}: the sample is blank.")
    values = _values(table, rows, columns, count, status, request.min_count)
    nameless = columns[species].is_any("", "NA")
    totals = [text for text in columns[sample].texts if names.key(text) in names.TOTALS]
    is_total = nameless & columns[sample].is_any(*totals)
    if is_total.any():
        advise(f"{table.place(rows[is_total][0], sample)} is a total, so it was left out.")
        rows, values, nameless = rows[~is_total], values[~is_total], nameless[~is_total]
        for column in columns.values():
            column.keep(~is_total)
    if nameless.any():
        advise(
            f"{table.place(rows[nameless][0], species)}: {nameless.sum():,} record(s) name no species. "
            "They count only as showing that their sample was taken."
        )
    samples, listed = columns[sample], columns[species]
    named = [k for k, text in enumerate(listed.texts) if text not in ("", "NA")]
    cells = (samples.codes[~nameless], np.searchsorted(named, listed.codes[~nameless]))
    matrix = sparse.coo_array((values[~nameless], cells), shape=(len(samples.texts), len(named)))
    counts = Counts(matrix, samples.texts, [listed.texts[k] for k in named], lists_empty_samples=False)

    extra = [k for k in others if k != count]
    ranks = [k for k in extra if names.key(table.header[k]) in names.RANKS + names.LINEAGE]
    by_species = {k: v for k in ranks if (v := _constant_by(listed.codes, len(listed.texts), columns[k]))}
    by_sample = {
        k: v
        for k in extra
        if k not in ranks and (v := _constant_by(samples.codes, len(samples.texts), columns[k]))
    }
    if by_species:
        counts.taxonomy = frame_of(table, by_species, listed.texts, table.header).iloc[named]
    if by_sample:
        counts.covariates = frame_of(table, by_sample, samples.texts)
    roles = {"samples": sample, "species": species, "counts": count, "presence or absence": status}
    described = ", ".join(f"{role} in {table.header[k]!r}" for role, k in roles.items() if k is not None)
    counts.notes = [*table.notes, f"A long table, with {described}."]
    if unused := [table.header[k] for k in extra if k not in by_sample and k not in by_species]:
        counts.notes.append(f"Columns that vary within a sample, and were not used: {listing(unused)}.")
        if names.find(table.header, ["occurrenceid", "basisofrecord"]) is None:
            advise(
                f"{table.name}: every row counts as a record of its sample; {listing(unused)} was not used."
            )
    return counts
