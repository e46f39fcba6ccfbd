"""Which columns hold the samples, the species and the counts, in a long table of no known format."""

import re

import numpy as np

from pytrace.errors import InputError, advise
from pytrace.survey import names
from pytrace.survey.formats.long import headers
from pytrace.survey.formats.long.sheet import Roles, Sheet
from pytrace.survey.tables.cells import Kind, Meanings, is_count
from pytrace.survey.tables.coded import UNFILLED, CodedColumn
from pytrace.survey.tables.table import NoCountsError

MAX_COLUMNS_WITHOUT_NAMES = 3
"""Two columns of ids and a count can be told apart with no help from their headers."""
MIN_AGREEING_RECORDS = 4
"""How many records must repeat their sample's or species' number for it to be no count. Fewer could be chance."""

_EPITHET = re.compile(r"[a-z][a-z-]+\.?( .*)?")


def _free_columns(sheet: Sheet, *taken: int | None) -> list[int]:
    """Those that have no role yet, and are more than row names."""
    first = 1 if headers.has_row_names(sheet.table) else 0
    used = (*sheet.chosen.positions(), *taken)
    return [k for k in sheet.records.columns if k >= first and k not in used]


def _is_in_plain_order(sheet: Sheet) -> bool:
    """Whether the table may be two columns of ids and then a count. Numbers in the second could be the count."""
    columns = sorted([*_free_columns(sheet), *sheet.chosen.positions()])
    if len(columns) != MAX_COLUMNS_WITHOUT_NAMES:
        return len(columns) < MAX_COLUMNS_WITHOUT_NAMES
    has_role = columns[1] in sheet.chosen.positions() or sheet.table.key(columns[2]) in names.COUNT
    return has_role or not all(map(is_count, sheet.table.head_of(columns[1])))


def _first_two_columns(sheet: Sheet) -> tuple[int, int]:
    """Sample and species, in the order that the sample table's ids suggest."""
    table = sheet.table
    free = _free_columns(sheet)
    if len(free) < 2:
        raise NoCountsError(f"{table.name} has too few columns for a sample and a species.")
    if not _is_in_plain_order(sheet) and sheet.request.layout != "long":
        raise sheet.undecided(
            f"no header says which columns hold the sample and the species. Choose among {sheet.listed(free)}, "
            "as in columns={'sample': ..., 'species': ..., 'count': ...}. If this is a wide table, give "
            "layout='wide'."
        )
    not_counts = [k for k in free if table.key(k) not in names.COUNT]
    sample, species = (not_counts if len(not_counts) >= 2 else free)[:2]
    samples_in_first = len(sheet.request.sample_ids.intersection(table.head_of(sample)))
    samples_in_second = len(sheet.request.sample_ids.intersection(table.head_of(species)))
    if samples_in_second > samples_in_first:
        sample, species = species, sample

    sample_header = table.header[sample]
    if sample_header in sheet.request.sample_ids or sample_header in table.head_of(sample):
        raise InputError(
            f"{table.name} has no header. Add a first row that names the columns: sample, species."
        )
    if samples_in_first == samples_in_second:
        advise(
            f"{table.name}: {sample_header!r} was taken as the sample and {table.header[species]!r} "
            "as the species. Name the columns sample and species, or give `columns`, to say otherwise."
        )
    return sample, species


def _unnamed_column(sheet: Sheet, role: str, *taken: int) -> int:
    """The column for a role that no header names."""
    table = sheet.table
    free = [k for k in _free_columns(sheet, *taken) if table.key(k) not in names.COUNT]
    known_ids = sheet.request.sample_ids if role == "sample" else sheet.request.species_ids
    text = [k for k in free if not all(map(is_count, table.head_of(k)))]
    listed = [k for k in text or free if known_ids.issuperset(sheet[k].texts)]
    if len(listed) == 1:
        return listed[0]
    was_asked = sheet.request.layout == "long"
    candidates = free if role == "sample" or was_asked else text
    if not candidates:
        raise NoCountsError(f"{table.name} has no column that could hold the {role} of a long table.")
    if len(candidates) > 1 and not _is_in_plain_order(sheet) and not was_asked:
        raise sheet.undecided(
            f"no header says which column holds the {role}. Choose among {sheet.listed(candidates)}, "
            f"as in {sheet.option(role, (text or candidates)[:1])}."
        )
    advise(
        f"{table.name}: {table.header[candidates[0]]!r} was taken as the {role}. "
        "Give `columns` to say otherwise."
    )
    return candidates[0]


