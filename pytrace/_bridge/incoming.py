"""R's arguments as Python's."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.survey import Survey
from pytrace.survey.labels import index_of, is_unlabelled
from pytrace.survey.matrices import Cells
from pytrace.survey.r_objects import r_tables
from pytrace.survey.r_objects.r_values import RValue
from pytrace.survey.taxonomy import tidy_taxonomy


def _numbered(count: int) -> "pd.Index[Any]":
    return pd.Index([str(k) for k in range(1, count + 1)], dtype=object)


def _table(value: RValue, what: str) -> pd.DataFrame:
    """R counts its rows from 1."""
    table = r_tables.frame(value, what)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1)) if is_unlabelled(table.index) else table


def from_r(value: RValue, what: str) -> Any:
    if value.kind == "NULL":
        return None
    if value.kind == "raw":
        return value.data
    if r_tables.is_table(value):
        return _table(value, what)
    if value.kind == "list":
        return {name: from_r(entry, name) for name, entry in value.items()}
    entries = [
        int(v) if isinstance(v, float) and v.is_integer() else v for v in r_tables.vector(value).tolist()
    ]
    return entries[0] if len(entries) == 1 else entries


def _matched(
    ids: "pd.Index[Any] | None", count: int, table: pd.DataFrame | None, is_frame: bool
) -> tuple[Any, Any]:
    """Ids for one side of Y, and its table. Automatic row names are ids where the other side uses them."""
    if table is None:
        return _numbered(count) if ids is None else ids, None
    if not is_unlabelled(table.index):
        return _numbered(count) if ids is None and is_frame and _numbered(count).isin(
            table.index
        ).all() else ids, table
    if ids is None or index_of(ids, "").isin(_numbered(len(table))).all():
        return ids, table.set_axis(_numbered(len(table)))
    return ids, table


def survey_from_r(
    counts: RValue,
    samples: RValue | None = None,
    taxonomy: RValue | None = None,
    traits: RValue | None = None,
) -> Survey:
    """Tables that are given take the place of those inside a phyloseq or Hmsc object."""
    found = r_tables.bundle(counts, "Y")
    given = [
        None if v is None or v.kind == "NULL" else r_tables.frame(v, what)
        for v, what in ((samples, "XData"), (taxonomy, "taxonomy"), (traits, "TrData"))
    ]
    covariates, ranks, described = (
        own if table is None else table
        for table, own in zip(given, (found.samples, found.taxonomy, found.traits), strict=True)
    )
    rows, columns = found.counts.values.shape
    ids, covariates = _matched(
        found.counts.samples, rows, covariates, r_tables.is_frame(counts) and not counts.inherits("tbl")
    )
    species = found.counts.species
    if species is None and all(table is None or is_unlabelled(table.index) for table in (ranks, described)):
        species = _numbered(columns)
    return Survey(
        Cells(found.counts.values, ids, species),
        covariates,
        None if ranks is None else tidy_taxonomy(ranks),
        described,
    )


def associations_from_r(value: RValue) -> xr.Dataset:
    tables = {name: r_tables.frame(matrix, "associations") for name, matrix in value.items()}
    attributes = {name: from_r(entry, name) for name, entry in value.attributes.items() if name != "names"}
    arrays = {
        name: xr.DataArray(table.astype(np.float64), dims=("species", "partner"))
        for name, table in tables.items()
    }
    return xr.Dataset(arrays, attrs=attributes)
