"""From a user's table of new samples, or list of species, to the engine's."""

import os
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pytrace.analysis.interactions import advise_on_extrapolation
from pytrace.engine.model.fitted import with_smooth_bases
from pytrace.engine.model.terms import Predictor
from pytrace.engine.prediction.samples import Samples, fitted_samples, new_samples
from pytrace.errors import InputError, advise, listing
from pytrace.formula.evaluation import TOTAL_COUNT
from pytrace.numerics.arrays import Ints
from pytrace.record.record import Record
from pytrace.support.files import PathLike
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.covariates import covariate_table
from pytrace.survey.labels import index_of
from pytrace.survey.side_tables import read_new_samples
from pytrace.survey.survey import positions

NewData = pd.DataFrame | Survey | xr.Dataset | dict[str, Any] | PathLike


def _as_frame(survey: Survey, newdata: NewData) -> pd.DataFrame:
    if isinstance(newdata, pd.DataFrame):
        return newdata
    if isinstance(newdata, str | os.PathLike):
        return read_new_samples(newdata, survey.samples)
    if isinstance(newdata, Survey):
        return covariate_table(newdata)
    if isinstance(newdata, xr.Dataset):
        return newdata.to_dataframe()
    if not isinstance(newdata, dict):
        raise InputError(
            f"newdata must be a DataFrame with a row for each sample, not {type(newdata).__name__}."
        )
    is_one_row = all(map(pd.api.types.is_scalar, newdata.values()))
    try:
        return pd.DataFrame(newdata, index=[0] if is_one_row else None)
    except ValueError as problem:
        raise InputError(f"newdata is not a table: {problem}.") from None


def table_of(survey: Survey, newdata: NewData) -> pd.DataFrame:
    table = _as_frame(survey, newdata)
    if len(table) == 0:
        raise InputError("newdata has no rows.")
    has_id_column = "sample" in table.columns and "sample" not in survey.samples.columns
    is_numbered = table.index.name is None and table.index.dtype.kind in "iu"
    return table.set_index("sample") if has_id_column and is_numbered else table


class Completed(NamedTuple):
    newdata: Any
    attrs: dict[Any, str]
    """For the result: what was assumed."""


def with_depth(record: Record, newdata: NewData | int | None) -> Completed:
    """New samples that lack the total count which the formula uses are given the fitted samples' median."""
    if TOTAL_COUNT not in record.design.covariates or newdata is None or isinstance(newdata, int | Real):
        return Completed(newdata, {})
    table = table_of(record.survey, newdata)
    fitted = record.covariates[TOTAL_COUNT]
    if TOTAL_COUNT in table.columns or not pd.api.types.is_numeric_dtype(fitted):
        return Completed(table, {})
    median = float(fitted.median())
    note = f"The new data have no total_count, so this is for the fitted samples' median of {median:,.10g}."
    advise(f"{note} For another depth, add a column named total_count.")
    return Completed(table.assign(**{TOTAL_COUNT: median}), {"note": note})


def ids_of(table: pd.DataFrame) -> "pd.Index[Any]":
    is_numbered = table.index.dtype.kind in "iu"
    return pd.Index(table.index.to_numpy(), name="sample") if is_numbered else index_of(table.index, "sample")


def predictor_of(record: Record, table: pd.DataFrame) -> Predictor:
    x, offset = record.scaling.apply(*record.design.rows(table))
    bases = record.design.bases(record.covariates, table)
    return record.model.predictor.at(x, offset, with_smooth_bases(bases, record.model.fields))


def _advise_on_zones(record: Record, table: pd.DataFrame) -> None:
    design = record.design
    for name in dict.fromkeys(
        [*design.covariates, *(name for field in design.fields for name in field.columns)]
    ):
        zone = getattr(record.covariates[name].dtype, "tz", None)
        if (
            zone is None
            or name not in table
            or table[name].dtype.kind != "M"
            or table[name].dt.tz is not None
        ):
            continue
        if str(zone) != "UTC":
            advise(f"{name!r} was fitted in the time zone {zone}. Its new values are taken to be in UTC.")


def samples_of(record: Record, newdata: NewData | None) -> tuple[Samples, "pd.Index[Any]"]:
    """The samples to predict for, and their ids. Rows of `newdata` are new samples, whatever their ids."""
    if newdata is None:
        return fitted_samples(record.model), record.samples
    table = table_of(record.survey, newdata)
    predictor = predictor_of(record, table)
    _advise_on_zones(record, table)
    advise_on_extrapolation(record, table)
    return new_samples(record.model, predictor), ids_of(table)


def seen_positions(record: Record, species: Iterable[Any]) -> Ints:
    """Where these species are among the model's. A mask may be over those, or over all that the survey lists."""
    values: Any = getattr(species, "values", species)
    if not isinstance(species, pd.Series) and np.ndim(values) == 1 and len(values) == len(record.species):
        return positions(record.species, species)
    listed = occurrences_of(record.survey)
    chosen = positions(listed.species, species)
    never_found = chosen[listed.prevalence[chosen] == 0]
    if len(never_found):
        raise InputError(
            f"{listing(listed.species[never_found])} was never found, so the fit says nothing of it."
        )
    return np.searchsorted(record.seen, chosen)
