"""The observations of a Camera Trap Data Package (camtrap-dp.tdwg.org). A camera's deployment is a sample."""

import numpy as np

from pytrace.survey import names
from pytrace.survey.formats.long import headers
from pytrace.survey.formats.long.sheet import Roles, Sheet
from pytrace.survey.tables.coded import UNFILLED, CodedColumn
from pytrace.survey.tables.table import Table

_REQUIRED = ("deploymentid", "observationtype", "scientificname")
_NO_ANIMAL = ("blank", "human", "vehicle", "unknown", "unclassified")
"""The values of observationType other than "animal"."""


def recognises(table: Table) -> bool:
    return all(headers.position(table, name) is not None for name in _REQUIRED)


def _drop_repeated_levels(sheet: Sheet, deployment: int, species: int) -> None:
    """An animal may be recorded both for an event and for each of its pictures."""
    for level in sheet.filled("observationlevel"):
        pairs = CodedColumn.joined([sheet[deployment], sheet[species]], "\t").codes
        has_event = np.isin(pairs, pairs[sheet[level].is_any("event")])
        is_repeat = sheet[level].is_any("media") & has_event
        if is_repeat.any():
            sheet.records = sheet.records.select(~is_repeat)
            sheet.notes.append(
                f"{is_repeat.sum():,} observation(s) of single pictures were left out, as the same species "
                "has observations of events in the same deployment."
            )


def _keep_only_animals(sheet: Sheet, kind: int, species: int) -> None:
    is_no_animal = sheet[kind].renamed(str.casefold).is_any(*_NO_ANIMAL)
    if is_no_animal.any():
        sheet.records.columns[species] = sheet[species].blanked(is_no_animal)
        sheet.explained_blanks = is_no_animal
        sheet.notes.append(
            f"{is_no_animal.sum():,} blank, human, vehicle or unidentified observation(s) count as no species."
        )


def _sample(sheet: Sheet, deployment: int) -> int:
    """The deployment, unless the sample table lists the events, or someone has added a column of plots or samples."""
    for named in sheet.filled(*names.SAMPLE)[:1]:
        is_added = sheet.table.key(named) != "eventid" and not sheet.are_listed_samples([deployment])
        if is_added or sheet.are_listed_samples([named]):
            return named
    return deployment


def roles(sheet: Sheet) -> Roles:
    chosen = sheet.chosen
    deployment, kind, name = (headers.positions(sheet.table, [key])[0] for key in _REQUIRED)
    species = name if chosen.species is None else chosen.species
    count = chosen.count if chosen.settles_count else headers.position(sheet.table, "count")
    sample = chosen.sample or (_sample(sheet, deployment),)
    if sample == (deployment,):
        _drop_repeated_levels(sheet, deployment, species)
    _keep_only_animals(sheet, kind, species)
    return Roles(sample, species, () if count is None else (count,), uncounted=UNFILLED)
