"""A survey's notes, the sentences on how its table was understood, in a NetCDF file."""

import json
from collections.abc import Sequence

import xarray as xr


def with_notes(group: xr.Dataset, notes: Sequence[str]) -> xr.Dataset:
    return group.assign_attrs(notes=json.dumps(list(notes))) if notes else group


def notes_in(group: xr.Dataset) -> list[str]:
    return [str(note) for note in json.loads(group.attrs.get("notes", "[]"))]
