"""eBird's "My eBird Data" and Basic Dataset, also as the R package auk names its columns. A checklist is a sample."""

import re

import numpy as np

from pytrace.errors import listing
from pytrace.survey import names
from pytrace.survey.formats.long import headers
from pytrace.survey.formats.long.sheet import Roles, Sheet
from pytrace.survey.tables.coded import UNFILLED
from pytrace.survey.tables.table import Table

_CHECKLIST = ("submissionid", "checklistid", "samplingeventidentifier")
_NAME = ("scientificname", "commonname")
_COUNT = ("observationcount", "count")
_IS_COMPLETE = ("allobsreported", "allspeciesreported")

# In eBird's taxonomy: "Larus sp.", "Aythya marila/affinis" and "Anas platyrhynchos x rubripes".
_NO_SPECIES = re.compile(r".*\bsp\.|\S+( \S+)?/|\S+( \S+)? x |.*\(hybrid\)")
_BINOMIAL = re.compile(r"[A-Z][a-z]+ [a-z-]+(?= )")


def recognises(table: Table) -> bool:
    """A table to which someone has added a column of plots or samples is no longer one of checklists."""
    if headers.position(table, *names.SAMPLE) is not None:
        return False
    return all(headers.position(table, *wanted) is not None for wanted in (_CHECKLIST, _NAME, _COUNT))


def _species_of(name: str) -> str:
    """A subspecies or form is its species. A hybrid or an unsure identification is none.

    >>> [_species_of(name) for name in ("Junco hyemalis hyemalis/carolinensis", "Aythya marila/affinis")]
    ['Junco hyemalis', '']
    """
    if _NO_SPECIES.match(name):
        return ""
    binomial = _BINOMIAL.match(name)
    return binomial[0] if binomial else name


def _reduce_to_species(sheet: Sheet, position: int) -> None:
    """Otherwise one bird under two names adds to richness. A column that the user named is left as it is."""
    changed = {name: _species_of(name) for name in sheet[position].texts if _species_of(name) != name}
    if not changed:
        return
    if sheet.chosen.species is not None:
        sheet.tell(
            f"Subspecies, hybrids and unsure identifications count as species: {listing(changed)}. "
            "Leave 'species' out of `columns` to count only species."
        )
        return
    below = [name for name, species in changed.items() if species]
    left_out = [name for name, species in changed.items() if not species]
    if below:
        sheet.tell(f"Subspecies and forms were counted as their species: {listing(below)}.")
    if left_out:
        sheet.tell(
            f"Hybrids and unsure identifications were left out: {listing(left_out)}. "
            f"To keep every name, give {sheet.option('species', [position])}."
        )
    sheet.explained_blanks = sheet[position].is_any(*left_out)
    sheet.records.columns[position] = sheet[position].renamed(_species_of)


def _report_checklists(sheet: Sheet, checklist: int) -> None:
    checklists = sheet[checklist]
    for flag in sheet.filled(*_IS_COMPLETE):
        n_incomplete = len(np.unique(checklists.codes[sheet[flag].is_any("0", "FALSE", "False")]))
        if n_incomplete:
            sheet.tell(
                f"{n_incomplete:,} checklist(s) do not list every species seen ({sheet.table.header[flag]!r}), "
                "so their absences are not real. Consider removing them."
            )
    for group in sheet.filled("groupidentifier"):
        if checklists.divides(sheet[group]):
            sheet.tell(
                f"Checklists with the same {sheet.table.header[group]!r} are copies of one outing, and each "
                "counts as a sample. Consider keeping one of each group."
            )


def roles(sheet: Sheet) -> Roles:
    chosen = sheet.chosen
    checklist = headers.positions(sheet.table, _CHECKLIST)[0]
    species = headers.positions(sheet.table, _NAME)[0] if chosen.species is None else chosen.species
    count = chosen.count if chosen.settles_count else headers.position(sheet.table, *_COUNT)
    if sheet.table.key(species) == "scientificname":
        _reduce_to_species(sheet, species)
    _report_checklists(sheet, checklist)
    counts = () if count is None else (count,)
    # X is "present but not counted", which auk turns into NA.
    return Roles(chosen.sample or (checklist,), species, counts, uncounted=("X", "x", *UNFILLED))
