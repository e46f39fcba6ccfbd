"""A long table whose headers do not show it. Read as a wide one, its records would become samples or species."""

from collections.abc import Iterator
from itertools import islice, permutations

from pytrace.errors import InputError, advise, without_advice
from pytrace.survey import names
from pytrace.survey.formats.long import headers
from pytrace.survey.roles.vocabulary import MEASUREMENTS
from pytrace.survey.tables.cells import is_count
from pytrace.survey.tables.coded import CodedColumn
from pytrace.survey.tables.table import Table

MAX_COLUMNS = 30
"""Every pair of columns is tried. Few lists of records have more, and most wide tables do."""
ROWS_EXAMINED = 3000
"""Enough for several samples of a table that is sorted by them, and quick to read."""
MAX_DISTINCT_SHARE = 0.75
"""Of the cells in a long table's column of ids: many samples have several species, and many species recur."""
MIN_DISTINCT_PAIRS = 0.7
"""As a share of the rows. Below 1, as a species may have several records in one sample."""
MIN_TELLING_ROWS = 20
"""In random wide tables of a few species and up to 15 rows, one in five had the build of a long table by chance."""

_NO_IDS = {*names.COUNT, *headers.TIMES, *headers.COORDINATES, *MEASUREMENTS}
_NO_COUNTS = {*headers.UNITS, *headers.COORDINATES, *MEASUREMENTS, "id", ""}


def _first_rows(table: Table) -> list[CodedColumn]:
    with without_advice():  # the reader gives it
        rows = [cells for _, cells in islice(table.body(), ROWS_EXAMINED)]
    return [CodedColumn.of(cells) for cells in zip(*rows, strict=True)]


def _may_hold_ids(column: CodedColumn) -> bool:
    """Ids recur, and unlike counts they are whole, and never zero or blank."""
    if not 2 <= len(column.texts) <= MAX_DISTINCT_SHARE * len(column.codes):
        return False
    return all(text.strip("0").isdigit() or not is_count(text) for text in column.texts)


def _ids_of_records(table: Table, columns: list[CodedColumn]) -> Iterator[tuple[int, int]]:
    """Pairs of columns that together tell the rows apart, beside too few others to be a matrix of counts."""
    keys = [names.key(name) for name in table.header]
    numbers = [k for k, column in enumerate(columns) if all(map(is_count, column.texts))]
    if any(names.is_species_id(table.header[k]) for k in numbers):
        return
    # The count itself, and one more where a header speaks for a long table.
    max_counts = 1 + any(key in names.COUNT or key in names.SPECIES for key in keys)
    counts = [k for k in numbers if keys[k] not in _NO_COUNTS]
    ids = [k for k, column in enumerate(columns) if keys[k] not in _NO_IDS and _may_hold_ids(column)]
    varying = {k: {other for other in counts if columns[other].divides(columns[k])} for k in ids}
    for sample, species in permutations(ids, 2):
        if keys[species] in headers.UNITS or keys[sample] in names.SPECIES:
            continue
        if len(varying[sample] & varying[species]) <= max_counts:
            pairs = CodedColumn.joined([columns[sample], columns[species]], "")
            if len(pairs.texts) >= MIN_DISTINCT_PAIRS * len(pairs.codes):
                yield sample, species


def _is_named_as_long(table: Table, sample: int, species: int) -> bool:
    has_count = any(table.key(k) in names.COUNT for k in range(len(table.header)))
    return has_count or (table.key(sample) in names.SAMPLE and table.key(species) in names.SPECIES)


def refuse_disguised(table: Table) -> None:
    """Stop at a table that has the build of a long one, unless its first column names its rows."""
    if len(table.header) > MAX_COLUMNS:
        return
    first = table.head_of(0)
    only_numbers_rows = table.key(0) in ("", "id") and all(map(str.isdigit, first))
    if not only_numbers_rows and len(set(first)) == len(first) and table.key(0) in names.ID:
        return
    columns = _first_rows(table)
    if not columns or (not only_numbers_rows and len(columns[0].texts) == len(columns[0].codes)):
        return
    pairs = list(_ids_of_records(table, columns))
    named = [pair for pair in pairs if _is_named_as_long(table, *pair)]
    is_sure = (
        bool(named) or not only_numbers_rows
    )  # rows that are numbered could be the samples of a wide table
    if not pairs or (not is_sure and len(columns[0].codes) < MIN_TELLING_ROWS):
        return
    one, other = (table.header[k] for k in (named or pairs)[0])
    doubt = (
        f"{table.name} seems to have a row for each record, as {one!r} and {other!r} both repeat, and no matrix of "
        "counts stands beside them. If so, name its columns, as in columns={'sample': ..., 'species': ..., "
        "'count': ...}. If it is a wide table, give layout='wide'."
    )
    has_text_ids = any(not is_count(columns[k].texts[0]) for pair in pairs for k in pair)
    if is_sure or has_text_ids:
        raise InputError(doubt)
    advise(doubt)
