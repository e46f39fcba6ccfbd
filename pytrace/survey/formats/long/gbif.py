"""Occurrence downloads from GBIF. They pool many surveys, so a place and a date need not be one sample."""

from pytrace.survey import names
from pytrace.survey.formats.long import headers, occurrences
from pytrace.survey.formats.long.sheet import Roles, Sheet
from pytrace.survey.tables.table import Table

_NAMES = ("species", "scientificname", *names.SPECIES)
"""GBIF's `species` is the accepted name, while `scientificName` sets synonyms and subspecies apart."""


def recognises(table: Table) -> bool:
    return headers.position(table, "gbifid") is not None and headers.position(table, *_NAMES) is not None


def _refuse_shared_events(sheet: Sheet, sample: tuple[int, ...]) -> None:
    """Each publisher numbers its own events."""
    for dataset in sheet.filled("datasetkey"):
        if sheet[dataset].divides(sheet.sample_ids(sample)):
            raise sheet.undecided(
                f"several datasets use the same {sheet.listed(sample)}. Give "
                f"{sheet.option('sample', [dataset, *sample])} to keep them apart, or "
                f"{sheet.option('sample', sample)} to pool them."
            )


def roles(sheet: Sheet) -> Roles:
    sample = occurrences.stated_sample(sheet)
    if not sample:
        raise occurrences.no_sample(sheet)
    if not sheet.chosen.sample and not sheet.are_listed_samples(sample):
        _refuse_shared_events(sheet, sample)
    return occurrences.with_quantities(sheet, sample, occurrences.species_column(sheet, _NAMES))
