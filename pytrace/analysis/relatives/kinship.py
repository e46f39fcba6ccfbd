"""From a survey's taxonomy or tree to the engine's relatedness."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pytrace.analysis.taxa import taxa_of
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.errors import InputError
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.names import RANKS
from pytrace.survey.taxonomy import tidy_taxonomy


def from_highest(survey: Survey, ranks: Sequence[str]) -> list[str]:
    """Standard ranks have a known order; others are taken from the coarsest to the finest."""
    taxa = taxa_of(survey, list(dict.fromkeys(ranks)))
    if all(name.lower() in RANKS for name in taxa.columns):
        return sorted(taxa.columns, key=lambda name: RANKS.index(name.lower()))
    return sorted(taxa.columns, key=lambda name: taxa[name].nunique())


def dividing(survey: Survey, ranks: Sequence[str]) -> list[str]:
    """From the highest. A taxon that holds every species cannot be told from their mean, and is left out."""
    ordered = from_highest(survey, ranks)
    taxa = taxa_of(survey, ordered)
    return [rank for rank in ordered if taxa[rank].nunique() > 1 or 0 < taxa[rank].count() < len(taxa)]


def _of_ranks(survey: Survey, ranks: list[str], species: "pd.Index[Any]") -> Relatedness:
    assert survey.taxonomy is not None
    taxa = tidy_taxonomy(survey.taxonomy[ranks].astype(object).reindex(species))
    return Relatedness.of_ranks([pd.factorize(taxa[rank])[0] for rank in ranks], len(species))


def relatedness_of(
    survey: Survey, ranks: Sequence[str] | None, phylogeny: bool, others: "pd.Index[Any] | None" = None
) -> Relatedness:
    """Of the seen species, and then of the others."""
    listed = occurrences_of(survey)
    seen = listed.species[listed.prevalence > 0]
    species = seen if others is None else seen.append(others)
    if ranks:
        return _of_ranks(survey, dividing(survey, ranks), species)
    if not phylogeny:
        return Relatedness.none(len(species))
    if survey.tree is None:
        raise InputError("phylogeny=True needs a tree. Give one to Survey or read_survey, as tree=.")
    from pytrace.survey.trees.placement import placed

    return Relatedness.of_phylogeny(*placed(survey.tree, seen, others))
