"""Where a tree's branches and its species' responses go in a picture. Rows count from 0, at the top."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pytrace.analysis import trait_summary
from pytrace.analysis.relatives.kinship import from_highest
from pytrace.analysis.species.coefficients import coefficient_summary
from pytrace.analysis.tables.columns import taxon_names, taxonomy_of
from pytrace.analysis.taxa import taxa_of
from pytrace.engine.relatives.relatedness import Relatedness
from pytrace.errors import InputError, listing
from pytrace.numerics.arrays import Floats, Ints
from pytrace.numerics.tree_walks import path_sums, preorder
from pytrace.record.record import Record
from pytrace.support.arguments import between
from pytrace.survey.names import RANKS, key
from pytrace.survey.trees.placement import placed
from pytrace.survey.trees.pruning import Placement, pruned

MAX_SPECIES = 400
"""That have a row each. Beyond it, a row is the mean of neighbouring species, and one of their tips is drawn."""
MAX_MEANS = 200
"""About as many branches as stay apart down a page on a screen."""
MAX_TAXA_NAMED = 72
"""A taxon is named if it has one part in this many of the rows, which on a page is a line of text."""
GAP = 0.02
"""Above the species that are not in the tree, as a share of the rows."""
SATURATED = 0.01
"""The share of cells that may lie beyond the colour scale, so that a few species do not wash out the rest."""


class TreeLayout(NamedTuple):
    responses: Floats
    """(row, design column), per standard deviation of the column. NaN in the gap."""
    covariates: list[str]
    species: list[str]
    """Of each row, and "" in the gap. Empty if rows are means."""
    branches: pd.DataFrame
    """Segments from (x0, y0) to (x1, y1). x is 0 at the root and 1 at the deepest tip."""
    tip_depths: Floats
    """The x of the tip in each of the first rows. Later rows are apart from the tree."""
    ranks: list[str]
    """Evenly spaced between the root and the tips. Empty for a phylogeny."""
    taxa: pd.DataFrame
    """The name, and the first and last row, of each large run of one taxon."""
    apart: str
    """What to call the species that are not in the tree. Empty if there are none."""
    limit: float
    """Of the colour scale, to either side of zero."""
    title: str
    note: str


def _ranked_taxa(record: Record) -> pd.DataFrame:
    """The fit's ranks, or else those of the taxonomy that divide the species. From the highest."""
    if ranks := record.call.get("ranks"):
        return taxa_of(record.survey, from_highest(record.survey, ranks))
    names = taxon_names(taxonomy_of(record))
    standard = [name for rank in RANKS[:-1] for name in names.columns if key(str(name)) == rank]
    ordered = standard or sorted(names.columns, key=lambda name: names[name].nunique())
    return names[[name for name in ordered if 1 < names[name].nunique() < names[name].count()]]


def _tree_of_ranks(taxa: pd.DataFrame) -> Placement:
    """Each rank is a step of 1, and a species of no known taxon has no tip."""
    codes = [pd.factorize(column.astype("string"), sort=True)[0] for _, column in taxa.items()]
    related = Relatedness.of_ranks(codes, len(taxa))
    has_tip = taxa.notna().to_numpy().any(axis=1)
    parent = np.append(related.parent, related.node[has_tip])
    length = np.append(related.lengths.sum(axis=1), related.tip_lengths[has_tip].sum(axis=1) + 1)
    order = preorder(parent, 0)
    position = np.argsort(order)
    tips = np.full(len(taxa), -1)
    tips[has_tip] = position[len(related.parent) :]
    return Placement(np.append(-1, position[parent[order[1:]]]), length[order], tips)


def _in_rows(species: Ints, per_row: int) -> list[Ints]:
    return np.array_split(species, math.ceil(len(species) / per_row)) if len(species) else []


def _branches(tree: Placement) -> tuple[pd.DataFrame, Floats]:
    """The segments, and the tips' depths, of a tree whose k-th tip lies in row k."""
    depth = path_sums(tree.parent, tree.length)
    depth /= depth.max() or 1.0
    top = np.full(len(depth), np.inf)  # the rows of each node's first and last child
    bottom = np.full(len(depth), -np.inf)
    top[tree.node] = bottom[tree.node] = np.arange(len(tree.node))
    for node in range(len(depth) - 1, 0, -1):
        middle = (top[node] + bottom[node]) / 2
        top[tree.parent[node]] = min(top[tree.parent[node]], middle)
        bottom[tree.parent[node]] = max(bottom[tree.parent[node]], middle)
    row = (top + bottom) / 2
    across = np.column_stack([depth[tree.parent], row, depth, row])[1:]
    down = np.column_stack([depth, top, depth, bottom])[top < bottom]
    return pd.DataFrame(np.vstack([across, down]), columns=["x0", "y0", "x1", "y1"]), depth[tree.node]


def _genera(species: "pd.Index[Any]") -> pd.DataFrame:
    """The first word of each name that is a binomial, to find one's way in a phylogeny that has no taxonomy."""
    return species.astype(str).to_series().str.extract(r"^([A-Z][a-z]+)[ _][a-z]{3}")


