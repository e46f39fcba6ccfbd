"""Darwin Core occurrences. The terms are those of dwc.tdwg.org/terms."""

from pytrace.errors import InputError
from pytrace.survey import names
from pytrace.survey.formats.long import headers
from pytrace.survey.formats.long.general import settle_sample
from pytrace.survey.formats.long.sheet import Roles, Sheet
from pytrace.survey.tables.coded import UNFILLED
from pytrace.survey.tables.table import NoCountsError, Table

_VARIANT_IDS = ("taxonid", "taxonconceptid", "dnasequence")
"""Where GBIF's guide to publishing DNA-derived data puts a sequence variant, or its id."""
_PLACES = (("locationid",), ("locality",), ("decimallatitude", "decimallongitude"))
_DATES = (("eventdate",), ("year", "month", "day"), ("year", "month"), ("year",))


def recognises(table: Table) -> bool:
    has_term = headers.position(table, "occurrenceid", "basisofrecord") is not None
    return has_term and headers.position(table, *names.SPECIES) is not None


def _is_complete(sheet: Sheet, position: int) -> bool:
    return not sheet[position].is_unfilled.any()


def _first_complete(sheet: Sheet, alternatives: tuple[tuple[str, ...], ...]) -> list[int]:
    """The first of these sets of columns that every record fills."""
    for terms in alternatives:
        found = sheet.filled(*terms)
        if len(found) == len(terms) and all(_is_complete(sheet, k) for k in found):
            return found
    return []


def _event_column(sheet: Sheet) -> int | None:
    """In an extension the ids are those of the core's events. In a core they are the occurrences' own."""
    found = sheet.filled(*names.SAMPLE)
    for key in sheet.filled("coreid", "id"):
        repeats = len(sheet[key].texts) < len(sheet.records.row_numbers)
        if repeats or sheet.table.key(key) == "coreid" or sheet.are_listed_samples([key]):
            found.append(key)
    complete = [k for k in found if "" not in sheet[k].texts]
    listed = [k for k in complete if sheet.are_listed_samples([k])]
    return next(iter(listed or complete), None)


def stated_sample(sheet: Sheet) -> tuple[int, ...]:
    """The sample, if the user, an event id or the sample table settles it."""
    if sheet.chosen.sample:
        return sheet.chosen.sample
    event = _event_column(sheet)
    if event is not None:
        return (event,) if sheet.table.key(event) in ("coreid", "id") else settle_sample(sheet, event)
    dates = _first_complete(sheet, _DATES)
    for place in sheet.filled("locationid", "locality"):
        if sheet.are_listed_samples([place]):
            return settle_sample(sheet, place)
        if sheet.are_listed_samples([place, *dates]):
            return (place, *dates)
    return ()


def no_sample(sheet: Sheet) -> InputError:
    """The error for occurrences that do not say what their samples are."""
    problem = "no eventID says which records make one sample."
    for event in sheet.filled("eventid"):
        is_blank = sheet[event].is_any("")
        row = sheet.records.first_row(is_blank)
        problem = f"{is_blank.sum():,} record(s) have no eventID, the first in row {row}."
    candidates = sheet.filled(*headers.UNITS, *headers.COORDINATES, "fieldnumber", "materialsampleid")
    if not candidates:
        return sheet.undecided(f"{problem} Name the column that does, as in columns={{'sample': 'plot'}}.")
    example = [*_first_complete(sheet, _PLACES), *_first_complete(sheet, _DATES)] or candidates[:1]
    return sheet.undecided(
        f"{problem} Choose one or more of {sheet.listed(candidates)}, as in {sheet.option('sample', example)}."
    )


def _place_and_date(sheet: Sheet) -> tuple[int, ...]:
    """An event is something done at a place and a time, so these can stand in for its id."""
    place = _first_complete(sheet, _PLACES)
    date = _first_complete(sheet, _DATES)
    if not place or not date or sheet.filled("eventid"):
        raise no_sample(sheet)
    sheet.tell(
        f"There is no eventID, so records with the same {sheet.listed([*place, *date])} were taken as one "
        "sample. Give `columns` to say otherwise."
    )
    return (*place, *date)


def _holds_reads(sheet: Sheet) -> bool:
    units = [text.casefold() for k in sheet.filled("organismquantitytype") for text in sheet[k].texts]
    return any("read" in unit or "sequence" in unit for unit in units) or bool(sheet.filled("dnasequence"))


def species_column(sheet: Sheet) -> int:
    """The names, unless they would merge sequence variants."""
    if sheet.chosen.species is not None:
        return sheet.chosen.species
    named = sheet.filled(*names.SPECIES)
    if not named:
        raise NoCountsError(f"{sheet.table.name} names no species. Give columns={{'species': ...}}.")
    name = named[0]
    labels = sheet[name].renamed(lambda text: text or "unnamed")
    dividing = [k for k in sheet.filled(*_VARIANT_IDS) if k != name and sheet[k].divides(labels)]
    for k in dividing:
        are_variants = _holds_reads(sheet) or names.look_like_species(sheet[k].texts)
        names_every_record = not (sheet[k].is_unfilled & ~sheet[name].is_unfilled).any()
        are_names_in_use = sheet.is_listed_species(name) and not sheet.is_listed_species(k)
        if are_variants and names_every_record and not are_names_in_use and not sheet[name].divides(sheet[k]):
            sheet.tell(
                f"Several sequence variants share a name, so each {sheet.table.header[k]!r} is a species. "
                f"To pool them, give {sheet.option('species', [name])}."
            )
            return k
    if dividing:
        sheet.tell(
            f"Records of one {sheet.table.header[name]!r} were pooled, though {sheet.listed(dividing)} varies. "
            f"To keep them apart, give {sheet.option('species', dividing[:1])}."
        )
    return name


def with_quantities(sheet: Sheet, sample: tuple[int, ...], species: int) -> Roles:
    if sheet.chosen.settles_count:
        counts = [] if sheet.chosen.count is None else [sheet.chosen.count]
    else:
        counts = sorted(sheet.filled("individualcount", "organismquantity"))
        counts = counts or sorted(sheet.filled(*names.COUNT))[:1]
        if _holds_reads(sheet):  # an individualCount beside reads only says that there was one sample
            counts = sheet.filled("organismquantity") or counts
    status = next(iter(sheet.filled("occurrencestatus")), None)
    return Roles(sample, species, tuple(counts), status, uncounted=UNFILLED, allows_classes=True)


def roles(sheet: Sheet) -> Roles:
    sample = stated_sample(sheet) or _place_and_date(sheet)
    return with_quantities(sheet, sample, species_column(sheet))
