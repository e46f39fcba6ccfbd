"""The two sets of samples that a contrast compares."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pytrace.analysis.gradient import is_continuous, shown
from pytrace.analysis.interactions import advise_on_extrapolation
from pytrace.analysis.newdata import NewData, predictor_of, table_of, with_depth
from pytrace.engine.model.terms import Predictor
from pytrace.errors import InputError, advise, listing
from pytrace.formula.fields import is_date
from pytrace.formula.values import as_text, from_column, in_zone_of
from pytrace.numerics.arrays import Floats, Ints
from pytrace.record.record import Record
from pytrace.survey.row_numbers import advise_on_series


class Sides(NamedTuple):
    predictor: Predictor
    """Of the distinct samples of both."""
    weights: Floats
    """(side, sample): each row adds up to 1."""
    places: Ints
    """(sample): numbers the distinct places and times."""
    attrs: dict[Any, str]


def _used_columns(record: Record) -> list[str]:
    design = record.design
    of_terms = [name for term in design.random_terms for name in term.columns]
    of_fields = [name for field in design.fields for name in field.columns]
    return list(dict.fromkeys(design.covariates + of_terms + of_fields))


def _column(name: str, value: Any, ids: "pd.Index[Any]") -> Any:
    """One value for all the fitted samples, or one for each."""
    if pd.api.types.is_scalar(value):
        return value
    if isinstance(value, pd.Series) and value.index.is_unique and ids.isin(value.index).all():
        return value.reindex(ids)
    if isinstance(value, pd.Series) and not value.index.equals(pd.RangeIndex(len(value))):
        raise InputError(f"The values of {name!r} must be labelled by the fitted samples' ids, each once.")
    if np.ndim(value) != 1 or len(value) not in (1, len(ids)):
        raise InputError(
            f"{name!r} needs one value, or one for each of the {len(ids):,} fitted samples. For other samples, "
            "pass a data frame of them."
        )
    if isinstance(value, pd.Series) and len(value) == len(ids):
        advise_on_series(value.index, ids, repr(name), by_number=False)
    return pd.Series(value).take(np.arange(len(ids)) % len(value)).set_axis(ids)


def _check_units(record: Record, table: pd.DataFrame, changed: list[str]) -> None:
    """A misspelt unit would otherwise be taken for a new one."""
    of_levels = {
        name for term in record.design.random_terms if term.family == "level" for name in term.columns
    }
    for name in (name for name in changed if name in of_levels - set(record.design.covariates)):
        known = dict.fromkeys(as_text(record.covariates[name]).data)
        given = as_text(in_zone_of(record.covariates[name], table[name])).data
        unknown = [unit for unit in dict.fromkeys(given) if unit not in (*known, None)]
        if unknown:
            raise InputError(
                f"{name} has no unit {listing(unknown)}. It has {listing(known, 10)}. A missing value stands "
                "for a new one."
            )


def _overridden(record: Record, changes: Mapping[str, Any]) -> pd.DataFrame:
    used = _used_columns(record)
    unused = [
        name for name in changes if name not in [*used, *(field.label for field in record.design.fields)]
    ]
    if unused:
        others = f"It uses {listing(used, 12)}." if used else "It uses none."
        raise InputError(f"The formula uses no column {listing(unused)}. {others}")
    table = record.covariates.rename(columns=str)
    for name, value in changes.items():
        table[name] = _column(name, value, record.whole_survey.samples.index)
    _check_units(record, table, list(changes))
    return table


def _check_dates(record: Record, table: pd.DataFrame) -> None:
    """A year given for a date would be read as so many days since 1970."""
    for name in record.design.covariates:
        if name in table and is_date(record.covariates[name]) and not is_date(table[name]):
            example = record.covariates[name].iloc[0]
            raise InputError(
                f"{name!r} holds dates in the fitted samples, such as {example:%Y-%m-%d}. Give dates, and not "
                "numbers or text."
            )


def _advise_if_far(record: Record, table: pd.DataFrame) -> None:
    """Over a standard deviation beyond the sampled range, as for interactions."""
    for name in (name for name in record.design.covariates if is_continuous(record, name)):
        fitted = from_column(record.covariates[name]).data
        values = from_column(table[name]).data
        is_far = (values < fitted.min() - fitted.std()) | (values > fitted.max() + fitted.std())
        if is_far.any():
            ends = shown(record.covariates[name].iloc[np.argsort(fitted)[[0, -1]]])
            advise(
                f"{is_far.sum():,} of one side's {len(table):,} samples have {name!r} far outside the sampled range, "
                f"{ends[0]} to {ends[1]}. The result for them is a guess, and its interval may be too narrow."
            )


def _table(record: Record, side: NewData) -> tuple[pd.DataFrame, dict[Any, str]]:
    if isinstance(side, dict):
        return _overridden(record, side), {}
    if isinstance(side, str) and not Path(side).expanduser().exists():
        raise InputError(
            f"{side!r} is no file of new samples. To compare levels, name their column, as in "
            '{"site": "A"}, or list(site = "A") in R.'
        )
    table, attrs = with_depth(record, table_of(record.survey, side))
    return table.rename(columns=str), attrs


def _row_numbers(columns: Floats) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, and each row's set. NaN equals NaN."""
    _, first, numbers = np.unique(np.nan_to_num(columns, nan=np.inf), True, True, axis=0)
    return first, numbers


def _points(predictor: Predictor) -> Floats:
    """(sample, axis): of all fields, after a constant."""
    points = [term.basis.points for term in predictor.shared_terms if term.basis.points is not None]
    return np.hstack([np.zeros((len(predictor), 1)), *points])


def _description(predictor: Predictor) -> Floats:
    """(sample, column): all that a sample's mean prediction depends on. New units are all alike."""
    covariates = [predictor.x, predictor.offset, _points(predictor)]
    for basis in (term.basis for term in predictor.shared_terms if term.basis.points is None):
        covariates.append(
            basis.known.toarray() if basis.units is None else np.minimum(basis.units, basis.width)
        )
    return np.column_stack(covariates)


def sides_of(record: Record, a: NewData, b: NewData) -> Sides:
    tables = []
    attrs: dict[Any, str] = {}
    for side in (a, b):
        table, assumed = _table(record, side)
        _check_dates(record, table)
        predictor_of(record, table)  # so that a fault is named in the terms of its own table
        advise_on_extrapolation(record, table)
        _advise_if_far(record, table)
        tables.append(table.astype(dict.fromkeys(table.select_dtypes("category").columns, object)))
        attrs |= assumed
    both = predictor_of(record, pd.concat(tables, ignore_index=True))
    first, numbers = _row_numbers(_description(both))
    by_side = np.split(numbers, [len(tables[0])])
    weights = np.array([np.bincount(side, minlength=len(first)) / len(side) for side in by_side])
    return Sides(both[first], weights, _row_numbers(_points(both)[first])[1], attrs)
