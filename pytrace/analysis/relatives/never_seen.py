"""Species that were never seen, described by their traits and their relatives."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pytrace.analysis.relatives.kinship import advise_on_new_taxa, relatedness_of
from pytrace.analysis.relatives.traits import TraitDesign, advise_on_extrapolation, no_traits
from pytrace.engine.model.posterior import Posteriors
from pytrace.engine.relatives.learned import Traits
from pytrace.engine.relatives.never_seen import posteriors_if_absent, priors_of
from pytrace.errors import InputError, advise, listing, without_advice
from pytrace.numerics.arrays import Floats, Ints
from pytrace.record.record import Record
from pytrace.survey import occurrences_of
from pytrace.survey.labels import checked_ids, is_unlabelled, with_ids
from pytrace.survey.survey import as_list, is_mask, positions
from pytrace.survey.trees.matching import tip_labels_for


def _borrows(record: Record) -> bool:
    return any(record.call.get(name) for name in ("trait_formula", "ranks", "phylogeny"))


def trait_table(record: Record, given: object) -> pd.DataFrame | None:
    """Indexed by species."""
    if given is None:
        return None
    if not (record.call.get("trait_formula") or record.call.get("ranks")):
        raise InputError(
            "traits describe new species to a fit that has trait_formula or ranks. This one has neither."
        )
    table = with_ids(given, None, "species", "trait table")
    if is_unlabelled(table.index):
        raise InputError(
            "The trait table has no species names. Index it by them, or give it a column named species."
        )
    return table.set_axis(checked_ids(table.index, "species", "the trait table"))


def names_asked(
    record: Record, species: Iterable[Any] | None, table: pd.DataFrame | None
) -> "pd.Index[Any] | None":
    """Seen or not. A mask may be over the seen species, or over all that the survey lists."""
    if species is None:
        if table is not None and len(table) == 0:
            raise InputError("traits has no rows, so there is no species to predict.")
        return None if table is None else table.index
    chosen = species if isinstance(species, pd.Series) else as_list(species)
    if is_mask(as_list(chosen)):
        is_of_seen = not isinstance(chosen, pd.Series) and len(chosen) == len(record.species)
        ids = record.species if is_of_seen else occurrences_of(record.survey).species
        return ids[positions(ids, chosen)]
    names = checked_ids(as_list(chosen), "species", "the selection")
    if len(names) == 0:
        raise InputError("The selection holds no species.")
    return names


def _tips(record: Record, names: "pd.Index[Any]") -> "pd.Index[Any]":
    """The label of each one's tip. A name that has none, or that only spells a seen species otherwise, gets ""."""
    tree = record.survey.tree
    if tree is None or not record.call.get("phylogeny"):
        return pd.Index([""] * len(names))
    labels = tip_labels_for(tree, [*record.species, *names])[len(record.species) :]
    return pd.Index([label or "" for label in labels])


def _check_known(
    record: Record, names: "pd.Index[Any]", tips: "pd.Index[Any]", table: pd.DataFrame | None
) -> None:
    is_known = names.isin(occurrences_of(record.survey).species) | (tips != "")
    if table is not None:
        is_known |= names.isin(table.index)
    if not is_known.all():
        hint = " A species that was never seen needs a tip, or a row in traits=." if _borrows(record) else ""
        raise InputError(
            f"There is no species {listing(names[~is_known])}. Ids look like {listing(record.species[:3])}.{hint}"
        )
    if not _borrows(record):
        raise InputError(
            f"{listing(names)} was never found, so the fit says nothing of it. "
            "A fit with trait_formula, ranks or phylogeny=True could."
        )
    if record.relatives is None:
        raise InputError(
            "This fit was saved by an earlier release. Fit again to predict species that were never seen."
        )
    if record.call.get("phylogeny") and (tips == "").any():
        advise(f"{listing(names[tips == ''])} have no tip in the tree, and count as related to no species.")