def settle_sample(sheet: Sheet, first: int, *taken: int) -> tuple[int, ...]:
    """The sample is `first`, unless a place or a time varies within it, and the sample table tells those apart."""
    units = [k for k in sheet.filled(*headers.UNITS) if k != first and k not in taken]
    dividing = [k for k in units if sheet[k].divides(sheet[first])]
    if not dividing:
        return (first,)
    together = tuple(sorted([first, *dividing]))
    pairs = [pair for k in dividing for pair in ((first, k), (k, first))]
    finer = [(k,) for k in dividing if not sheet[first].divides(sheet[k])]
    if not sheet.are_listed_samples([first]):
        for positions in [together, *pairs, *finer]:
            if sheet.are_listed_samples(positions):
                sheet.notes.append(f"The sample table's ids are those of {sheet.listed(positions)}.")
                return positions
    sheet.tell(
        f"{sheet.listed(dividing)} varies within one {sheet.table.header[first]!r}, and those records were pooled. "
        f"To keep them apart, give {sheet.option('sample', together)}. To confirm the pooling, give "
        f"{sheet.option('sample', [first])}."
    )
    return (first,)


def _join_genus(sheet: Sheet, species: int) -> None:
    """Where the species column holds epithets that several genera share, the genus is put in front."""
    epithets = sheet[species]
    for genus in sheet.filled("genus"):
        are_epithets = all(_EPITHET.fullmatch(text) for text in epithets.texts if text not in UNFILLED)
        if are_epithets and sheet[genus].divides(epithets) and not sheet.is_listed_species(species):
            parts = [sheet[genus].blanked(sheet[genus].is_unfilled), epithets.blanked(epithets.is_unfilled)]
            sheet.records.columns[species] = CodedColumn.joined(parts, " ").renamed(str.strip)
            sheet.tell(f"Several genera share an epithet, so {sheet.listed([genus, species])} were joined.")


def _settle_species(sheet: Sheet, first: int, *taken: int) -> int:
    """The species is `first`, unless another column tells apart what it would merge, and the other tables use that."""
    if sheet.table.key(first) == "species":
        _join_genus(sheet, first)
    others = [k for k in sheet.filled(*names.SPECIES) if k != first and k not in taken]
    dividing = [k for k in others if sheet[k].divides(sheet[first])]
    if not dividing:
        return first
    listed = [k for k in dividing if sheet.is_listed_instead(k, first)]
    varies = f"{sheet.listed(dividing)} varies within one {sheet.table.header[first]!r}"
    if listed:
        sheet.tell(
            f"{varies}, and {sheet.listed(listed[:1])} is the species, as the other tables have its ids."
        )
        return listed[0]
    sheet.tell(
        f"{varies}, and those records were pooled. To keep them apart, give "
        f"{sheet.option('species', dividing[:1])}. To confirm the pooling, give {sheet.option('species', [first])}."
    )
    return first


def _absences(column: CodedColumn) -> CodedColumn | None:
    """For each record "absent", "present" or a blank. None unless these could be counts."""
    if not is_count(column.texts[0]):
        return None
    meanings = Meanings.of(column.texts)
    values = np.fmax(meanings.point, meanings.comma)
    if (meanings.kinds == Kind.TEXT).any() or (values < 0).any():
        return None
    return CodedColumn(["", "absent", "present"], ((values >= 0) * 1 + (values > 0))[column.codes])


def _named_count(sheet: Sheet, named: list[int], samples: CodedColumn) -> int:
    """The first, with advice if another says of some record the opposite: that it is an absence, or a presence."""
    if len(named) == 1:
        return named[0]
    first = _absences(sheet[named[0]])
    for other in named[1:]:
        second = _absences(sheet[other])
        if first is None or second is None or not sheet[other].divides(samples):
            continue
        is_absent_in_one = first.is_any("absent") != second.is_any("absent")
        disagree = is_absent_in_one & ~second.is_unfilled
        if disagree.any():
            sheet.tell(
                f"{sheet.listed([named[0], other])} disagree on whether row {sheet.records.first_row(disagree)} "
                f"is an absence, and the first was taken as the count. Give {sheet.option('count', [other])} to "
                f"take the other, or {sheet.option('count', named[:1])} to confirm it."
            )
    return named[0]


def _has_every_pair(samples: CodedColumn, species: CodedColumn) -> bool:
    """Read as presences, such records would put every species in every sample."""
    return len(CodedColumn.joined([samples, species], "").texts) == len(samples.texts) * len(species.texts)


def _may_be_presences(sheet: Sheet, samples: CodedColumn, species: CodedColumn) -> bool:
    """Whether this is a usual list of records, in which a column of numbers is likely to be an annotation."""
    named = [headers.position(sheet.table, *usual) for usual in (names.SAMPLE, names.SPECIES)]
    is_usual = sheet.request.columns is None and (sheet.request.layout == "long" or None not in named)
    return is_usual and not _has_every_pair(samples, species)


