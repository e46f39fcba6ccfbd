"""Adding to a table the columns of another table in the same archive."""

from collections.abc import Iterator

from pytrace.errors import InputError, advise
from pytrace.survey import names
from pytrace.survey.formats.counts import Counts, Request
from pytrace.survey.formats.long.mapping import named_columns
from pytrace.survey.tables.columns import Metadata
from pytrace.survey.tables.table import Row, Table, find_table, tidy


def with_columns(table: Table, key: int, other: Table, other_key: int, wanted: list[int]) -> Table:
    """Each row gains the cells of the row of `other` that has the same key, or blanks."""
    cells_of: dict[str, list[str]] = {}
    for number, cells in other.body():
        added = [cells[k] for k in wanted]
        if cells_of.setdefault(tidy(cells[other_key]), added) != added:
            raise InputError(f"{other.place(number, other_key)}: this id is in an earlier row too.")
    blanks = [""] * len(wanted)

    def rows() -> Iterator[Row]:
        yield -1, [*table.header, *(other.header[k] for k in wanted)]
        for number, cells in table.body():
            yield number, [*cells, *cells_of.get(tidy(cells[key]), blanks)]

    joined = find_table(table.name, rows, decimal_comma=table.decimal_comma)
    joined.notes = table.notes
    joined.short_rows = table.short_rows
    return joined


def with_named_columns(records: Table, events: Table, keys: tuple[str, ...], request: Request) -> Table:
    """With the columns that the option `columns` names, and that only the events have."""
    key = names.find(records.header, keys)
    event_key = names.find(events.header, keys)
    named = [names.key(name) for listed in named_columns(request).values() for name in listed]
    lacking = [name for name in named if names.find(records.header, [name]) is None]
    wanted = [k for k in range(len(events.header)) if events.key(k) in lacking]
    if key is None or event_key is None or not wanted:
        return records
    return with_columns(records, key, events, event_key, wanted)


def add_events(counts: Counts, events: Table, keys: tuple[str, ...], request: Request) -> None:
    """The events are the sample table, unless the user made the samples something else."""
    sample = [names.key(name) for name in named_columns(request).get("sample", keys[:1])]
    if len(sample) == 1 and sample[0] in keys:
        metadata = Metadata(events)
        counts.events = metadata.frame(metadata.id_column(keys, counts.samples))
        return
    sentence = (
        "The samples are not the rows of this table, so a sample in which nothing was found is left out."
    )
    counts.notes.append(f"{events.name}: {sentence}")
    advise(f"{events.name}: {sentence}")
