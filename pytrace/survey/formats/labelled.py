"""A matrix of numbers with names for its rows and columns, as R and NetCDF hold one."""

from typing import Any

import pandas as pd
from scipy import sparse

from pytrace.survey.formats.counts import Counts, Request, species_are_rows
from pytrace.survey.labels import checked_ids, is_unlabelled
from pytrace.survey.r_objects.r_tables import Bundle
from pytrace.survey.tables.source import Source


def _ids(given: "pd.Index[Any] | None", count: int, name: str, source: Source) -> list[str]:
    """The ids that were given, or else numbers from 1."""
    ids = range(1, count + 1) if given is None else given
    return list(checked_ids(ids, name, source.name))


def _labelled(table: pd.DataFrame | None, ids: list[str]) -> pd.DataFrame | None:
    """A table that came with the counts, and has no ids of its own, is in their order."""
    if table is not None and is_unlabelled(table.index):
        return table.set_axis(pd.Index(ids))
    return table


def labelled_counts(source: Source, bundle: Bundle, request: Request, note: str) -> Counts:
    cells = bundle.counts
    n_rows, n_columns = cells.values.shape
    rows = _ids(cells.samples, n_rows, "sample", source)
    columns = _ids(cells.species, n_columns, "species", source)
    may_be_transposed = not bundle.is_oriented and n_rows > 0 and n_columns > 0
    if may_be_transposed and species_are_rows(source.name, rows, columns, request):
        values = sparse.coo_array(cells.values.T)
        return Counts(values, samples=columns, species=rows, notes=[f"{note}, with species in rows."])
    return Counts(
        cells.values,
        samples=rows,
        species=columns,
        covariates=_labelled(bundle.samples, rows),
        taxonomy=_labelled(bundle.taxonomy, columns),
        traits=_labelled(bundle.traits, columns),
        notes=[f"{note}."],
    )
