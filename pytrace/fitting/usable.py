"""Which of a survey's samples a fit uses: not those with nothing assessed, nor, if asked, with missing covariates."""

import pandas as pd

from pytrace.errors import InputError, advise, listing, without_advice
from pytrace.formula import Design
from pytrace.formula.syntax import Call, Node, names_in, parse
from pytrace.formula.terms import expand
from pytrace.numerics.arrays import Flags
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.covariates import covariate_table, design_of
from pytrace.survey.survey import noted, notes_of


def _without(survey: Survey, is_dropped: Flags, note: str, remedy: str = "") -> Survey:
    advise(f"{note} {remedy}".strip())
    return noted(survey.select(samples=~is_dropped), [*notes_of(survey), note])


def assessed_samples(survey: Survey) -> Survey:
    """A copy of the survey. A sample with nothing assessed must not even move the covariates' centres or knots."""
    occurrences = occurrences_of(survey)
    is_unassessed = ~occurrences.is_sample_assessed
    if not is_unassessed.any():
        return survey.select()
    note = (
        f"Nothing was assessed in {is_unassessed.sum():,} of the {survey.n_samples:,} samples, so they carry no "
        f"evidence and were left out: {listing(occurrences.samples[is_unassessed])}."
    )
    remedy = (
        "To predict them, give their covariates as newdata. If they were searched and found empty, pass "
        'missing="absent" with the table.'
    )
    return _without(survey, is_unassessed, note, remedy)


def _tested_for_gaps(node: Node) -> set[str]:
    """The names inside is.na(), as in ifelse(is.na(x), 0, x), which fills its own gaps."""
    if not isinstance(node, Call):
        return set()
    if node.function == "is.na":
        return set(names_in(node))
    return {name for argument in node.arguments for name in _tested_for_gaps(argument)}


def _gaps(survey: Survey, formula: str) -> pd.DataFrame:
    """(sample, covariate): which are missing, of the covariates that the formula uses."""
    table = covariate_table(survey).rename(columns=str)
    with without_advice():  # the design gives it
        terms = expand(parse(formula), [str(name) for name in survey.samples.columns])
    in_terms = [terms.parts[part] for term in terms.terms for part in term]
    used: set[str] = set()
    for node in [*in_terms, *terms.offsets, *terms.random]:
        used |= set(names_in(node)) - _tested_for_gaps(node)
    return table.loc[:, table.columns.isin(used)].isna()


def complete_samples(survey: Survey, formula: str) -> Survey:
    """The samples that have every covariate which the formula uses."""
    gaps = _gaps(survey, formula)
    is_incomplete = gaps.any(axis=1).to_numpy()
    if not is_incomplete.any():
        return survey
    causes = "; ".join(
        f"{name!r} is missing for {column.sum():,} ({listing(column.index[column])})"
        for name, column in gaps.items()
        if column.any()
    )
    if is_incomplete.all():
        raise InputError(f"Every sample lacks a covariate, so none is left to fit: {causes}.")
    note = f"{is_incomplete.sum():,} of the {survey.n_samples:,} samples lack a covariate and were left out: {causes}."
    return _without(survey, is_incomplete, note)


def design_to_fit(formula: str, survey: Survey) -> Design:
    """As `design_of`. If a missing covariate stops it, the message names the option that drops such samples."""
    try:
        return design_of(formula, survey)
    except InputError as problem:
        if "missing" not in str(problem) or not isinstance(formula, str):
            raise
        n_incomplete = _gaps(survey, formula).any(axis=1).sum()
        if n_incomplete == 0:
            raise
        raise InputError(
            f"{problem} To leave out the {n_incomplete:,} sample(s) that lack a covariate of the formula, pass "
            "drop_incomplete=True (--drop-incomplete; in R, na.action = na.omit)."
        ) from None