def _large_runs(names: "pd.Series[str]", min_rows: float) -> pd.DataFrame:
    codes, _ = pd.factorize(names)
    first = np.flatnonzero(np.diff(codes, prepend=-2))
    last = np.append(first[1:], len(codes)) - 1
    runs = pd.DataFrame({"name": names.to_numpy()[first], "first": first, "last": last})
    return runs.iloc[np.flatnonzero((codes[first] >= 0) & (last - first + 1 >= min_rows))].reset_index(
        drop=True
    )


def _named_taxa(taxa: pd.DataFrame, n_rows: int) -> pd.DataFrame:
    """At the rank that best joins many names with few rows left unnamed. `taxa` has a row for each tip."""

    def merit(runs: pd.DataFrame) -> float:
        return float(len(runs) * (runs["last"] - runs["first"] + 1).sum() ** 2)

    by_rank = [_large_runs(names, max(n_rows / MAX_TAXA_NAMED, 2)) for _, names in taxa.items()]
    return max(by_rank, key=merit)


def _chosen_sds(record: Record, covariates: str | Iterable[str] | None) -> "pd.Series[float]":
    sds = trait_summary.covariate_sds(record)
    if sds.empty:
        raise InputError("The formula has no covariates.")
    if covariates is None:
        return sds
    names = (
        list(covariates)
        if isinstance(covariates, Iterable) and not isinstance(covariates, str)
        else [covariates]
    )
    unknown = [name for name in names if name not in sds.index]
    if unknown or not names:
        problem = (
            f"There is no design column {listing(unknown)}." if unknown else "No design column was given."
        )
        raise InputError(f"{problem} They are {listing(sds.index, 12)}.")
    return sds.loc[names]


def _title(record: Record, level: float, is_phylogeny: bool) -> str:
    beyond = " beyond the traits" if trait_summary.has_traits(record) else ""
    if "phylogenetic_signal" in record.posterior:
        return f"Phylogenetic signal{beyond}: {trait_summary.signal(record, level)}"
    if shares := trait_summary.rank_shares(record):
        listed = ", ".join(f"{rank} {share:.0%}" for rank, share in shares.items())
        return f"Variance in responses{beyond}, by rank: {listed}"
    return f"Responses from a fit that did not use the {'phylogeny' if is_phylogeny else 'taxonomy'}"


def tree_layout(record: Record, covariates: str | Iterable[str] | None, level: float) -> TreeLayout:
    level = between("level", level, 0, 1)
    sds = _chosen_sds(record, covariates)
    taxa = _ranked_taxa(record)
    phylogeny = None if record.call.get("ranks") else record.survey.tree
    if phylogeny is None and taxa.columns.empty:
        raise InputError("This plot needs a survey with a tree, or with a taxonomy that groups its species.")
    tree = _tree_of_ranks(taxa) if phylogeny is None else placed(phylogeny, record.species)
    has_tip = tree.node > 0
    if has_tip.sum() < 2:
        raise InputError("Fewer than two of the species found have a place in the tree.")

    per_row = 1 if len(has_tip) <= MAX_SPECIES else math.ceil(len(has_tip) / MAX_MEANS)
    in_order = np.flatnonzero(has_tip)[np.argsort(tree.node[has_tip])]
    in_tree = _in_rows(in_order, per_row)
    apart = _in_rows(np.flatnonzero(~has_tip), per_row)
    gap = [in_order[:0]] * math.ceil(GAP * (len(in_tree) + len(apart))) if apart else []
    rows = in_tree + gap + apart

    estimates = (
        coefficient_summary(record)["estimate"].sel(covariate=sds.index.tolist()).values * sds.to_numpy()
    )
    blank = np.full(len(sds), np.nan)
    responses = np.array([estimates[row].mean(axis=0) if len(row) else blank for row in rows])
    shown = np.array([row[len(row) // 2] for row in in_tree])
    branches, tip_depths = _branches(pruned(tree._replace(node=tree.node[shown])))
    note = f"{len(has_tip):,} species"
    if per_row > 1:
        note += f"; each row is the mean of up to {per_row:,} neighbours"
    lacking = "unclassified" if phylogeny is None else "not in the tree"
    return TreeLayout(
        responses=responses,
        covariates=sds.index.tolist(),
        species=[str(record.species[row[0]]) if len(row) else "" for row in rows] if per_row == 1 else [],
        branches=branches,
        tip_depths=tip_depths,
        ranks=[str(rank) for rank in taxa.columns] if phylogeny is None else [],
        taxa=_named_taxa(
            _genera(record.species[shown]) if taxa.columns.empty else taxa.iloc[shown], len(rows)
        ),
        apart=f"{(~has_tip).sum():,} species {lacking}" if apart else "",
        limit=max(float(np.nanquantile(np.abs(responses), 1 - SATURATED, method="higher")), 1e-9),
        title=_title(record, level, phylogeny is not None),
        note=note,
    )
