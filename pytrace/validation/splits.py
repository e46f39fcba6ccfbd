"""Splitting a survey's samples into groups, and fitting a part of them."""

from typing import Any, cast

import numpy as np
import pandas as pd

from pytrace.baselines import multivariate_probit
from pytrace.errors import InputError, advise, listing
from pytrace.fitting import fit
from pytrace.formula import Design
from pytrace.numerics.arrays import Ints
from pytrace.record.record import Record
from pytrace.results.fit import Fit
from pytrace.survey import Survey

_OPTIONS_OF_A_FIT = (
    *("method", "tail", "truncation", "sample_effects", "factors", "trait_formula", "ranks", "phylogeny"),
    *("drop_incomplete", "standardize", "draws", "chains", "iterations"),
)
_OPTIONS_OF_THE_PROBIT = ("method", "truncation", "standardize", "chains", "iterations")


def options_of(record: Record) -> dict[str, Any]:
    """What `fit_part` needs to fit the same model again."""
    call = record.call
    if call["method"] == "probit":
        return {name: call.get(name) for name in _OPTIONS_OF_THE_PROBIT}
    options = {name: call[name] for name in _OPTIONS_OF_A_FIT if call.get(name) is not None}
    if (
        call.get("min_prevalence") == 1
    ):  # not above 1: a part of a filtered table has rarer species than the whole
        options["min_prevalence"] = 1
    return options | {"priors": record.priors}


def fit_part(part: Survey, design: Design, options: dict[str, Any]) -> Fit:
    """The design comes from all samples, so a level that the part lacks rests on the prior."""
    if part.n_samples < 2 or part.n_presences == 0:
        raise InputError(
            f"Splitting the survey leaves {part.n_samples} sample(s) with {part.n_presences:,} presences to fit, and "
            "a fit needs two samples and a presence. Split it in another way."
        )
    if options.get("method") == "probit":
        others = {name: value for name, value in options.items() if name != "method"}
        return multivariate_probit(part, cast(str, design), progress=False, **others)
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
