"""Samples in which nothing was assessed. They carry no evidence, but they can be predicted, as new samples are."""

from contextlib import suppress

import pandas as pd

from pytrace.errors import InputError, without_advice
from pytrace.formula import Design, build_design
from pytrace.formula.evaluation import TOTAL_COUNT
from pytrace.formula.syntax import Call, Node, names_in, parse
from pytrace.formula.terms import expand
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.covariates import covariate_table, design_of


def assessed_part(survey: Survey) -> Survey:
    """The survey itself, if something was assessed in every sample."""
    is_assessed = occurrences_of(survey).is_sample_assessed
    return survey if is_assessed.all() else survey.select(samples=is_assessed)


def _dot(survey: Survey) -> list[str]:
    return [str(name) for name in survey.samples.columns]


def _tested_for_gaps(node: Node) -> set[str]:
    """The names inside is.na(), as in ifelse(is.na(x), 0, x), which fills its own gaps."""
    if not isinstance(node, Call):
        return set()
    if node.function == "is.na":
        return set(names_in(node))
    return {name for argument in node.arguments for name in _tested_for_gaps(argument)}


def covariate_gaps(survey: Survey, formula: str) -> pd.DataFrame:
    """(sample, covariate): which are missing, of the covariates that the formula uses."""
    table = covariate_table(survey).rename(columns=str)
    with without_advice():  # the design gives it
        terms = expand(parse(formula), _dot(survey))
    in_terms = [terms.parts[part] for term in terms.terms for part in term]
    used: set[str] = set()
    for node in [*in_terms, *terms.offsets, *terms.random]:
        used |= set(names_in(node)) - _tested_for_gaps(node)
    return table.loc[:, table.columns.isin(used)].isna()


def _covariates(survey: Survey, formula: str) -> pd.DataFrame:
    """Of the assessed samples, and of the others that lack none. Those have no total count, so they get the median."""
    is_assessed = occurrences_of(survey).is_sample_assessed
    table = covariate_table(survey)
    if TOTAL_COUNT in table.columns and TOTAL_COUNT not in survey.samples.columns:
        totals = table[TOTAL_COUNT].astype(float)
        table = table.assign(**{TOTAL_COUNT: totals.where(is_assessed, totals[is_assessed].median())})
    return table[is_assessed | ~covariate_gaps(survey, formula).any(axis=1).to_numpy()]


def _with_rows(design: Design, table: pd.DataFrame) -> list[str]:
    """The ids for which the design has a row. It has none for an unknown level, or for log(0)."""
    with suppress(InputError):
        design.rows(table)
        return list(table.index)
    half = len(table) // 2
    return _with_rows(design, table.iloc[:half]) + _with_rows(design, table.iloc[half:]) if half else []


def predictable_covariates(survey: Survey, design: Design) -> pd.DataFrame:
    """Of the samples that can be predicted, in the survey's order. Every assessed sample is among them."""
    table = _covariates(survey, design.formula)
    return table.loc[_with_rows(design, table)]


def design_with_all_levels(formula: str, survey: Survey) -> Design:
    """The design of the assessed samples, so that the others move no centre or knot.

    Only if that cannot describe the others, as when they alone have some level, do they help to make it.
    """
    assessed = assessed_part(survey)
    if assessed is survey or not isinstance(formula, str):
        return design_of(formula, survey)
    table = _covariates(survey, formula)
    for source in (covariate_table(assessed), table):
        with suppress(InputError):
            with without_advice():  # only the design that is chosen gives any
                build_design(formula, source, _dot(survey)).rows(table)
            return build_design(formula, source, _dot(survey))
    return design_of(formula, assessed)
