"""Whether a table is long or wide."""

from pytrace.errors import without_advice
from pytrace.survey import names
from pytrace.survey.formats.long import headers
from pytrace.survey.formats.long.disguised import refuse_disguised
from pytrace.survey.formats.long.reading import GENERAL, format_of
from pytrace.survey.tables.cells import Meanings, is_count
from pytrace.survey.tables.columns import all_different
from pytrace.survey.tables.table import Table

MAX_COLUMNS_WITH_NUMBERED_SPECIES = 4
"""A "species" column of numbers may hold ids, or be a wide table's richness. In a narrow table it holds ids."""
MIN_WIDE_COLUMNS = 2
"""How many columns must look like those of a wide table. One could be a long table's count."""


def _repeats(table: Table, column: int) -> bool:
    """Whether any text is in the column twice. A table sorted by another column shows that only far down."""
    if not all_different(table.head_of(column)):
        return True
    seen = set()
    with without_advice():  # the reader gives it
        for _, cells in table.body():
            if cells[column] in seen:
                return True
            seen.add(cells[column])
    return False


def _holds_numbers(table: Table, column: int) -> bool:
    return all(map(is_count, table.head_of(column)))


def _other_numbers(table: Table, *ids: int | None) -> list[int]:
    """The columns of numbers whose headers give them no role in a long table."""
    roles = {*names.COUNT, *headers.UNITS, *headers.COORDINATES, *names.SPECIES, "", "id"}
    others = [k for k in range(len(table.header)) if k not in ids and table.key(k) not in roles]
    return [k for k in others if any(table.head_of(k)) and _holds_numbers(table, k)]


def _has_absences(table: Table, column: int) -> bool:
    cells = table.head_of(column)
    return "" in cells or bool((Meanings.of(cells).point == 0).any())


def _names_a_count(table: Table) -> bool:
    return any(table.key(k) in names.COUNT for k in range(len(table.header)))


def _has_matrix(table: Table, sample: int, species: int) -> bool:
    """Whether the counts are in several columns, and the named ones only describe the rows, as a host does."""
    numbers = _other_numbers(table, sample, species)
    names_a_count = _names_a_count(table)
    if len(numbers) < MIN_WIDE_COLUMNS + names_a_count:
        return False
    with_absences = [k for k in numbers if _has_absences(table, k)]
    if not with_absences:
        return False
    if not _repeats(table, sample):  # as a long table, it would have one species in every sample
        return True
    if names_a_count or len(with_absences) < MIN_WIDE_COLUMNS:
        return False
    n_species_ids = sum(names.is_species_id(table.header[k]) for k in numbers)
    return n_species_ids > len(numbers) / 2 or not _repeats(table, species)


def _is_long_with_both(table: Table, sample: int, species: int) -> bool:
    if _has_matrix(table, sample, species):
        return False
    if not _holds_numbers(table, species) or len(table.header) <= MAX_COLUMNS_WITH_NUMBERED_SPECIES:
        return True
    is_named_as_id = table.key(species).endswith(("id", "code")) or table.key(species) in names.ID
    return (is_named_as_id or _names_a_count(table)) and _repeats(table, sample) and _repeats(table, species)


def _is_long_under_other_names(table: Table, named: int | None) -> bool:
    """With one column of numbers, and text beside ids that repeat, a wide table would have only one species."""
    first = 1 if headers.has_row_names(table) else 0
    ids = first if named is None else named
    texts = [k for k in range(first, len(table.header)) if k != ids and not _holds_numbers(table, k)]
    if not texts:
        return False
    n_numbers = len([k for k in _other_numbers(table, ids) if k > 0])
    if _names_a_count(table):
        return n_numbers == 0 and _repeats(table, ids)
    return n_numbers == 1 and _repeats(table, first) and _repeats(table, ids)


def _is_long_without_names(table: Table) -> bool:
    """Two columns of ids and perhaps a count."""
    first = 1 if headers.has_row_names(table) else 0
    n_columns = len(table.header) - first
    if n_columns not in (2, 3):
        return False
    if any(is_count(cell) for cell in table.head_of(first + 1) if cell):
        return False
    return n_columns == 2 or _repeats(table, first)


def _shows_itself_long(table: Table) -> bool:
    if len(table.header) > headers.MAX_COLUMNS:
        return False
    if format_of(table) is not GENERAL:
        return True
    sample = headers.position(table, *names.SAMPLE)
    species = headers.position(table, *names.SPECIES)
    if sample is not None and species is not None:
        return _is_long_with_both(table, sample, species)
    named = species if sample is None else sample
    return _is_long_without_names(table) or _is_long_under_other_names(table, named)


def is_long(table: Table) -> bool:
    """False for a wide table. One that only its build shows to be long is refused, as its columns must be named."""
    if _shows_itself_long(table):
        return True
    refuse_disguised(table)
    return False
