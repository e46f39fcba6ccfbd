"""Fitting a part of a survey."""

from typing import Any, cast

import pandas as pd

from pytrace.errors import InputError, listing
from pytrace.fitting import fit
from pytrace.formula import Design
from pytrace.results.fit import Fit
from pytrace.survey import Survey


def fit_part(part: Survey, design: Design, options: dict[str, Any]) -> Fit:
    """The design comes from all samples, so a level that the part lacks rests on the prior."""
    return fit(part, cast(str, design), progress=False, **options)


def grouping(survey: Survey, name: str) -> "pd.Series[Any]":
    if name not in survey.samples.columns:
        raise InputError(
            f"The sample table has no column {name!r}. It has {listing(survey.samples.columns, 12)}."
        )
    if (column := survey.samples[name]).hasnans:
        raise InputError(f"{name!r} is missing for the samples {listing(column.index[column.isna()])}.")
    if column.nunique() < 2:
        raise InputError(f"{name!r} is the same in all samples, so it cannot split them.")
    return column
