"""From labelled arrays to plain columns, with the user's own columns beside the ids."""

from collections.abc import Container

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.blockwise import check_fits
from pytrace.record.record import Record
from pytrace.survey.names import key
from pytrace.survey.taxonomy import tidy_taxonomy

_SEQUENCE_HEADERS = ("sequence", "seq", "dnasequence")
_BYTES_PER_CELL = 16
"""A number or a pointer to text, and one copy of it while the table is put together."""


def long_table(arrays: xr.Dataset, *dimensions: str) -> pd.DataFrame:
    """A row for each combination of the dimensions, of which the last varies fastest."""
    return arrays.to_dataframe(dimensions).reset_index()


def taxonomy_of(record: Record) -> pd.DataFrame:
    """Of the species that were found, with lineages split into ranks. It has no columns if the survey has none."""
    if record.survey.taxonomy is None:
        return pd.DataFrame(index=record.species)
    return tidy_taxonomy(record.survey.taxonomy.iloc[record.seen])


def taxon_names(taxonomy: pd.DataFrame) -> pd.DataFrame:
    """The columns that are worth repeating in every table of species."""
    is_name = [
        column.dtype.kind == "O" and key(str(label)) not in _SEQUENCE_HEADERS
        for label, column in taxonomy.items()
    ]
    return taxonomy.iloc[:, np.flatnonzero(is_name)]


def _free_name(name: str, suffix: str, taken: Container[str]) -> str:
    while name in taken:
        name = f"{name}_{suffix}"
    return name


def beside(table: pd.DataFrame, own: pd.DataFrame, suffix: str) -> pd.DataFrame:
    """The user's `own` columns after the table's first, which holds their ids.

    One whose name the table has already gets the suffix, so a rank called species becomes species_name.
    """
    size = _BYTES_PER_CELL * len(table) * (table.shape[1] + own.shape[1])
    check_fits(size, f"A table of {len(table):,} rows", "Use fit.coefficients, which is an array.")
    labels = [str(label) for label in own.columns]
    names: list[str] = []
    for label in labels:
        is_taken = label in table.columns or label in names
        names.append(_free_name(label, suffix, {*table.columns, *labels, *names}) if is_taken else label)
    rows = own.index.get_indexer(pd.Index(table.iloc[:, 0]))
    matched = own.iloc[rows].set_axis(names, axis=1).set_axis(table.index)
    return pd.concat([table.iloc[:, :1], matched, table.iloc[:, 1:]], axis=1)
