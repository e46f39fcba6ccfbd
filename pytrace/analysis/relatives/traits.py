"""From a table of traits and a formula to standardised columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pytrace.engine.relatives.learned import Traits
from pytrace.errors import InputError, advise, listing
from pytrace.formula import Design, build_design
from pytrace.formula.scaling import Scaling, report_aliases, standardise
from pytrace.formula.syntax import names_in, parse
from pytrace.numerics.arrays import Floats
from pytrace.survey import Survey, occurrences_of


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

    @classmethod
    def of(cls, survey: Survey, formula: str) -> "TraitDesign":
        if survey.traits is None:
            raise InputError("trait_formula needs traits. Give them to Survey or read_survey.")
        table = survey.traits[occurrences_of(survey).prevalence > 0]
        used = _columns_used(table, formula)
        complete = table.dropna(subset=used)
        if len(complete) < 3:
            raise InputError("Fewer than three of the species found have all the traits in trait_formula.")
        design = build_design(formula, complete)
        if not design.has_intercept or design.random_terms or design.fields or len(design.names) < 2:
            raise InputError(
                "trait_formula needs its intercept and at least one trait, and cannot have random levels."
            )
        matrix, offset = design.rows(complete)
        report_aliases(matrix, design.names)
        return cls(used, design, standardise(matrix, offset, design.columns))

    @property
    def names(self) -> list[str]:
        return self.design.names[1:]

    @property
    def to_own_units(self) -> Floats:
        """Turns effects of the standardised traits into effects in the traits' own units."""
        return self.scaling.matrix[1:, 1:]

    def columns(self, table: pd.DataFrame) -> Traits:
        is_complete = table[self.used].notna().all(axis=1).to_numpy()
        values = np.zeros((len(table), len(self.names)))
        if is_complete.any():
            standardised, _ = self.scaling.apply(*self.design.rows(table[is_complete]))
            values[is_complete] = standardised[:, 1:]
        if not is_complete.all():
            lacking = table.index[~is_complete]
            advise(
                f"{len(lacking):,} species lack a trait, such as {listing(lacking, 3)}. They count as average."
            )
        return Traits(values, 1.0 - is_complete)
