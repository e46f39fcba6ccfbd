"""Occurrence downloads from GBIF. They pool many surveys, so a place and a date need not be one sample."""

from pytrace.survey import names
from pytrace.survey.formats.long import headers, occurrences
from pytrace.survey.formats.long.sheet import Roles, Sheet
from pytrace.survey.tables.table import Table


def recognises(table: Table) -> bool:
    return (
        headers.position(table, "gbifid") is not None and headers.position(table, *names.SPECIES) is not None
    )


def _advise_on_shared_events(sheet: Sheet, sample: tuple[int, ...]) -> None:
    """Each publisher numbers its own events."""
    for dataset in sheet.filled("datasetkey"):
        if sheet[dataset].divides(sheet.sample_ids(sample)):
            sheet.tell(
                f"Several datasets use the same {sheet.listed(sample)}, and those records were pooled. To keep them "
                f"apart, give {sheet.option('sample', [dataset, *sample])}. To confirm the pooling, give "
                f"{sheet.option('sample', sample)}."
            )


def _species(sheet: Sheet) -> int:
    """GBIF's `species` is the accepted name, while `scientificName` sets synonyms, subspecies and genera apart."""
    name = occurrences.species_column(sheet)
    if sheet.chosen.species is not None or sheet.table.key(name) != "scientificname":
        return name
    for accepted in sheet.filled("species"):
        if sheet.is_listed_instead(accepted, name):
            return accepted
        lacks_species = sheet[accepted].is_unfilled & ~sheet[name].is_unfilled
        if sheet[name].divides(sheet[accepted]) or lacks_species.any():
            sheet.tell(
                f"Each {sheet.table.header[name]!r} counts as a species, though some are synonyms, subspecies or "
                f"higher taxa. For GBIF's accepted species, give {sheet.option('species', [accepted])}."
            )
    return name


def roles(sheet: Sheet) -> Roles:
    sample = occurrences.stated_sample(sheet)
    if not sample:
        raise occurrences.no_sample(sheet)
    if not sheet.chosen.sample and not sheet.are_listed_samples(sample):
        _advise_on_shared_events(sheet, sample)
    return occurrences.with_quantities(sheet, sample, _species(sheet))
