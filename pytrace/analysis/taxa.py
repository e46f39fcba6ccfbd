"""The taxonomy of the species that were found."""

from collections.abc import Sequence

import pandas as pd

from pytrace.errors import InputError, listing
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.taxonomy import tidy_taxonomy

UNKNOWN = "(unknown)"


def taxa_of(survey: Survey, ranks: Sequence[str]) -> pd.DataFrame:
    """These ranks of the species that were found, with every spelling of "unknown" as a missing value."""
    if survey.taxonomy is None:
        raise InputError("The survey has no taxonomy. Give one to Survey or read_survey.")
    table = survey.taxonomy[occurrences_of(survey).prevalence > 0]
    absent = [rank for rank in ranks if rank not in table.columns]
    if absent:
        raise InputError(f"The taxonomy has no rank {listing(absent)}. It has {listing(table.columns, 12)}.")
    return tidy_taxonomy(table[list(ranks)].astype(object))
