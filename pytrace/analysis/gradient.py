"""New data along one covariate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import InputError, listing
from pytrace.formula.values import as_text, from_column
from pytrace.record.record import Record
from pytrace.support.arguments import one_of, whole


def distinct_values(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """One of each value, in the order of R's levels."""
    value = from_column(column)
    first = {label: row for row, label in reversed(list(enumerate(value.labels())))}
    return column.iloc[[first[level] for level in value.natural_levels()]]


def is_continuous(record: Record, covariate: str) -> bool:
    """Whether the formula uses it as a number, and never as a factor or in a comparison."""
    columns = [column for column in record.design.columns if covariate in column.covariates]
    if from_column(record.survey.samples[covariate]).kind != "number":
        return False
    return not any(
        (column.is_indicator and "factor(" in column.term) or "ordered(" in column.term for column in columns
    )


def typical(record: Record, covariate: str) -> Any:
    """The median of a number, or the most common level."""
    column = record.survey.samples[covariate]
    if is_continuous(record, covariate):
        return column.median()
    values = distinct_values(column)
    return values.iloc[int(np.argmax([(column == value).sum() for value in values]))]


def landmarks(record: Record, covariate: str, shares: tuple[float, ...]) -> "pd.Series[Any]":
    """Every level of a factor, or the values of a number at these shares of the samples."""
    column = record.survey.samples[covariate]
    if not is_continuous(record, covariate) or column.nunique() == 2:
        return distinct_values(column)
    return column.sort_values().take([int(share * len(column)) for share in shares]).drop_duplicates()


def shown(values: "pd.Series[Any]") -> list[str]:
    if values.dtype.kind == "f":
        return [f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}" for value in values]
    return [str(label) for label in as_text(values).data]


def along(record: Record, covariate: str, values: Any) -> pd.DataFrame:
    """These values of one covariate, with the others at their typical values."""
    table = pd.DataFrame({covariate: pd.Series(values).reset_index(drop=True)})
    return table.assign(
        **{name: typical(record, name) for name in record.design.covariates if name != covariate}
    )


def _following(record: Record, covariate: str, values: "pd.Series[Any]", other: str) -> list[Any]:
    """What the other covariate tends to be at each value of this one."""
    focal, column = record.survey.samples[covariate], record.survey.samples[other]
    if not is_continuous(record, covariate):
        groups = [column[focal == value] for value in values]
        return [group.mean() if is_continuous(record, other) else group.mode().iloc[0] for group in groups]
    position, wanted = from_column(focal).data, from_column(values).data
    if not is_continuous(record, other):
        nearest = np.argsort(np.abs(position - wanted[:, None]), axis=1, kind="stable")[
            :, : max(len(focal) // 4, 1)
        ]
        return [column.iloc[rows].mode().iloc[0] for rows in nearest]
    centred = position - position.mean()
    slope = ((column - column.mean()) * (centred / max(centred @ centred, 1e-300))).sum()
    return [
        min(max(column.mean() + slope * step, column.min()), column.max())
        for step in wanted - position.mean()
    ]


def gradient(record: Record, covariate: str, points: int, others: str | Mapping[str, Any]) -> pd.DataFrame:
    covariates = record.design.covariates
    rules = (
        dict(others)
        if isinstance(others, Mapping)
        else {name: others for name in covariates if name != covariate}
    )
    if not isinstance(others, Mapping):
        one_of("others", others, ("typical", "regression"))
    levels = [column for level in record.design.levels for column in level.columns]
    if unknown := [name for name in (covariate, *(rules.keys() - set(levels))) if name not in covariates]:
        raise InputError(
            f"The formula has no covariate {listing(unknown)}. It has {listing(covariates, 12)}."
        )
    column, points = record.survey.samples[covariate], whole("points", points, 2, 10_000)
    values = distinct_values(column)
    if is_continuous(record, covariate):
        values = pd.Series(
            [column.min() + (column.max() - column.min()) * share for share in np.linspace(0, 1, points)]
        )
    table = along(record, covariate, values)
    for name, rule in rules.items():
        if rule != "typical" and name != covariate:
            table[name] = _following(record, covariate, values, name) if rule == "regression" else rule
    return table
