"""Splitting a survey's samples into groups, and fitting a part of them."""

from typing import Any, cast

import numpy as np
import pandas as pd

from pytrace.errors import InputError, advise, listing
from pytrace.fitting import fit
from pytrace.formula import Design
from pytrace.numerics.arrays import Ints
from pytrace.results.fit import Fit
from pytrace.survey import Survey


def fit_part(part: Survey, design: Design, options: dict[str, Any]) -> Fit:
    """The design comes from all samples, so a level that the part lacks rests on the prior."""
    return fit(part, cast(str, design), progress=False, **options)


def advise_if_unconverged(converged: list[bool]) -> None:
    """One piece of advice for the fits to all parts."""
    if not all(converged):
        advise(f"{converged.count(False)} of the {len(converged)} fits did not converge.")


def complete_column(survey: Survey, name: str) -> "pd.Series[Any]":
    """The sample table's column of this name, checked to have a value for each sample."""
    if name not in survey.samples.columns:
        raise InputError(
            f"The sample table has no column {name!r}. It has {listing(survey.samples.columns, 12)}."
        )
    column = survey.samples[name]
    if column.hasnans:
        raise InputError(f"{name!r} is missing for the samples {listing(column.index[column.isna()])}.")
    return column


def grouping(survey: Survey, name: str) -> "pd.Series[Any]":
    """The sample table's column of this name, checked to put each sample in one of several groups."""
    column = complete_column(survey, name)
    if column.nunique() < 2:
        raise InputError(f"{name!r} is the same in all samples, so it cannot split them.")
    return column


def group_codes(survey: Survey, by: str | None) -> Ints:
    """Each sample's group in the column `by`, from 0. Without a column, each sample is a group of its own."""
    if by is None:
        return np.arange(survey.n_samples)
    codes, _ = pd.factorize(grouping(survey, by))
    return codes
