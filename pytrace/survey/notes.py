"""A survey's notes, the sentences on how its table was understood, in a NetCDF file."""

import json
from collections.abc import Sequence

import xarray as xr

from pytrace.support.netcdf import HDF5, read_groups
from pytrace.survey.formats.counts import Counts
from pytrace.survey.tables.source import Source


def with_notes(group: xr.Dataset, notes: Sequence[str]) -> xr.Dataset:
    return group.assign_attrs(notes=json.dumps(list(notes))) if notes else group


def notes_in(group: xr.Dataset) -> list[str]:
    return [str(note) for note in json.loads(group.attrs.get("notes", "[]"))]


def saved_notes(source: Source, counts: Counts) -> list[str] | None:
    """The notes of the survey that pytrace saved in this file. None for any other file."""
    if not source.head.startswith(HDF5) or not any("pytrace survey" in note for note in counts.notes):
        return None
    _, groups = read_groups(source.path, "a survey")
    return notes_in(groups["survey"]) if "survey" in groups else None
