"""From a table of traits and a formula to standardised columns."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pytrace.engine.relatives.learned import Traits
from pytrace.errors import InputError, TraceWarning, advise, listing
from pytrace.formula import Design, build_design
from pytrace.formula.scaling import Scaling, report_aliases, standardise
from pytrace.formula.syntax import names_in, parse
from pytrace.numerics.arrays import Floats, Ints
from pytrace.survey import Survey, occurrences_of

MAX_STANDARDISED = 1e12
"""Standard deviations. From about 1e15 on, a new species' prior variance is lost in the rounding of its mean."""
MAX_EXTRAPOLATION = 1.0
"""Beyond the seen species' range of a trait, in their standard deviations. Some must lie a little outside."""
_ROWS_ARE_SPECIES = {
    "fitted samples": "seen species",
    "sample(s)": "species",
    "sample table": "trait table",
    "No sample has": "No seen species has",
    "samples. The fit": "species. The fit",
}


def _reworded(message: object) -> str:
    text = str(message)
    for of_samples, of_species in _ROWS_ARE_SPECIES.items():
        text = text.replace(of_samples, of_species)
    return f"In trait_formula: {text}"


@contextmanager
def _about_species() -> Iterator[None]:
    """Formulas take their rows for samples, and say so in their errors and advice."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TraceWarning)
            yield
    except InputError as problem:
        raise InputError(_reworded(problem)) from None
    for warning in caught:
        advise(_reworded(warning.message))


def no_traits(count: int) -> Traits:
    return Traits(np.zeros((count, 0)), np.zeros(count))


def _columns_used(table: pd.DataFrame, formula: str) -> list[str]:
    mentioned = set(names_in(parse(formula)))
    unknown = sorted(mentioned - {*table.columns, ".", "pi", "T", "F"})
    if unknown:
        raise InputError(
            f"There is no trait {listing(unknown)}. The traits are {listing(table.columns, 12)}."
        )
    return [name for name in table.columns if name in mentioned or "." in mentioned]


@dataclass(frozen=True)
class TraitDesign:
    """Made from the seen species that have all the traits in the formula."""

    used: list[str]
    design: Design
    scaling: Scaling
    varying: Ints
    """The design's columns, without the intercept and any number that is constant."""

    @classmethod
    def of(cls, survey: Survey, formula: str) -> "TraitDesign":
        if survey.traits is None:
            raise InputError("trait_formula needs traits. Give them to Survey or read_survey.")
        table = survey.traits[occurrences_of(survey).prevalence > 0]
        used = _columns_used(table, formula)
        complete = table.dropna(subset=used)
        if len(complete) < 3:
            raise InputError("Fewer than three of the species found have all the traits in trait_formula.")
        with _about_species():
            design = build_design(formula, complete)
        if not design.has_intercept or design.random_terms or design.fields or len(design.names) < 2:
            raise InputError(
                "trait_formula needs its intercept and at least one trait, and cannot have random levels, s() or "
                "fields. For a curve, use poly() or ns()."
            )
        with _about_species():
            matrix, offset = design.rows(complete)
            report_aliases(matrix, design.names)
        scaling = standardise(matrix, offset, design.columns)
        varying = 1 + np.flatnonzero(scaling.matrix[:, 1:].any(axis=0))
        if len(varying) == 0:
            raise InputError("The traits in trait_formula are the same for all the species found.")
        return cls(used, design, scaling, varying)

    @property
    def names(self) -> list[str]:
        return [self.design.names[column] for column in self.varying]

    @property
    def to_own_units(self) -> Floats:
        """Turns effects of the standardised traits into effects in the traits' own units."""
        return self.scaling.matrix[np.ix_(self.varying, self.varying)]

    def columns(self, table: pd.DataFrame, remedy: str = "") -> Traits:
        """`remedy` ends the advice on species that lack a trait."""
        is_complete = table[self.used].notna().all(axis=1).to_numpy()
        values = np.zeros((len(table), len(self.names)))
        if is_complete.any():
            with _about_species():
                standardised, _ = self.scaling.apply(*self.design.rows(table[is_complete]))
            values[is_complete] = standardised[:, self.varying]
        if not is_complete.all():
            lacking = table.index[~is_complete]
            advise(
                f"{len(lacking):,} species lack a trait, such as {listing(lacking, 3)}. "
                f"They count as average in every trait.{remedy}"
            )
        return Traits(values, 1.0 - is_complete)


def advise_on_extrapolation(seen: Traits, further: Traits, names: "pd.Index[Any]") -> None:
    absurd = np.flatnonzero((np.abs(further.values) > MAX_STANDARDISED).any(axis=1))
    if len(absurd):
        raise InputError(
            f"The traits of {listing(names[absurd])} lie too far outside those of the seen species for a "
            "prediction. Check the units, and look for a code that stands for a missing value."
        )
    below = further.values < seen.values.min(axis=0) - MAX_EXTRAPOLATION
    above = further.values > seen.values.max(axis=0) + MAX_EXTRAPOLATION
    far = names[(below | above).any(axis=1)]
    if len(far):
        advise(
            f"The traits of {listing(far)} lie far outside those of the seen species, so their predictions are "
            "extrapolations. Check the units."
        )
