"""Which of a survey's samples a fit uses: not those with nothing assessed, nor, if asked, with missing covariates."""

from pytrace.errors import InputError, advise, listing
from pytrace.formula import Design
from pytrace.formula.evaluation import TOTAL_COUNT
from pytrace.record.unassessed import (
    assessed_part,
    covariate_gaps,
    design_with_all_levels,
    predictable_covariates,
)
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.survey import noted, notes_of


def assessed_samples(survey: Survey) -> Survey:
    """As `assessed_part`, with advice that names the other samples."""
    unassessed = survey.samples.index[~occurrences_of(survey).is_sample_assessed]
    if len(unassessed):
        advise(
            f"Nothing was assessed in {len(unassessed):,} of the {survey.n_samples:,} samples: {listing(unassessed)}. "
            "They carry no evidence, so they are not counted, and are predicted as new samples. If they were searched "
            'and found empty, pass missing="absent" with the table.'
        )
    return assessed_part(survey)


def _advise_on_predictions(survey: Survey, design: Design) -> None:
    if occurrences_of(survey).is_sample_assessed.all():
        return
    unknown = survey.samples.index.drop(predictable_covariates(survey, design).index)
    if len(unknown):
        advise(
            f"The formula cannot be computed for {len(unknown):,} of the samples in which nothing was assessed, so "
            f"their predictions are missing: {listing(unknown)}. To predict them, fill in their covariates."
        )
    if TOTAL_COUNT in design.covariates and TOTAL_COUNT not in survey.samples.columns:
        advise(
            "A sample in which nothing was assessed is predicted for the other samples' median total_count."
        )


def complete_samples(survey: Survey, formula: str) -> Survey:
    """The samples that have every covariate which the formula uses."""
    gaps = covariate_gaps(survey, formula)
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
    advise(note)
    return noted(survey.select(samples=~is_incomplete), [*notes_of(survey), note])


def design_to_fit(formula: str, survey: Survey) -> Design:
    """If a missing covariate stops the design, the message names the option that drops such samples."""
    try:
        design = design_with_all_levels(formula, survey)
    except InputError as problem:
        if "missing" not in str(problem) or not isinstance(formula, str):
            raise
        n_incomplete = covariate_gaps(assessed_part(survey), formula).any(axis=1).sum()
        if n_incomplete == 0:
            raise
        raise InputError(
            f"{problem} To leave out the {n_incomplete:,} sample(s) that lack a covariate of the formula, pass "
            "drop_incomplete=True (--drop-incomplete; in R, na.action = na.omit)."
        ) from None
    _advise_on_predictions(survey, design)
    return design
