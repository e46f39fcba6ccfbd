"""Checking that several fits are of the same data, and putting those data in one order."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pytrace.errors import InputError, listing
from pytrace.formula.values import as_text
from pytrace.survey import Survey, occurrences_of

_REMEDY = "Models can be compared only on the same data: fit them all to one survey."


def in_one_order(surveys: Mapping[Any, Survey]) -> dict[Any, Survey]:
    """Each survey with its samples and species in the order of the first. Each keeps its own tables."""
    first_name, first = next(iter(surveys.items()))
    reference = occurrences_of(first)
    matched = {}
    for name, survey in surveys.items():
        pair = f"The fits {first_name!r} and {name!r}"
        _check_ids(pair, "samples", reference.samples, occurrences_of(survey).samples)
        _check_ids(pair, "species", reference.species, occurrences_of(survey).species)
        matched[name] = survey.select(samples=reference.samples, species=reference.species)
        occurrences = occurrences_of(matched[name])
        rows, columns = np.nonzero(reference.signs() != occurrences.signs())
        if len(rows):
            raise InputError(
                f"{pair} differ in what is present or assessed in {len(rows):,} cell(s), such as species "
                f"{reference.species[columns[0]]!r} in sample {reference.samples[rows[0]]!r}. {_REMEDY}"
            )
    return matched


def _check_ids(pair: str, what: str, first: "pd.Index[Any]", second: "pd.Index[Any]") -> None:
    in_only_one = first.symmetric_difference(second)
    if len(in_only_one):
        raise InputError(
            f"{pair} have different {what}, {len(first):,} and {len(second):,}: only one of them has "
            f"{listing(in_only_one, 3)}. {_REMEDY}"
        )


def with_shared_columns(surveys: Mapping[Any, Survey], wanted: Iterable[object]) -> Survey:
    """The first survey, with the columns that only others have. Those `wanted` must agree wherever they are."""
    for column in wanted:
        having = {
            name: as_text(survey.samples[column]).data
            for name, survey in surveys.items()
            if isinstance(column, str) and column in survey.samples.columns
        }
        for one, other in combinations(having, 2):
            if not np.array_equal(having[one], having[other]):
                raise InputError(
                    f"The fits {one!r} and {other!r} have different values in the column {column!r}, so it cannot "
                    "make the folds of both."
                )
    first, *others = surveys.values()
    shared = first.select()
    for survey in others:
        for label, values in survey.samples.items():
            if label not in shared.samples.columns:
                shared.samples[label] = values
    return shared
