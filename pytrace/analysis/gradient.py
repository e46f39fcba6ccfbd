"""New data along one covariate, the focal one, with the others held fixed or following it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import InputError, listing
from pytrace.formula.fields import ANY
from pytrace.formula.values import as_text, from_column
from pytrace.record.record import Record
from pytrace.support.arguments import one_of, whole

MAX_POINTS = 10_000
"""Far more than a smooth curve needs. It catches a slip before each point becomes a sample to predict."""
NEIGHBOUR_SHARE = 0.25
"""The share of the samples that decide a factor's level at a point. More is steadier, and less local."""


def distinct_values(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """One of each value, in the order of R's levels."""
    value = from_column(column)
    first_row: dict[str, int] = {}
    for row, label in enumerate(value.labels()):
        first_row.setdefault(label, row)
    return column.iloc[[first_row[level] for level in value.natural_levels()]]


def is_continuous(record: Record, covariate: str) -> bool:
    """Whether it is a number that the formula never turns into a factor."""
    if from_column(record.covariates[covariate]).kind != "number":
        return False
    for column in record.design.columns:
        is_factor = column.is_indicator and "factor(" in column.term
        is_ordered_factor = "ordered(" in column.term
        if covariate in column.covariates and (is_factor or is_ordered_factor):
            return False
    return True


def typical(record: Record, covariate: str) -> Any:
    """The median of a number, or the most common level. Ties go by the alphabet, whichever level comes first."""
    column = record.covariates[covariate]
    if is_continuous(record, covariate):
        return column.median()
    levels = distinct_values(column)
    return min(levels, key=lambda level: (-(column == level).sum(), str(level)))


def landmarks(record: Record, covariate: str, shares: tuple[float, ...]) -> "pd.Series[Any]":
    """Every level of a factor, or the values of a number at these shares of the samples."""
    column = record.covariates[covariate]
    if not is_continuous(record, covariate) or column.nunique() == 2:
        return distinct_values(column)
    ranks = [int(share * len(column)) for share in shares]
    return column.sort_values().take(ranks).drop_duplicates()


def shown(values: "pd.Series[Any]") -> list[str]:
    """A covariate's values as short labels."""
    if values.dtype.kind == "f":
        # From 10,000 on, four significant digits would need an exponent.
        return [f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}" for value in values]
    return [str(label) for label in as_text(values).data]


def with_typical_others(record: Record, table: pd.DataFrame) -> pd.DataFrame:
    """A field is averaged over, unless the table gives its place or time, and that is no covariate."""
    covariates = record.design.covariates
    others = {name: typical(record, name) for name in covariates if name not in table}
    for field in record.design.fields:
        coordinates = [name for name in field.columns if name not in covariates]
        others |= {name: ANY for name in coordinates or [field.label] if name not in table}
    return table.assign(**others)


def along(record: Record, covariate: str, values: Any) -> pd.DataFrame:
    """These values of one covariate, with the others at their typical values."""
    return with_typical_others(record, pd.DataFrame({covariate: pd.Series(values).reset_index(drop=True)}))


def gradient(record: Record, covariate: str, points: int, others: str | Mapping[str, Any]) -> pd.DataFrame:
    """See `Fit.gradient`."""
    rules = _checked_rules(record, covariate, others)
    values = _focal_values(record, covariate, whole("points", points, 2, MAX_POINTS))
    table = along(record, covariate, values)
    for name, rule in rules.items():
        if name == covariate or rule == "typical":
            continue
        if rule == "regression":
            table[name] = _regressed(record, covariate, values, name)
        else:
            table[name] = rule
    return table


def _checked_rules(record: Record, covariate: str, others: str | Mapping[str, Any]) -> dict[str, Any]:
    """By covariate: "typical", "regression" or a fixed value."""
    if not isinstance(covariate, str):
        raise InputError(f"covariate must be one name, not a {type(covariate).__name__}.")
    covariates = record.design.covariates
    if isinstance(others, Mapping):
        rules = dict(others)
        if unclear := [
            name for name, rule in rules.items() if not pd.api.types.is_scalar(rule) or pd.isna(rule)
        ]:
            raise InputError(f"others must give one value for {listing(unclear)}.")
    else:
        one_of("others", others, ("typical", "regression"))
        rules = {name: others for name in covariates if name != covariate}
    random_level_columns = {column for term in record.design.random_terms for column in term.columns}
    coordinates = {column for field in record.design.fields for column in field.columns}
    lone_coordinates = [field.columns[0] for field in record.design.fields if len(field.columns) == 1]
    named = [covariate, *(rules.keys() - random_level_columns - coordinates)]
    unknown = [name for name in named if name not in [*covariates, *lone_coordinates]]
    if unknown:
        raise InputError(
            f"The formula has no covariate {listing(unknown)}. It has {listing(covariates, 12)}."
        )
    return rules


def _focal_values(record: Record, covariate: str, points: int) -> "pd.Series[Any]":
    """Every level of a factor, or evenly spaced points over a number's range."""
    column = record.covariates[covariate]
    if not is_continuous(record, covariate):
        return distinct_values(column)
    start = column.min()
    extent = column.max() - start
    # A plain linspace from end to end would not take dates.
    return pd.Series([start + extent * share for share in np.linspace(0, 1, points)])


def _regressed(record: Record, covariate: str, values: "pd.Series[Any]", other: str) -> list[Any]:
    """What the other covariate tends to be at each of these values of the focal one."""
    focal = record.covariates[covariate]
    response = record.covariates[other]
    if is_continuous(record, covariate):
        if is_continuous(record, other):
            return _least_squares_line(focal, response, values)
        return _nearest_neighbour_modes(focal, response, values)
    groups = [response[focal == value] for value in values]
    if is_continuous(record, other):
        return [group.mean() for group in groups]
    return [group.mode().iloc[0] for group in groups]


def _least_squares_line(
    focal: "pd.Series[Any]", response: "pd.Series[Any]", values: "pd.Series[Any]"
) -> list[Any]:
    """The fitted response at these values, kept within its observed range."""
    x = from_column(focal).data
    centred = x - x.mean()
    sum_of_squares = max(centred @ centred, 1e-300)  # a constant covariate gives a slope of zero
    slope = ((response - response.mean()) * (centred / sum_of_squares)).sum()
    steps = from_column(values).data - x.mean()
    fitted = [response.mean() + slope * step for step in steps]
    return [min(max(value, response.min()), response.max()) for value in fitted]


def _nearest_neighbour_modes(
    focal: "pd.Series[Any]", response: "pd.Series[Any]", values: "pd.Series[Any]"
) -> list[Any]:
    """The response's most common level among the samples that are nearest to each value."""
    distances = np.abs(from_column(focal).data - from_column(values).data[:, None])
    n_neighbours = max(int(NEIGHBOUR_SHARE * len(focal)), 1)
    neighbours = np.argsort(distances, axis=1, kind="stable")[:, :n_neighbours]
    return [response.iloc[rows].mode().iloc[0] for rows in neighbours]
