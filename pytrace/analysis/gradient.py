"""New data along one covariate."""

from typing import Any

import numpy as np
import pandas as pd

from pytrace.formula.values import from_column
from pytrace.results.record import Record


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


def along(record: Record, covariate: str, values: Any) -> pd.DataFrame:
    """These values of one covariate, with the others at their typical values."""
    table = pd.DataFrame({covariate: pd.Series(values).reset_index(drop=True)})
    return table.assign(
        **{name: typical(record, name) for name in record.design.covariates if name != covariate}
    )
