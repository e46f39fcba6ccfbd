"""From a user's table of new samples to the engine's rows."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.engine.prediction.occurrence import Setting
from pytrace.errors import InputError, listing
from pytrace.formula.levels import units_of
from pytrace.numerics.arrays import Ints
from pytrace.record.record import Record
from pytrace.support.files import PathLike
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.labels import index_of
from pytrace.survey.reading import read_new_samples
from pytrace.survey.survey import positions

NewData = pd.DataFrame | Survey | xr.Dataset | dict[str, Any] | PathLike


def table_of(survey: Survey, newdata: NewData) -> pd.DataFrame:
    if isinstance(newdata, str | os.PathLike):
        table = read_new_samples(newdata, survey.samples)
    elif isinstance(newdata, Survey):
        table = newdata.samples
    elif isinstance(newdata, xr.Dataset):
        table = newdata.to_dataframe()
    elif isinstance(newdata, dict):
        try:
            table = pd.DataFrame(
                newdata, index=[0] if all(map(pd.api.types.is_scalar, newdata.values())) else None
            )
        except ValueError as problem:
            raise InputError(f"newdata is not a table: {problem}.") from None
    elif isinstance(newdata, pd.DataFrame):
        table = newdata
    else:
        raise InputError(
            f"newdata must be a DataFrame with a row for each sample, not {type(newdata).__name__}."
        )
    if len(table) == 0:
        raise InputError("newdata has no rows.")
    has_ids = "sample" in table.columns and "sample" not in survey.samples.columns
    return (
        table.set_index("sample")
        if has_ids and table.index.name is None and table.index.dtype.kind in "iu"
        else table
    )


def ids_of(table: pd.DataFrame) -> "pd.Index[Any]":
    is_numbered = table.index.dtype.kind in "iu"
    return pd.Index(table.index.to_numpy(), name="sample") if is_numbered else index_of(table.index, "sample")


def setting_of(record: Record, newdata: NewData | None) -> tuple[Setting, "pd.Index[Any]"]:
    """The samples to predict for, and their ids. Rows of `newdata` are new samples, whatever their ids."""
    if newdata is None:
        return Setting.fitted(record.model), record.samples
    table = table_of(record.survey, newdata)
    x, offset = record.scaling.apply(*record.design.rows(table))
    return Setting.new(
        record.model, x, offset, units_of(record.design.levels, record.survey.samples, table)
    ), ids_of(table)


def seen_positions(record: Record, species: Iterable[Any]) -> Ints:
    """Where these species are among the model's. A mask may be over those, or over all that the survey lists."""
    values: Any = getattr(species, "values", species)
    if not isinstance(species, pd.Series) and np.ndim(values) == 1 and len(values) == len(record.species):
        return positions(record.species, species)
    listed = positions(occurrences_of(record.survey).species, species)
    if len(unseen := listed[occurrences_of(record.survey).prevalence[listed] == 0]):
        raise InputError(
            f"{listing(occurrences_of(record.survey).species[unseen])} was never found, so the fit says nothing of it."
        )
    return np.searchsorted(record.seen, listed)
