"""From the survey's taxonomy and traits to the engine's tree and trait matrix, and back to labelled draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pytrace.analysis.taxa import taxa_of
from pytrace.engine.estimation.relatives import Borrowed, borrow
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.errors import InputError, advise, listing
from pytrace.fitting.problem import Problem, Solution
from pytrace.formula import build_design
from pytrace.formula.scaling import standardise
from pytrace.formula.syntax import names_in, parse
from pytrace.numerics.arrays import Floats, Ints
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.names import RANKS

MAX_TRAIT_NUMBERS = 200_000_000
"""Species times trait columns times responses squared: 1.6 GB."""


class _Traits(NamedTuple):
    values: Floats
    """(species, column): standardised, and zero where unknown."""
    names: list[str]
    to_own_units: Floats
    """Turns effects of the standardised traits into effects in the traits' own units."""


def _from_highest(taxa: pd.DataFrame) -> list[str]:
    """Standard ranks have a known order; others are taken from the coarsest to the finest."""
    if all(name.lower() in RANKS for name in taxa.columns):
        return sorted(taxa.columns, key=lambda name: RANKS.index(name.lower()))
    return sorted(taxa.columns, key=lambda name: taxa[name].nunique())


def _tree(taxa: pd.DataFrame) -> list[Ints]:
    """From the lowest rank up. A taxon is its whole path, and an unknown one is shared with nobody."""
    paths = [tuple(None if pd.isna(name) else name for name in row) for row in taxa.to_numpy()]
    parents = []
    for depth in range(taxa.shape[1], 0, -1):
        keys = [(path[:depth], node if path[depth - 1] is None else -1) for node, path in enumerate(paths)]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        parents.append(np.array([numbers[key] for key in keys], np.intp))
        paths = [path for path, _ in numbers]
    return parents


def _has_all_traits(table: pd.DataFrame, formula: str) -> "pd.Series[bool]":
    mentioned = set(names_in(parse(formula)))
    unknown = sorted(mentioned - {*table.columns, ".", "pi", "T", "F"})
    if unknown:
        raise InputError(
            f"There is no trait {listing(unknown)}. The traits are {listing(table.columns, 12)}."
        )
    used = [name for name in table.columns if name in mentioned or "." in mentioned]
    is_complete = table[used].notna().all(axis=1)
    if is_complete.sum() < 3:
        raise InputError("Fewer than three of the species found have all the traits in trait_formula.")
    if not is_complete.all():
        lacking = table.index[~is_complete]
        advise(
            f"{len(lacking):,} species lack a trait, such as {listing(lacking, 3)}. They count as average."
        )
    return is_complete


def _traits(survey: Survey, formula: str | None) -> _Traits:
    is_seen = occurrences_of(survey).prevalence > 0
    if formula is None:
        return _Traits(np.zeros((is_seen.sum(), 0)), [], np.zeros((0, 0)))
    if survey.traits is None:
        raise InputError("trait_formula needs traits. Give them to Survey or read_survey.")
    table = survey.traits[is_seen]
    is_complete = _has_all_traits(table, formula)
    design = build_design(formula, table[is_complete])
    if not design.has_intercept or design.random_terms or design.fields or len(design.names) < 2:
        raise InputError(
            "trait_formula needs its intercept and at least one trait, and cannot have random levels."
        )
    matrix, offset = design.rows(table[is_complete])
    scaling = standardise(matrix, offset, design.columns)
    standardised, _ = scaling.apply(matrix, offset)
    values = np.zeros((len(table), matrix.shape[1] - 1))
    values[is_complete.to_numpy()] = standardised[:, 1:]
    return _Traits(values, design.names[1:], scaling.matrix[1:, 1:])


@dataclass(frozen=True)
class Relatives:
    ranks: list[str]
    """From the highest to the lowest."""
    parents: list[Ints]
    traits: _Traits

    @classmethod
    def of(cls, survey: Survey, ranks: Sequence[str] | None, trait_formula: str | None) -> "Relatives":
        if not ranks:
            return cls([], [], _traits(survey, trait_formula))
        taxa = taxa_of(survey, list(dict.fromkeys(ranks)))
        ordered = _from_highest(taxa)
        return cls(ordered, _tree(taxa[ordered]), _traits(survey, trait_formula))

    def _trait_effects(self, problem: Problem, borrowed: Borrowed, count: int) -> Floats:
        """(draw, trait, covariate), in the user's units."""
        shape = borrowed.trait_mean.shape
        normals = generator(problem.options.seed, Stream.SAMPLER, 1).standard_normal(
            (count, shape[0] * shape[1])
        )
        deviations = normals @ np.linalg.cholesky(borrowed.trait_covariance).T
        effects = borrowed.trait_mean + deviations.reshape(count, *shape)
        to_covariate_units = problem.scaling.matrix[1:, 1:]
        return self.traits.to_own_units @ effects[:, :, : len(to_covariate_units)] @ to_covariate_units.T

    def applied(self, problem: Problem, solution: Solution) -> Solution:
        predictor = solution.draws.model.predictor
        responses = np.arange(1, predictor.design_size)
        columns = np.append(responses, np.arange(predictor.size)[predictor.factor_columns])
        if len(columns) == 0 or (self.traits.names and len(responses) == 0):
            raise InputError(
                "Taxonomy and traits act on species' responses, so the formula needs a covariate."
            )
        if self.traits.values.size * len(columns) ** 2 > MAX_TRAIT_NUMBERS:
            raise InputError(
                "There are too many trait columns and covariates for this many species. Use fewer."
            )
        borrowed = borrow(solution.draws.model, columns, self.parents, self.traits.values)

        hyperparameters = dict(solution.hyperparameters)
        if self.traits.names:
            hyperparameters["trait_effect"] = self._trait_effects(problem, borrowed, len(solution.draws))
        diagnostics = dict(solution.diagnostics)
        if self.ranks:
            from_highest = np.round(borrowed.shares[-2::-1], 4).tolist()
            diagnostics["rank_shares"] = dict(zip(self.ranks, from_highest, strict=True))
        return replace(
            solution,
            draws=replace(solution.draws, model=borrowed.model),
            hyperparameters=hyperparameters,
            diagnostics=diagnostics,
            coords={"trait": self.traits.names} | solution.coords,
        )
