"""From a survey's taxonomy or tree to the engine's relatedness."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pytrace.analysis.taxa import taxa_of
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.errors import InputError, advise, listing
from pytrace.survey import Survey, occurrences_of
from pytrace.survey.names import RANKS
from pytrace.survey.taxonomy import tidy_taxonomy
from pytrace.survey.trees.placement import placed

MIN_TIPS = 3
"""With fewer, no two species are closer than any others."""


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


def advise_on_new_taxa(survey: Survey, ranks: Sequence[str], others: pd.DataFrame) -> None:
    """A slip in a name, or a gap above it, would leave a species without its relatives."""
    ordered = dividing(survey, ranks)
    seen = taxa_of(survey, ordered).astype(object).fillna("")
    further = tidy_taxonomy(others[ordered].astype(object)).astype(object).fillna("")
    unmatched: dict[object, str] = {}
    for depth in range(1, len(ordered) + 1):
        paths = set(map(tuple, seen.to_numpy()[:, :depth]))
        for name, path in zip(further.index, map(tuple, further.to_numpy()[:, :depth]), strict=True):
            if path[-1] != "" and path not in paths:
                unmatched.setdefault(name, " > ".join(str(taxon) or "unknown" for taxon in path))
    if unmatched:
        advise(
            f"No seen species is in {listing(dict.fromkeys(unmatched.values()), 3)}, so {len(unmatched):,} species "
            "borrow only from the ranks above that, if any. A taxon must match in its whole path of names."
        )


def relatedness_of(
    survey: Survey, ranks: Sequence[str] | None, phylogeny: bool, others: pd.DataFrame | None = None
) -> Relatedness:
    """Of the seen species, and then of the others. Those have their ranks as columns, or their tips as the index."""
    listed = occurrences_of(survey)
    seen = listed.species[listed.prevalence > 0]
    count = len(seen) + (0 if others is None else len(others))
    if ranks:
        ordered = dividing(survey, ranks)
        taxa = taxa_of(survey, ordered)
        if others is not None:
            taxa = pd.concat([taxa.astype(object), tidy_taxonomy(others[ordered].astype(object))])
        return Relatedness.of_ranks([pd.factorize(taxa[rank])[0] for rank in ordered], count)
    if not phylogeny:
        return Relatedness.none(count)
    if survey.tree is None:
        raise InputError("phylogeny=True needs a tree. Give one to Survey or read_survey, as tree=.")
    placement = placed(survey.tree, seen, None if others is None else others.index)
    if np.count_nonzero(placement.node[: len(seen)] >= 0) < MIN_TIPS:
        raise InputError(
            f"phylogeny=True needs at least {MIN_TIPS} of the species found to have a tip in the tree."
        )
    return Relatedness.of_phylogeny(*placement)
