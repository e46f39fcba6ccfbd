"""What a formula may use of a survey: its sample table, and each sample's total count."""

import pandas as pd

from pytrace.formula import Design, build_design
from pytrace.formula.evaluation import TOTAL_COUNT
from pytrace.survey.survey import Survey


def covariate_table(survey: Survey) -> pd.DataFrame:
    """A column named total_count in the sample table wins over the survey's own."""
    if survey.total_count is None or TOTAL_COUNT in survey.samples.columns:
        return survey.samples
    return survey.samples.assign(**{TOTAL_COUNT: survey.total_count})


def design_of(formula: str, survey: Survey) -> Design:
    """A dot in the formula stands for the sample table alone."""
    return build_design(formula, covariate_table(survey), dot=[str(name) for name in survey.samples.columns])
