"""Surveys: which species were found in which samples, with tables that describe both."""

from pytrace.survey.reading import read_survey
from pytrace.survey.survey import Survey, occurrences_of

__all__ = ["Survey", "occurrences_of", "read_survey"]