def _rows(
    own: pd.DataFrame | None, table: pd.DataFrame | None, names: "pd.Index[Any]", columns: list[str]
) -> pd.DataFrame:
    """From the table given, and for the species that it lacks, from the survey's own."""
    assert own is not None
    if table is None:
        return own[columns].reindex(names)
    lacking = [name for name in columns if name not in table.columns]
    if lacking and len(lacking) == len(columns) and names.isin(own.index).all():
        return own[columns].reindex(names)
    if lacking:
        raise InputError(
            f"The trait table has no column {listing(lacking)}. It has {listing(table.columns, 12)}. "
            "Where a value is unknown, leave it missing."
        )
    is_given = names.isin(table.index)
    if is_given.all():
        return table.loc[names, columns]
    return pd.concat([table.loc[names[is_given], columns], own[columns].reindex(names[~is_given])]).loc[names]


def _traits(record: Record, names: "pd.Index[Any]", table: pd.DataFrame | None) -> Traits:
    """Of the seen species, and then of these."""
    formula = record.call.get("trait_formula")
    own = record.survey.traits
    if not formula or own is None:
        return no_traits(len(record.species) + len(names))
    with without_advice():  # it was given when the fit was made
        design = TraitDesign.of(record.survey, formula)
        of_seen = design.columns(own.loc[record.species])
    remedy = " Give predict their rows as traits=." if table is None else ""
    of_new = design.columns(_rows(own, table, names, design.used), remedy)
    advise_on_extrapolation(of_seen, of_new, names)
    return Traits(*map(np.concatenate, zip(of_seen, of_new, strict=True)))


def _by_samples_assessed(record: Record, names: "pd.Index[Any]") -> Iterator[tuple[Ints, Floats]]:
    """Groups of these species, and where they were looked for. One that is not listed is like any unseen species."""
    listed = occurrences_of(record.survey)
    missing = listed.missing
    groups = defaultdict(list)
    for position, column in enumerate(listed.species.get_indexer(names)):
        gaps = (
            None
            if column < 0
            else tuple(missing.indices[missing.indptr[column] : missing.indptr[column + 1]])
        )
        groups[gaps].append(position)
    everywhere = np.arange(len(record.samples))
    for gaps, members in groups.items():
        yield np.array(members), record.model.searched if gaps is None else 1.0 - np.isin(everywhere, gaps)


def advise_on_seen(record: Record, names: "pd.Index[Any]", table: pd.DataFrame | None) -> None:
    """Of seen species that the table describes otherwise than the survey does."""
    own = record.survey.traits
    if table is None or own is None:
        return
    seen = names[names.isin(record.species) & names.isin(table.index)]
    columns = [name for name in table.columns if name in own.columns]
    given, fitted = (each.loc[seen, columns].astype(object) for each in (table, own))
    differs = ((given != fitted) & given.notna()).any(axis=1)
    if differs.any():
        advise(
            f"Species that were seen keep the traits that they were fitted with: {listing(seen[differs])}."
        )


def never_seen(record: Record, names: "pd.Index[Any]", table: pd.DataFrame | None) -> Posteriors:
    tips = _tips(record, names)
    _check_known(record, names, tips, table)
    assert record.relatives is not None
    ranks = record.call.get("ranks")
    others = pd.DataFrame(index=tips)
    if ranks:
        others = _rows(record.survey.taxonomy, table, names, list(dict.fromkeys(ranks)))
        advise_on_new_taxa(record.survey, ranks, others)
    relatedness = relatedness_of(record.survey, ranks, bool(record.call.get("phylogeny")), others)
    priors = priors_of(record.model, record.relatives, relatedness, _traits(record, names, table))

    groups = list(_by_samples_assessed(record, names))
    z = record.relatives.scores
    parts = [
        posteriors_if_absent(record.model, z, priors.of(members), assessed) for members, assessed in groups
    ]
    return Posteriors.concatenate(parts)[np.argsort(np.concatenate([members for members, _ in groups]))]