def _describes(column: CodedColumn, groups: CodedColumn) -> bool:
    """Whether each group has its own value, as a sample has its depth, in too many records for chance."""
    n_agreeing = len(groups.codes) - len(groups.texts)
    is_telling = len(column.texts) > 1 and n_agreeing >= max(MIN_AGREEING_RECORDS, len(groups.texts) / 2)
    return is_telling and column.constant_by(groups) is not None


def _unnamed_count(sheet: Sheet, others: list[int], samples: CodedColumn, species: CodedColumn) -> int | None:
    """The only other column, if it holds numbers. A zero in any column could mean that a record is an absence."""
    table = sheet.table
    candidates = [k for k in others if table.key(k) not in (*headers.UNITS, *headers.COORDINATES, "id")]
    if len(others) == 1 and candidates and all(map(is_count, table.head_of(others[0]))):
        only = others[0]
        is_annotation = _describes(sheet[only], samples) or _describes(sheet[only], species)
        if is_annotation and not _has_every_pair(samples, species):
            sheet.tell(
                f"{sheet.listed([only])} has one value for each sample or species, so it was not taken as the "
                f"count. If it is, give {sheet.option('count', [only])}."
            )
            return None
        advise(
            f"{table.name}: the column {table.header[only]!r} was taken as the count. If every row is a presence, "
            "give columns={'count': None}."
        )
        return only
    with_zeros = []
    for k in candidates:
        absences = _absences(sheet[k]) if sheet[k].divides(samples) and sheet[k].divides(species) else None
        if absences is not None and absences.is_any("absent").any():
            with_zeros.append(k)
    if not with_zeros:
        return None
    doubt = (
        f"the zeros in {sheet.listed(with_zeros)} could be absences. Give {sheet.option('count', with_zeros[:1])}, "
        "or columns={'count': None} if every row is a presence. If this is a wide table, give layout='wide'."
    )
    if not _may_be_presences(sheet, samples, species):
        raise sheet.undecided(f"no header names a count, but {doubt}")
    sheet.tell(f"No header names a count, so every row was read as a presence, but {doubt}")
    return None


def _settle_count(sheet: Sheet, sample: tuple[int, ...], species: int, status: int | None) -> int | None:
    if sheet.chosen.settles_count:
        return sheet.chosen.count
    others = [k for k in _free_columns(sheet, *sample, species, status) if sheet.table.header[k]]
    named = [k for k in others if sheet.table.key(k) in names.COUNT]
    filled = [k for k in named if sheet[k].texts != [""]]
    samples = sheet.sample_ids(sample)
    if named:
        return _named_count(sheet, filled or named[:1], samples)
    return _unnamed_count(sheet, others, samples, sheet[species])


def _first_named(sheet: Sheet, usual_names: tuple[str, ...]) -> int | None:
    """An empty column is taken only for want of another, so that its blanks are reported."""
    named = [k for k in headers.positions(sheet.table, usual_names) if k not in sheet.chosen.positions()]
    return next(iter(sheet.filled(*usual_names) or named), None)


def _follows_the_ids(sheet: Sheet, sample: int | None, species: int | None) -> bool:
    """Whether the one named column comes after two of ids, and only describes them, as a site describes its traps."""
    free = _free_columns(sheet)
    named = species if sample is None else sample
    if named is None or None not in (sample, species) or named not in free[2:] or sheet.chosen.positions():
        return False
    was_asked = sheet.request.layout == "long"
    if len(free) > MAX_COLUMNS_WITHOUT_NAMES and not was_asked:
        return False
    if any(sheet.table.key(k) in names.COUNT for k in free[:2]):
        return False
    if sample is None:
        return not sheet[named].divides(sheet[free[1]])
    return was_asked or not sheet[named].divides(sheet[free[0]])


def roles(sheet: Sheet) -> Roles:
    chosen = sheet.chosen
    first = chosen.sample[0] if chosen.sample else _first_named(sheet, names.SAMPLE)
    species = _first_named(sheet, names.SPECIES) if chosen.species is None else chosen.species
    if _follows_the_ids(sheet, first, species):
        first, species = _first_two_columns(sheet)
    elif first is None:
        if species is None:
            first, species = _first_two_columns(sheet)
        else:
            first = _unnamed_column(sheet, "sample", species)
    elif species is None:
        species = _unnamed_column(sheet, "species", first)

    sample = chosen.sample or settle_sample(sheet, first, species)
    if chosen.species is None:
        species = _settle_species(sheet, species, *sample)
    status = headers.position(sheet.table, "occurrencestatus")
    count = _settle_count(sheet, sample, species, status)
    # A letter may be a slip in a column that was only guessed to hold counts.
    uncounted = ("",) if chosen.count is None else ("", "X", "x")
    counts = () if count is None else (count,)
    return Roles(sample, species, counts, status, uncounted, may_list_absences=status is None)
