"""From the survey's taxonomy and traits to the engine's tree and trait matrix, and back to labelled draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pytrace.analysis.taxa import taxa_of
from pytrace.engine.estimation.relatives import borrow
from pytrace.engine.prediction.draws import Stream, generator
from pytrace.errors import InputError, advise, listing
from pytrace.fitting.problem import Problem, Solution
from pytrace.formula import build_design
from pytrace.formula.scaling import standardise
from pytrace.formula.syntax import names_in, parse
from pytrace.numerics.arrays import Floats, Ints
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.names import RANKS

MOST_TRAIT_NUMBERS = 200_000_000


def _tree(taxa: pd.DataFrame) -> list[Ints]:
    """From the lowest rank up. A taxon is its whole path, and an unknown one is shared with nobody."""
    paths, parents = [tuple(None if pd.isna(name) else name for name in row) for row in taxa.to_numpy()], []
    for depth in range(taxa.shape[1], 0, -1):
        keys = [(path[:depth], node if path[depth - 1] is None else -1) for node, path in enumerate(paths)]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        parents.append(np.array([numbers[key] for key in keys], np.intp))
        paths = [path for path, _ in numbers]
    return parents


@dataclass(frozen=True)
class Relatives:
    ranks: list[str]
    """From the highest to the lowest."""
    parents: list[Ints]
    traits: Floats
    trait_names: list[str]
    trait_matrix: Floats
    """Turns effects of the standardised traits into effects in the traits' own units."""

    @classmethod
    def of(cls, survey: Survey, ranks: Sequence[str] | None, trait_formula: str | None) -> "Relatives":
        names, parents, count = (
            list(dict.fromkeys(ranks or ())),
            [],
            np.count_nonzero(occurrences_of(survey).prevalence),
        )
        if names:
            taxa = taxa_of(survey, names)
            # Standard ranks have a known order; others are taken from the coarsest to the finest.
            is_usual = all(name.lower() in RANKS for name in names)
            names.sort(key=lambda name: RANKS.index(name.lower()) if is_usual else taxa[name].nunique())
            parents = _tree(taxa[names])
        if trait_formula is None:
            return cls(names, parents, np.zeros((count, 0)), [], np.zeros((0, 0)))
        if survey.traits is None:
            raise InputError("trait_formula needs traits. Give them to Survey or read_survey.")
        table, mentioned = (
            survey.traits[occurrences_of(survey).prevalence > 0],
            set(names_in(parse(trait_formula))),
        )
        if unknown := sorted(mentioned - {*table.columns, ".", "pi", "T", "F"}):
            raise InputError(
                f"There is no trait {listing(unknown)}. The traits are {listing(table.columns, 12)}."
            )
        known = (
            table[[name for name in table.columns if name in mentioned or "." in mentioned]]
            .notna()
            .all(axis=1)
        )
        if known.sum() < 3:
            raise InputError("Fewer than three of the species found have all the traits in trait_formula.")
        if not known.all():
            advise(
                f"{(~known).sum():,} species lack a trait, such as {listing(table.index[~known], 3)}. "
                "They count as average."
            )
        design = build_design(trait_formula, table[known])
        if not design.has_intercept or design.levels or len(design.names) < 2:
            raise InputError(
                "trait_formula needs its intercept and at least one trait, and cannot have random levels."
            )
        matrix, offset = design.rows(table[known])
        scaling, traits = standardise(matrix, offset, design.columns), np.zeros((count, matrix.shape[1] - 1))
        traits[known.to_numpy()] = scaling.apply(matrix, offset)[0][:, 1:]
        return cls(names, parents, traits, design.names[1:], scaling.matrix[1:, 1:])

    def applied(self, problem: Problem, solution: Solution) -> Solution:
        model, covariates = solution.draws.model, problem.scaling.matrix.shape[0] - 1
        columns = np.append(np.arange(1, 1 + covariates), np.arange(model.size)[model.factor_columns])
        if len(columns) == 0 or (self.trait_names and covariates == 0):
            raise InputError(
                "Taxonomy and traits act on species' responses, so the formula needs a covariate."
            )
        if self.traits.size * len(columns) ** 2 > MOST_TRAIT_NUMBERS:
            raise InputError(
                "There are too many trait columns and covariates for this many species. Use fewer."
            )
        found, count = borrow(model, columns, self.parents, self.traits), len(solution.draws)
        drawn: dict[str, Any] = {}
        if self.trait_names:
            normals = generator(problem.options.seed, Stream.SAMPLER, 1).standard_normal(
                (count, found.trait_mean.size)
            )
            effects = found.trait_mean + (normals @ np.linalg.cholesky(found.trait_covariance).T).reshape(
                count, *found.trait_mean.shape
            )
            drawn["trait_effect"] = (
                self.trait_matrix
                @ effects[:, :, :covariates]
                @ problem.scaling.matrix[1:, 1 : 1 + covariates].T
            )
        shares = (
            {"rank_shares": dict(zip(self.ranks, np.round(found.shares[-2::-1], 4).tolist(), strict=True))}
            if self.ranks
            else {}
        )
        return replace(
            solution,
            draws=replace(solution.draws, model=found.model),
            hyperparameters=solution.hyperparameters | drawn,
            diagnostics=solution.diagnostics | shares,
            coords={"trait": self.trait_names} if self.trait_names else {},
        )
